import re

import numpy as np
import pandas as pd
import pytest
from support.latex import compile_latex, pdf_text

from gmmselect.report.builders import candidate_table

TEXT = {"title": "Title", "notes": ["A note."]}


def as_latex(table):
    return table.as_latex() if hasattr(table, "as_latex") else table.to_latex(stars=True)


def test_every_kind_of_table_prints_awkward_names_literally(make_tables, awkward, tmp_path):
    names = [*awkward[:3], awkward[-1]]
    tables = make_tables(names, awkward[:3]).values()
    source = "".join(f"{as_latex(table)}\\clearpage NEXTTABLE\n\n" for table in tables)
    *printed, _ = pdf_text(compile_latex(source, tmp_path)).split("NEXTTABLE")
    assert len(printed) == 5
    for text in printed:
        assert [name for name in names if name not in text] == []


def test_accents_greek_and_other_scripts_compile(tmp_path):
    names = ["Año é ß", "β τ R²", "Łódź ș ệ", "τ̂ ≤ Ω₁", "收入", "a\x00b\nc"]
    frame = pd.DataFrame({"100% & _": [1e-12, -3e15, np.inf, np.nan, 0, 1.5]}, names)
    table = candidate_table(frame, **TEXT)
    source = table.to_latex(tmp_path / "table.tex", caption="50% of $x_1$", label="tab:a_b")
    assert (tmp_path / "table.tex").read_text(encoding="utf-8") == source
    text = pdf_text(compile_latex(source, tmp_path)).replace(" ", "")
    for expected in ["Añoéß", "βτR2", "Łódź", "U+6536", "50%of$x_1$", "1.00×10−12", "∞"]:
        assert expected in text


def test_eight_candidates_fit_one_page(make_tables, tmp_path):
    source = make_tables()["fmsc"].to_latex(stars=True)
    text = pdf_text(compile_latex(source, tmp_path))
    assert text.count("\f") == 1
    assert "continued" not in text


def test_a_long_wide_table_keeps_every_number_and_one_table_number(make_estimates, tmp_path):
    labels = [" + ".join(f"WIDE_{j}" for j in range(i % 9 + 1)) + f" {i}" for i in range(50)]
    fits = make_estimates(labels, ["x", "w"])
    frame = pd.DataFrame(np.arange(700).reshape(50, 14) + 1000.5, labels).add_prefix("Score ")
    table = candidate_table(frame, estimates=fits, **TEXT)
    after = candidate_table(frame.iloc[:1, :1], **TEXT).to_latex(caption="After")
    text = pdf_text(compile_latex(table.to_latex(stars=True, split=True) + after, tmp_path))
    assert set(re.findall(r"\b1\d{3}\.500", text)) == {f"{x:.3f}" for x in frame.to_numpy().flat}
    assert "Continued on the next page" in text
    assert "Table 2: After" in text


def test_stars_fit_beside_whole_numbers(make_tables, tmp_path):
    source = make_tables()["fmsc"].to_latex(digits=0, stars=True)
    assert "1∗∗∗" in pdf_text(compile_latex(source, tmp_path))


@pytest.mark.parametrize("name", ["GDP_GROWTH + HOMEOWNER", "mom_wage + women_unemp"])
def test_wide_letters_keep_a_long_table_inside_the_margins(name, make_estimates, tmp_path):
    labels = [f"{name} {i}" for i in range(30)]
    heads = [f"{name[:10]}{j}" for j in range(9)]
    frame = pd.DataFrame(np.arange(270).reshape(30, 9) + 1000.5, labels, heads)
    table = candidate_table(frame, estimates=make_estimates(labels, ["x"]), **TEXT)
    source = table.to_latex(split=True)
    assert "longtable" in source
    assert "1269.500" in pdf_text(compile_latex(source, tmp_path))
