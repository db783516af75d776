import gc
import inspect
import weakref

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.sandbox.regression.gmm import IVGMM
from support.designs import COVARIANCES, block_formula, matrices, random_frame

import gmmselect as gs

DATA = random_frame(5).set_axis([f"row {i}" for i in range(400)])
MODEL = gs.FMSC.from_formula(block_formula(), DATA)
RESULTS = MODEL.fit()


def test_results_are_those_of_the_chosen_candidate():
    chosen = RESULTS.candidate(RESULTS.selected)
    textbook = MODEL.fit(inference="conventional")
    assert isinstance(RESULTS, ResultsWrapper)
    pd.testing.assert_frame_equal(textbook.cov_params(), chosen.cov_params())
    assert RESULTS.model_weights[RESULTS.selected] == RESULTS.model_weights.sum() == 1
    assert RESULTS.jtest()[2] == len(RESULTS.selected_instruments) - 1
    assert (
        RESULTS.membership.columns[RESULTS.membership.loc[RESULTS.selected]].tolist()
        == RESULTS.selected_blocks
    )


def test_residuals_and_predictions_carry_the_rows_labels():
    y, X, _ = matrices(DATA, 1)
    pd.testing.assert_series_equal(RESULTS.resid, pd.Series(y - X @ RESULTS.params, DATA.index))
    pd.testing.assert_series_equal(
        RESULTS.predict(DATA[["x1", "w2", "w1"]].tail()), RESULTS.fittedvalues.tail()
    )


@pytest.mark.parametrize(
    ("cov", "use_t", "law"),
    [
        ("HC0", None, stats.norm),
        ("nonrobust", None, stats.t(396)),
        ("nonrobust", False, stats.norm),
        ("cluster", None, stats.norm),
        ("cluster", True, stats.t(DATA["g"].nunique() - 1)),
    ],
)
def test_tests_and_intervals_use_the_stated_distribution(cov, use_t, law):
    results = MODEL.fit(use_t=use_t, inference="conventional", **COVARIANCES[cov])
    assert_allclose(results.pvalues, 2 * law.sf(np.abs(results.params / results.bse)))
    assert_allclose(results.conf_int(0.1)[1], results.params + law.ppf(0.95) * results.bse)
    assert results.t_test("w2 = 0").pvalue == pytest.approx(results.pvalues["w2"])
    assert results.wald_test("w2 = 0").pvalue == pytest.approx(results.pvalues["w2"])


@pytest.mark.parametrize("inference", ["auto", "conventional"])
def test_wald_test_keeps_a_restriction_in_tiny_units(inference):
    model = gs.FMSC.from_formula(block_formula(), DATA.assign(w1=DATA["w1"] * 1e10))
    scaled, results = model.fit(inference=inference), MODEL.fit(inference=inference)
    expected = results.wald_test("w1 = 0, w2 = 0").statistic
    if inference == "conventional":
        own = results.params[["w1", "w2"]]
        wald = own @ np.linalg.solve(results.cov_params(column=["w1", "w2"]), own)
        assert expected == pytest.approx(wald)
    assert scaled.wald_test("w1 = 0, w2 = 0").statistic == pytest.approx(expected)
    with pytest.raises(gs.SingularCovarianceError):
        results.wald_test("w1 = 0, 2 * w1 = 0")


def test_every_inherited_public_name_is_overridden_or_checked_here():
    def inherited(ours, theirs):
        names = (name for name in dir(theirs) if not name.startswith("_"))
        return {
            n for n in names if inspect.getattr_static(ours, n) is inspect.getattr_static(theirs, n)
        }

    assert inherited(gs.Results, ResultsWrapper) == set()
    assert inherited(gs.FMSC, IVGMM) == {"momcond_mean", "gmmobjective"}
    y, X, Z = matrices(DATA, 1)
    means = Z.T @ (y - X @ RESULTS.params) / len(y)
    assert_allclose(MODEL.momcond_mean(RESULTS.params), means, atol=1e-12)
    assert MODEL.gmmobjective(RESULTS.params, np.eye(MODEL.nmoms)) == pytest.approx(means @ means)
    assert_allclose(MODEL.gradient_momcond(RESULTS.params), -Z.T @ X / len(y), atol=1e-12)
    assert_allclose(np.c_[MODEL.endog, MODEL.exog, MODEL.instrument], np.c_[y, X, Z])
    with pytest.raises(gs.NotAvailableError, match="fit"):
        MODEL.fititer(RESULTS.params)


def test_a_missing_cluster_gives_a_new_model_on_the_other_rows():
    data = DATA.assign(g=DATA["g"].mask(np.arange(400) % 50 == 0))
    model = gs.FMSC.from_formula(block_formula(), data)
    found = model.fit(**COVARIANCES["cluster"])
    clean = gs.FMSC.from_formula(block_formula(), data.dropna()).fit(**COVARIANCES["cluster"])
    pd.testing.assert_frame_equal(found.candidates, clean.candidates)
    pd.testing.assert_series_equal(found.resid, clean.resid)
    assert (model.nobs, found.model.nobs) == (400, 392)
    assert "Dropped 8 rows with missing values" in str(found.summary())


def test_changing_the_data_or_an_output_changes_no_result():
    data = DATA.copy()
    model = gs.FMSC.from_formula(block_formula(), data)
    data.iloc[:, :] = 1
    results = model.fit(**COVARIANCES["cluster"])
    for output in (
        results.params,
        results.cov_params(),
        results.candidates,
        results.candidate_params,
    ):
        output.iloc[0] = 0
    expected = MODEL.fit(**COVARIANCES["cluster"])
    for name in ("params", "bse", "candidates", "candidate_params"):
        assert getattr(results, name).equals(getattr(expected, name))


def test_summary_and_table_state_the_choice_and_what_the_errors_make_of_it():
    summary, table = RESULTS.summary(), RESULTS.fmsc_table()
    assert ", ".join(RESULTS.selected_instruments) in str(summary)
    assert "allow for selection" in str(summary)
    assert "allow for selection" in summary.as_html()
    for text in (
        str(table),
        table.to_html(),
        table.to_latex(),
        table.to_markdown(),
    ):
        assert "ignore selection" in text
    assert f"{RESULTS.candidates['fmsc'].min():.3f}†" in str(table)


def test_a_result_frees_its_rows_without_a_garbage_collection():
    gc.disable()
    try:
        results = gs.FMSC.from_formula(block_formula(), DATA).fit()
        results.summary()
        rows = weakref.ref(results.record.specification.source.design.columns.dense)
        del results
        assert rows() is None
    finally:
        gc.enable()


@pytest.mark.parametrize(("controls", "expected"), [("0 + C(q)", 4), ("0 + w1", 2), ("0 + c", 1)])
def test_df_model_finds_a_constant_under_any_name(controls, expected):
    data = random_frame().assign(c=3.0)
    model = gs.LinearIV.from_formula(f"y ~ {controls} + [x1 ~ z1 + z2]", data, weights="wt")
    assert model.fit().df_model == expected
