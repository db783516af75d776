"""What results show and do when candidates differ in their regressors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col
from support.doubtful import DOUBTFUL, doubtful_data, own_formula

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
DATA = doubtful_data()
BLOCKS = ["no C(kind)", "no v", "z4, z5"]
SIMPLE = "y ~ optional(a) + w + [x ~ z0 + z1 + suspect(z2 + z3, each=True)]"


@pytest.fixture(scope="module", params=["drop", "control"])
def left_out(request):
    return request.param


@pytest.fixture(scope="module")
def pair(left_out):
    """One candidate of a selection, and the same model written out."""
    options = {"estimator": "gmm", "cov_type": "HC1", "use_t": True}
    model = gs.MomentSelection.from_formula(DOUBTFUL, DATA, left_out=left_out, absorb="site")
    own = gs.LinearIV.from_formula(own_formula(BLOCKS, left_out), DATA, absorb="site")
    return model.fit(**options).candidate(BLOCKS), own.fit(**options)


def test_a_candidate_reports_its_own_model(pair):
    ours, own = pair
    for name in ("params", "bse", "pvalues", "resid", "fittedvalues"):
        pd.testing.assert_series_equal(getattr(ours, name), getattr(own, name), rtol=1e-7)
    for name in ("conf_int", "cov_params", "first_stage", "weak_identification"):
        pd.testing.assert_frame_equal(getattr(ours, name)(), getattr(own, name)(), rtol=1e-7)
    assert (ours.df_resid, ours.df_model) == (own.df_resid, own.df_model)
    assert sorted(ours.selected_instruments) == sorted(own.selected_instruments)
    assert_allclose(ours.jtest(), own.jtest())
    assert_allclose(ours.f_test("a = 0, x = 1").pvalue, own.f_test("a = 0, x = 1").pvalue)
    assert_allclose(
        ours.robust_conf_set(target="x").intervals, own.robust_conf_set().intervals, rtol=1e-6
    )
    # The candidate's notes add that its errors ignore the choice.
    tables = [str(gs.compare({"A": fit})).rpartition("===")[0] for fit in pair]
    assert tables[0] == tables[1]


def test_its_model_matches_its_parameters(pair):
    ours, own = pair
    assert ours.model.exog_names == own.model.exog_names
    assert_allclose(ours.model.exog, own.model.exog)
    assert_allclose(ours.model.predict(ours.params), own.fittedvalues)
    assert ours.model.momcond(ours.params).shape[1] == ours.model.nmoms
    assert str(summary_col([ours])) == str(summary_col([own]))
    assert len(ours.model.fit().candidates) == 32


def test_new_rows_need_only_the_chosen_regressors(pair, left_out):
    ours, own = pair
    new = doubtful_data(20, seed=1)[["a", "w", "x", "site", *["z3"] * (left_out == "control")]]
    pd.testing.assert_series_equal(ours.predict(new), own.predict(new))


@pytest.mark.parametrize("remove_data", [False, True])
def test_saving_keeps_everything(left_out, remove_data, tmp_path):
    results = gs.FMSC.from_formula(DOUBTFUL, DATA, left_out=left_out).fit(target="x")
    results.save(tmp_path / "fit", remove_data=remove_data)
    for again in (gs.load(tmp_path / "fit"), pickle.loads(pickle.dumps(results))):
        assert str(again.summary()) == str(results.summary())
        assert str(again.fmsc_table()) == str(results.fmsc_table())
        pd.testing.assert_frame_equal(again.candidate_params, results.candidate_params)
        pd.testing.assert_series_equal(again.predict(DATA), results.fittedvalues)
    if not remove_data:
        refit = gs.load(tmp_path / "fit").model.fit(target="x")
        pd.testing.assert_frame_equal(refit.candidates, results.candidates)


def test_an_average_uses_zeros_and_the_sandwich_of_its_loadings(left_out):
    model = gs.ModelAveraging.from_formula(DOUBTFUL, DATA, left_out=left_out)
    results = model.fit(criterion="aic")
    assert_allclose(results.params, results.model_weights @ results.candidate_params)
    assert (results.candidate_params.loc["no a", "a"], results.params["a"] != 0) == (0, True)
    nearly = model.fit(model_weights={"no a": 1 - 1e-9, "no v": 1e-9}, inference="conventional")
    assert_allclose(nearly.bse, nearly.candidate_bse.loc["no a"], atol=1e-8)
    assert list(results.first_stage().index) == ["x"]
    assert results.jtest()[2] == results.candidates["df"].max()


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (gs.FMSC, {"target": "a"}),
        (gs.FMSC, {"target": lambda b: b.x / (1 + b.a), "positive_part": True}),
        (gs.FMSC, {"averaging": "exponential", "cov_type": "nonrobust"}),
        (gs.MomentSelection, {"criterion": ("downward", "bic")}),
        (
            gs.ModelAveraging,
            {"screen": "trim", "cov_type": "HAC", "cov_kwds": {"time": DATA.index}},
        ),
    ],
)
def test_every_rule_has_its_tables_plots_intervals_and_bootstrap(kind, options, left_out):
    results = kind.from_formula(SIMPLE, DATA, left_out=left_out).fit(**options)
    for table in (results.summary(), results.criterion_table(["a"]), results.weight_table()):
        assert "no a" in str(table)
        assert "nan" not in str(table).lower()
        assert "(0.000)" not in str(table)
    lower, upper = results.post_selection_conf_int(method="two-step", draws=400).iloc[0]
    inner = results.post_selection_conf_int(method="one-step", draws=400).iloc[0]
    assert lower <= inner.lower < inner.upper <= upper
    draws = results.bootstrap(3)
    assert (draws.failed, draws.params.isna().any().any()) == (0, False)
    assert list(draws.params) == list(results.candidate_params)
    assert results.plot_candidates().axes[0].has_data()
    plt.close("all")


@pytest.mark.parametrize("screen", ["backward", "split"])
def test_screens_keep_a_regressor_that_matters(screen, left_out):
    data = doubtful_data(120).eval("y = y + 2 * a")
    results = gs.ModelAveraging.from_formula(SIMPLE, data, left_out=left_out).fit(screen=screen)
    assert results.block_weights["no a"] < 0.3


@pytest.mark.parametrize("method", ["ar", "clr", "jackknife-ar"])
def test_robust_sets_rest_on_the_baseline_with_every_regressor(method, left_out):
    results = gs.FMSC.from_formula(SIMPLE, DATA, left_out=left_out).fit()
    controls = " + z2 + z3" if left_out == "control" else ""
    own = gs.LinearIV.from_formula(f"y ~ a + w{controls} + [x ~ z0 + z1]", DATA).fit()
    sets = [fit.robust_conf_set(method=method).intervals for fit in (results, own)]
    assert_allclose(*sets, rtol=1e-6)


def test_the_guided_set_needs_suspect_moments():
    dropped = gs.FMSC.from_formula(SIMPLE, DATA).fit()
    plain = gs.FMSC.from_formula(SIMPLE.replace("optional(a)", "a"), DATA).fit()
    sets = [fit.robust_conf_set(method="guided").intervals for fit in (dropped, plain)]
    assert_allclose(*sets, rtol=1e-6)
    controlled = gs.FMSC.from_formula(SIMPLE, DATA, left_out="control").fit()
    with pytest.raises(gs.NotAvailableError, match="left_out='control'"):
        controlled.robust_conf_set(method="guided")
    assert "CLR" in str(controlled.interval_table(draws=400))
    assert controlled.plot_pvalues().axes[0].has_data()
    plt.close("all")


def test_arrays_give_what_the_formula_gives():
    data = DATA.assign(Intercept=1.0)
    arrays = gs.FMSC(
        data.y,
        data[["Intercept", "w", "x"]],
        data[["Intercept", "w", "z0"]],
        suspect=data[["z2", "z3"]],
        left_out="control",
    ).fit()
    formula = "y ~ w + [x ~ z0 + suspect(z2 + z3, each=True)]"
    expected = gs.FMSC.from_formula(formula, data, left_out="control").fit()
    pd.testing.assert_frame_equal(arrays.candidates, expected.candidates)
    one = arrays.candidate("z2")
    assert_allclose(one.predict(data), expected.candidate("z2").fittedvalues)
    assert_allclose(one.model.predict(one.params, data), one.model.exog @ one.params)
    assert np.isin("z3", one.params.index)


@pytest.mark.parametrize("kind", [gs.MomentSelection, gs.ModelAveraging])
def test_unnamed_new_rows_run_as_the_parameters_do(kind):
    data = DATA.assign(one=1.0).eval("y = y + z2 - z3")
    exog, suspect = data[["one", "w", "x"]].to_numpy(), data[["z2", "z3"]].to_numpy()
    baseline = data[["one", "w", "z0", "z1"]].to_numpy()
    results = kind(data.y.to_numpy(), exog, baseline, suspect=suspect, left_out="control").fit()
    rows = np.hstack([exog, suspect])
    assert_allclose(results.predict(rows), results.fittedvalues)
    assert_allclose(rows @ results.params.to_numpy(), results.fittedvalues)


def test_tables_say_that_left_out_instruments_are_controls_and_name_gfic(left_out):
    results = gs.FMSC.from_formula(SIMPLE, DATA, left_out=left_out).fit()
    for table in (results.fmsc_table(), results.criterion_table(), gs.compare({"A": results})):
        text = " ".join(str(table).split())
        assert "GFIC" in text
        assert ("does not use as controls" in text) == (left_out == "control")


def test_refusals_send_no_model_to_a_sensitivity_that_it_lacks():
    formula = "y ~ optional(a) + [x ~ suspect(z0 + z1, each=True)]"
    remedy = r"sensitivity\(\) on a model with neither optional"
    with pytest.raises(gs.IdentificationError, match=remedy):
        gs.FMSC.from_formula(formula, DATA).fit()
    with pytest.raises(gs.IdentificationError, match=remedy):
        gs.MomentSelection.from_formula(formula, DATA).fit().robust_conf_set(method="clr")
