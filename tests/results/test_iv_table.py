"""The columns of `iv_table` are statsmodels' regressions, on the rows of the IV fit."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from linearmodels.datasets import card
from support.designs import random_frame

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

DATA = random_frame(3, n=200, n_endog=2)
PAPER = {"inference": "conventional"}


def cells(table, column, rows):
    """Estimates, and then standard errors."""
    frame = table.to_frame()[column]
    return [frame[row, part] for part in ("Coef.", "SE") for row in rows]


def expected(peer, rows):
    return pytest.approx([*peer.params[rows], *peer.bse[rows]], rel=1e-8)


@pytest.mark.parametrize("estimator", ["2sls", "gmm", "ujive"])
@pytest.mark.parametrize("cov_type", ["HC1", "cluster"])
def test_every_column_has_the_rows_weights_and_covariance_of_the_fit(estimator, cov_type):
    data = DATA.copy()
    data.loc[:9, "z2"], data.loc[10:14, "y"] = np.nan, np.nan
    rows = data.dropna()
    ours, theirs = ({"groups": "g"}, {"groups": rows["g"]}) if cov_type == "cluster" else ({}, {})
    model = gs.LinearIV.from_formula("y ~ w1 + [x1 ~ z1 + z2]", data, weights="wt")
    results = model.fit(estimator=estimator, cov_type=cov_type, cov_kwds=ours, **PAPER)
    table = results.iv_table()
    for column, outcome, names in [
        ("OLS", "y", ["x1"]),
        ("First stage", "x1", ["z1", "z2"]),
        ("Reduced form", "y", ["z1", "z2"]),
    ]:
        peer = smf.wls(f"{outcome} ~ w1 + {' + '.join(names)}", rows, weights=rows["wt"])
        assert cells(table, column, names) == expected(
            peer.fit(cov_type=cov_type, cov_kwds=theirs), names
        )
    assert cells(table, table.to_frame().columns[-1], ["x1"]) == expected(results, ["x1"])


def test_absorbed_effects_and_two_regressors_after_loading(tmp_path):
    model = gs.LinearIV.from_formula("y ~ w1 + [x1 + x2 ~ z1 + z2 + z3]", DATA, absorb="q")
    model.fit(cov_type="nonrobust").save(tmp_path / "fit")
    table = gs.load(tmp_path / "fit").iv_table(["x1", "x2", "z3", "w1"])
    for column, formula, names in [
        ("OLS", "y ~ x1 + x2", ["x1", "x2", "w1"]),
        ("First stage, x2", "x2 ~ z1 + z2 + z3", ["z3", "w1"]),
    ]:
        peer = smf.ols(f"{formula} + w1 + C(q)", DATA).fit()
        assert cells(table, column, names) == expected(peer, names)


def test_a_choice_has_its_own_first_stage_and_an_unlisted_baseline():
    formula = "y ~ w1 + [x1 ~ z1 + suspect(z2 + z3 + x1, each=True)]"
    results = gs.FMSC.from_formula(formula, DATA, candidates=[["z2", "x1"]]).fit(**PAPER)
    table = results.iv_table()
    peer = smf.ols("x1 ~ w1 + z1 + z2", DATA).fit(cov_type="HC0")
    assert cells(table, "First stage", ["z1", "z2"]) == expected(peer, ["z1", "z2"])
    baseline = gs.LinearIV.from_formula("y ~ w1 + [x1 ~ z1]", DATA).fit(**PAPER)
    assert cells(table, "Baseline", ["x1"]) == expected(baseline, ["x1"])
    assert cells(table, "FMSC", ["x1"]) == expected(results, ["x1"])


def test_a_left_out_instrument_that_is_a_control_stays_one():
    formula = "y ~ w1 + [x1 ~ z1 + suspect(z2 + z3, each=True)]"
    model = gs.FMSC.from_formula(formula, DATA, candidates=[["z2"]], left_out="control")
    peer = smf.ols("y ~ w1 + z3 + x1", DATA).fit(cov_type="HC0")
    assert cells(model.fit(**PAPER).iv_table(), "OLS", ["x1"]) == expected(peer, ["x1"])


def test_a_file_without_rows_says_that_it_needs_them(tmp_path):
    results = gs.LinearIV.from_formula("y ~ [x1 ~ z1]", DATA).fit(**PAPER)
    results.save(tmp_path / "fit", remove_data=True)
    with pytest.raises(gs.GmmSelectError, match=r"iv_table\(\) needs the rows"):
        gs.load(tmp_path / "fit").iv_table()


def test_hundreds_of_judges_get_no_first_stage_column():
    data = random_frame(3, n=600).assign(judge=np.arange(600) % 120)
    table = gs.LinearIV.from_formula("y ~ [x1 ~ C(judge)]", data).fit(**PAPER).iv_table()
    assert table.to_frame().columns.tolist() == ["OLS", "2SLS"]
    assert "119 instruments are not shown" in table.notes[-1]


def test_cards_table_says_each_thing_once_in_under_90_words():
    controls = "exper + expersq + black + smsa + south + smsa66"
    formula = f"lwage ~ {controls} + [educ ~ nearc4 + suspect(nearc2)]"
    text = gs.FMSC.from_formula(formula, card.load()).fit().iv_table(stars=True).to_text()
    notes = text.rsplit("===", 1)[1]
    assert len(notes.split()) < 90
    assert notes.count("weak") == 1
    assert "Baseline effective F" not in text
