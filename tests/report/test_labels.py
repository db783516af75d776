"""Mathematics in labels, whole names in `rename`, and wide tables."""

import io
import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support.latex import compile_latex, pdf_text

import gmmselect as gs
from gmmselect.report import canvas
from gmmselect.report.builders import candidate_table
from gmmselect.report.layout import Style
from gmmselect.report.marks import named
from gmmselect.report.markup import to_csv
from gmmselect.report.mathematics import as_text

SPELLINGS = {
    r"\gamma_f": "γ_f",
    r"\Delta y_{t-1}": "Δy_(t-1)",
    r"\Delta \pi_t": "Δπ_t",
    r"R^2": "R²",
    r"\hat\beta_{\text{long run}}": "β̂_(long run)",
    r"\frac{\alpha}{1 - \rho} < |\sqrt{n}|": "α/(1 - ρ) < |√n|",
    r"\log w \times 100\%": "log w × 100%",
}


def test_mathematics_is_set_in_every_format_and_text_stays_text(tmp_path):
    frame = pd.DataFrame({gs.Math(r"\beta = 1"): [1.5, 2.5]}, ["x", r"$\gamma_f$"])
    notes = [f"We fix {gs.Math(source)} here." for source in SPELLINGS]
    table = candidate_table(frame, title="T", notes=[], style=Style(3, {"x": gs.Math(r"\gamma_f")}))
    table = pickle.loads(pickle.dumps(replace(table, notes=notes)))
    latex, markdown, html = table.to_latex(), table.to_markdown(), table.to_html()
    for source in (latex, markdown):
        assert source.count(r"$\gamma_f$") == 2
        assert r"$\beta = 1$" in source
    assert "<i>γ<sub>f</sub></i>" in html
    assert "&lt; |√n|" in html
    assert table.to_frame().to_dict() == {"β = 1": {"γ_f": 1.5, r"$\gamma_f$": 2.5}}
    assert all(f"We fix {text} here." in str(table) for text in SPELLINGS.values())
    assert to_csv([[gs.Math(r"-\gamma_f")]]) == "'-γ_f\n"
    printed = pdf_text(compile_latex(latex, tmp_path))
    assert "β=1" in printed.replace(" ", "")
    assert printed.count("gamma") == 1
    assert not re.search("[\ufdd0-\ufdef]", latex + markdown + html + str(table))


def test_plots_set_mathematics():
    figure = Figure()
    for source in SPELLINGS:
        figure.text(0, 0, canvas.label(f"US$ {gs.Math(source)}"))
    figure.savefig(io.BytesIO(), format="svg")
    assert figure.texts[0].get_text() == r"US\$ $\gamma_f$"


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("\beta", "raw string"),
        ("$x$", "dollar"),
        ("x_{t", "not closed"),
        ("x_", "argument"),
        ("x_a_b", "braces"),
        (r"\input{a}", "input is not among"),
        (1, "takes LaTeX"),
    ],
)
def test_mathematics_that_would_not_compile_is_refused(source, cause):
    with pytest.raises(gs.GmmSelectError, match=cause):
        gs.Math(source)


def test_a_name_that_imitates_the_marks_stays_text():
    name = gs.Math("x").replace("x", r"\input{a}")
    table = candidate_table(pd.DataFrame({name: [1.0]}), title="", notes=[])
    assert r"\input" not in table.to_latex()
    assert as_text(name) == r"\input{a}"


def test_only_whole_names_are_renamed():
    style = Style(rename={"x": "w", "w": "x", "lag(y, 1)": "Lag", "weight": "Mass"})
    labels = {
        "x + w": "w + x",
        "x:w": "w:x",
        "F, lag(y, 1), x2": "F, Lag, x2",
        "I(a + x + b) + x": "I(a + x + b) + w",
        "C(x)[T.1]:w[a]": "w[T.1]:x[a]",
        "C(x, Sum) (50 columns)": "w (50 columns)",
        "x (target)": "w (target)",
    }
    assert {label: style.renamed(label) for label in labels} == labels
    assert style.prose(f"{named('weight')} got no weight.") == "Mass got no weight."


@pytest.mark.parametrize("rows", [3, 90])
def test_a_wide_table_is_split_only_on_request(rows, make_estimates, tmp_path):
    labels = [f"Candidate {i}" for i in range(rows)]
    frame = pd.DataFrame(np.arange(rows * 11).reshape(rows, 11) + 1000.5, labels)
    table = candidate_table(frame, estimates=make_estimates(labels, ["x"]), title="T", notes=["N."])
    assert r"\emph{Continued}" in table.to_latex(split=True)
    text = pdf_text(compile_latex(table.to_latex(), tmp_path))
    lines = [re.findall(r"1\d{3}\.500", line) for line in text.splitlines()]
    assert list(filter(None, lines)) == frame.map("{:.3f}".format).to_numpy().tolist()
    assert (text.count("\f") > 1) == (rows > 3)
    assert "Table 2" not in text
