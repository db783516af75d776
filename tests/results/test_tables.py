"""Every kind of table, from real fits with awkward names, in every format."""

import functools
import html
import re

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support.designs import random_frame, terms
from support.latex import compile_latex, pdf_text

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
SIGNS = "_%&#${}\\^~<>|"
X, BLOCK, CLUSTER, EFFECT, KEY = (letter + SIGNS for letter in "xbcek")
PLAIN = random_frame(n_instruments=14, invalid=0.6)
DATA = PLAIN.rename(columns={"x1": X, "g": CLUSTER, "q": EFFECT})
#: patsy names a term by its code, in which the backslash is doubled.
TERM = f"Q({X!r})"
FEW = f"z1 + z2 + z3 + suspect(z4 + z5, name={BLOCK!r}) + suspect(z6) + suspect(z14)"
THOUSANDS = f"z1 + z2 + suspect(z3, name={BLOCK!r}) + suspect({terms('z', 4, 13)}, each=True)"
MANY = terms("z", 1, 9)


@functools.cache
def fit(kind, instruments=FEW, **options):
    model = kind.from_formula(f"y ~ w1 + [{TERM} ~ {instruments}]", DATA, absorb=EFFECT)
    return model.fit(cov_type="cluster", cov_kwds={"groups": CLUSTER}, **options)


def several():
    others = {KEY: fit(gs.ModelAveraging, criterion="rmsc")}
    return fit(gs.ModelAveraging).weight_table(
        others | {"AIC": fit(gs.ModelAveraging, criterion="aic")}
    )


def compared():
    fits = {"OLS": smf.ols("y ~ w1", PLAIN).fit(), KEY: fit(gs.FMSC), "CSA": fit(gs.CSA2SLS, MANY)}
    return gs.compare(fits, intervals="naive", stars=True)


COMMON = (TERM, CLUSTER)
TABLES = {
    "fmsc": (lambda: fit(gs.FMSC).fmsc_table(stars=True), (*COMMON, BLOCK)),
    "fmsc of thousands": (lambda: fit(gs.FMSC, THOUSANDS).fmsc_table(), COMMON),
    "intervals": (lambda: fit(gs.FMSC).interval_table(draws=500), COMMON),
    "weights": (lambda: fit(gs.ModelAveraging).weight_table(), (*COMMON, BLOCK)),
    "several weights": (several, (*COMMON, BLOCK, KEY)),
    "thousands": (lambda: fit(gs.ModelAveraging, THOUSANDS).weight_table(), (*COMMON, BLOCK)),
    "ma2sls": (lambda: fit(gs.MA2SLS, MANY).weight_table(), COMMON),
    "j": (lambda: fit(gs.MomentSelection).criterion_table(), (*COMMON, BLOCK)),
    "path": (
        lambda: fit(gs.MomentSelection, criterion="downward", test_level=1e-3).criterion_table(),
        (*COMMON, BLOCK, "Testing path"),
    ),
    "donald-newey": (lambda: fit(gs.DonaldNewey, MANY).criterion_table(), COMMON),
    "csa": (lambda: fit(gs.CSA2SLS, MANY).criterion_table(), COMMON),
    "compare": (compared, (*COMMON, EFFECT, KEY)),
    "bootstrap": (lambda: fit(gs.FMSC).bootstrap(10, n_jobs=1).summary(), (TERM, BLOCK)),
}


def typeset(source, folder):
    return pdf_text(compile_latex(source, folder))


def assert_has(text, names):
    for name in names:
        # Of a quoted name, only the inside: typesetting may curl the quotes.
        assert name.removeprefix("Q('").removesuffix("')") in text


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_compiles_and_keeps_its_names_in_every_format(kind, tmp_path):
    make, names = TABLES[kind]
    table = make()
    assert_has(str(table), names)
    assert_has(html.unescape(re.sub("<[^>]*>", "", table.to_html())), names)
    markdown = table.to_markdown()
    assert_has(re.sub(r"\\(.)", r"\1", markdown), names)
    assert not re.search(r"[_&#${}^~<>]", re.sub(r"\\.", "", markdown))
    assert_has(typeset(table.to_latex(label="tab:a"), tmp_path), names)


@pytest.mark.parametrize("kind", [gs.FMSC, gs.ModelAveraging])
def test_a_summary_compiles(kind, tmp_path):
    results = fit(kind)
    text = typeset(results.summary().as_latex(), tmp_path)
    assert_has(text, [*COMMON, BLOCK, EFFECT, f"{results.params[TERM]:.4f}"])


def test_a_long_table_repeats_its_heads_on_every_page(tmp_path):
    results = fit(gs.MomentSelection, THOUSANDS)
    text = typeset(results.criterion_table(top=70).to_latex(), tmp_path)
    pages = [page for page in text.split("\f") if re.search(r"\(\d\.\d{3}\)", page)]
    assert len(pages) > 2
    assert all("Candidate" in page for page in pages)
    assert len(re.findall(r"\(\d\.\d{3}\)", text)) == 70


def test_a_negligible_weight_prints_as_zero_and_keeps_its_value():
    results = fit(gs.ModelAveraging, sharpness=10)
    assert 0 < results.model_weights.min() < 1e-20
    table = results.weight_table()
    assert not re.search(r"\de-\d", str(table) + str(results.summary(top=8)))
    weights = table.to_frame()["GMM-BIC averaging", "Weight"]
    assert weights.dropna().tolist() == results.model_weights.tolist()


@pytest.mark.parametrize("top", [3, 2048])
def test_fits_with_other_candidates_are_aligned_by_label(top):
    whole = fit(gs.ModelAveraging, THOUSANDS)
    screened = fit(gs.ModelAveraging, THOUSANDS, screen="backward", screen_size=3)
    frame = screened.weight_table({"S": screened, "W": whole}, top=top).to_frame().iloc[:-2]
    assert {whole.model_weights.idxmax(), screened.model_weights.idxmax()} <= set(frame.index)
    assert frame["S", "Weight"].isna().any()
    for name, results in {"S": screened, "W": whole}.items():
        assert_allclose(frame[name, "Weight"], results.model_weights.reindex(frame.index))
        assert_allclose(frame[name, "Criterion"], results.candidates.criterion.reindex(frame.index))
    assert_allclose(frame[TERM, "Coef."], whole.candidate_params.loc[frame.index, TERM])


def test_fits_by_another_estimator_are_not_aligned():
    with pytest.raises(gs.GmmSelectError, match="compare"):
        fit(gs.ModelAveraging).weight_table(fit(gs.ModelAveraging, estimator="liml"))


def test_a_long_label_is_printed_by_the_blocks_that_it_lacks():
    results = fit(gs.MomentSelection, THOUSANDS)
    table = results.criterion_table(top=2048, rename={"z4": "Four"})
    lines = {line.split("  ")[0].rstrip("†"): line for line in str(table).splitlines()}
    label = f"{BLOCK} + {terms('z', 5, 12)}"
    assert f"{results.candidates.loc[label, 'j']:.3f}" in lines["All but Four, z13"]
    assert label in table.to_frame().index


def test_small_scores_get_the_decimals_that_tell_them_apart():
    data = PLAIN.assign(y=PLAIN["y"] / 30)
    results = gs.DonaldNewey.from_formula(f"y ~ [x1 ~ {MANY}]", data).fit()
    rows = re.findall(r"^\d†? .* (\S+)$", str(results.criterion_table()), re.MULTILINE)
    scores = results.candidates["criterion"]
    assert scores.median() < 0.01
    assert_allclose(np.array(rows, dtype=float), scores, atol=scores.median() / 200)


def test_compare_keeps_the_written_order_and_explains_gaps_in_its_notes():
    data = random_frame(n_endog=2)
    model = gs.LinearIV.from_formula(f"y ~ [x2 + x1 ~ {MANY}]", data)
    table = gs.compare({"few": model.fit(cov_type="cluster", cov_kwds={"groups": "q"})})
    rows = re.findall(r"^(\S.*?) +n/a$", str(table), re.MULTILINE)
    heads = [
        f"{kind} F, {name}" for kind in ("First-stage", "Conditional") for name in ("x2", "x1")
    ]
    assert rows == [*heads, "J p-value"]
    assert "For few, n/a means not available: 9 instruments, 4 clusters." in table.notes
