"""`LinearIV` with no endogenous regressor is OLS."""

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import gmmselect as gs

FORMULA = "y ~ x + w"
BY_UNIT = {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}


def frame(seed=0, units=12, periods=25):
    rng, n = np.random.default_rng(seed), units * periods
    unit, period = np.divmod(np.arange(n), periods)
    x, w, u = rng.normal(size=(3, n)) + 0.3 * rng.normal(size=(3, units))[:, unit]
    columns = {"y": x + w / 2 + u * np.hypot(1, x), "x": x, "w": w, "weight": rng.uniform(1, 3, n)}
    return pd.DataFrame(columns | {"unit": unit, "period": period, "row": np.arange(n)})


DATA = frame()


def ols(formula=FORMULA, data=DATA, **declared):
    return gs.LinearIV.from_formula(formula, data, **declared)


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize(
    ("cov_type", "keywords"),
    [
        ("nonrobust", {}),
        ("HC0", {}),
        ("HC1", {}),
        ("cluster", {"groups": DATA["unit"].to_numpy()}),
        ("cluster", {"groups": DATA[["unit", "period"]].to_numpy()}),
        ("HAC", {"maxlags": 3, "use_correction": False}),
        ("hac-panel", {"groups": DATA["unit"].to_numpy(), "maxlags": 2, "use_correction": False}),
        (
            "hac-groupsum",
            {"time": DATA["period"].to_numpy(), "maxlags": 2, "use_correction": False},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
def test_it_matches_statsmodels(cov_type, keywords, weights):
    options = {"cov_type": cov_type, "cov_kwds": keywords or None}
    time = {"HAC": "row", "hac-panel": "period"}.get(cov_type)
    unit = "unit" if cov_type == "hac-panel" else None
    ours = ols(weights=weights, unit=unit, time=time).fit(**options, inference="conventional")
    peer = smf.wls(FORMULA, DATA, weights=DATA[weights] if weights else 1.0).fit(**options)
    assert_allclose(ours.params, peer.params)
    assert_allclose(ours.cov_params(), peer.cov_params())
    assert_allclose(ours.conf_int(), peer.conf_int())
    assert_allclose(ours.resid, peer.resid, atol=1e-10)
    assert_allclose(ours.predict(DATA.head()), peer.predict(DATA.head()))


@pytest.mark.parametrize(
    ("options", "vcov"),
    [({"cov_type": "nonrobust"}, "iid"), ({"cov_type": "HC1"}, "HC1"), (BY_UNIT, {"CRV1": "unit"})],
)
def test_absorbed_effects_weights_and_lags_match_pyfixest(options, vcov):
    declared = {"absorb": "unit", "weights": "weight", "unit": "unit", "time": "period"}
    ours = ols("y ~ x + lag(w)", **declared).fit(**options)
    data = DATA.assign(earlier=DATA.groupby("unit")["w"].shift()).dropna()
    peer = pyfixest.feols("y ~ x + earlier | unit", data, vcov=vcov, weights="weight")
    assert_allclose(ours.params, peer.coef())
    assert_allclose(ours.bse, peer.se())
    assert_allclose(ours.fittedvalues, peer.predict(), atol=1e-6)


def test_arrays_that_instrument_themselves_are_ols():
    regressors = DATA[["x", "w"]].assign(const=1.0)
    results = gs.LinearIV(DATA["y"], regressors, regressors).fit()
    assert results.estimator == "ols"
    assert_allclose(results.conf_int().loc[["const", "x", "w"]], ols().fit().conf_int())


def test_the_test_follows_the_number_of_pieces():
    many = ols(data=frame(units=40)).fit()
    assert set(many.inference) == {"conventional"}
    assert ols().fit(**BY_UNIT).inference["x"] == "score"
    assert ols(data=frame(units=5)).fit(**BY_UNIT).inference["x"] == "jackknife-t"
    assert ols(time="row").fit().inference["x"] == "jackknife-t"


def test_the_score_test_is_the_formula_written_slowly():
    """The clusters' sums of x times the residual under the null, both net of the others."""
    x, error = (smf.ols(f"{left} ~ w", DATA).fit().resid for left in ("x", "I(y - 0.8 * x)"))
    sums = (x * error).groupby(DATA["unit"]).sum()
    expected = stats.beta.sf(sums.sum() ** 2 / (12 * (sums**2).sum()), 0.5, 11 / 2)
    assert_allclose(ols().fit(**BY_UNIT).t_test("x = 0.8").pvalue, expected)


def test_the_jackknife_t_of_a_mean_is_the_t_test_of_equal_clusters_means():
    data = frame(units=5)
    expected = stats.ttest_1samp(data.groupby("unit")["y"].mean(), 0).confidence_interval()
    assert_allclose(ols("y ~ 1", data).fit(**BY_UNIT).conf_int().iloc[0], expected)


@settings(max_examples=6)
@given(st.integers(0, 100), st.sampled_from([5, 12]), st.sampled_from([1e-6, 1e6]))
def test_intervals_follow_the_units_and_not_the_order(seed, units, scale):
    data = frame(seed, units)
    other = ols("y ~ w + x", data.assign(x=scale * data["x"])[::-1]).fit(**BY_UNIT)
    expected = ols(data=data).fit(**BY_UNIT).conf_int().loc["x"]
    assert_allclose(scale * other.conf_int().loc["x"], expected, rtol=1e-6)


def test_the_data_give_the_lags():
    data = DATA.assign(**DATA[["y", "x", "w"]].rolling(8, min_periods=1).mean())
    persistent, fleeting = (ols(data=own, time="row").fit() for own in (data, DATA))
    assert persistent.record.uncertainty.maxlags > 2 * fleeting.record.uncertainty.maxlags + 2


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_file_keeps_the_summary_and_the_predictions(remove_data, tmp_path):
    results = ols().fit(**BY_UNIT)
    results.save(tmp_path / "fit", remove_data)
    loaded = gs.load(tmp_path / "fit")
    assert str(loaded.summary()) == str(results.summary())
    assert_allclose(loaded.predict(DATA), results.fittedvalues)


def test_nothing_speaks_of_instruments():
    results = ols().fit(**BY_UNIT)
    assert "OLS Results" in str(results.summary())
    for shown in (results.summary(), results.interval_table(), gs.compare({"A": results})):
        text = str(shown)
        assert [w for w in ("nstrument", "Endogenous", "Hansen", "stage") if w in text] == []
    for name in ("first_stage", "jtest", "jval", "weak_identification", "bias_aware"):
        with pytest.raises(AttributeError, match=f"no {name}, .*OLS"):
            getattr(results, name)


def test_the_default_targets_leave_out_the_intercept_and_sets_of_dummies():
    results = ols("y ~ I(x > 0) + w + C(unit)").fit()
    assert results.target_estimate.index.tolist() == ["I(x > 0)[T.True]", "w"]


@pytest.mark.parametrize(
    "option",
    [
        {"estimator": "2sls"},
        {"estimator": "ujive"},
        {"fuller": 4},
        {"center": False},
        {"inference": "clr"},
        {"inference": "ar"},
    ],
)
def test_options_with_no_effect_are_refused(option):
    with pytest.raises(gs.GmmSelectError, match=f"{next(iter(option))}.* out"):
        ols().fit(**option)


@pytest.mark.parametrize(
    "model",
    [
        gs.FMSC,
        gs.MomentSelection,
        gs.ModelAveraging,
        gs.DonaldNewey,
        gs.MA2SLS,
        gs.CSA2SLS,
        gs.LassoIV,
    ],
)
def test_the_other_models_need_instruments(model):
    with pytest.raises(gs.FormulaError, match=r"no bracket.*for OLS use LinearIV"):
        model.from_formula(FORMULA, DATA)
    with pytest.raises(gs.IdentificationError, match="No regressor is endogenous"):
        model(DATA["y"], DATA["x"], DATA["x"])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gs.LinearIV(DATA["y"], DATA["x"], DATA[["x", "w"]]), "No regressor is endogenous"),
        (lambda: gs.LinearIV.from_panel("y ~ lag(y)", DATA, "unit", "period"), "no bracket"),
        (lambda: ols("y ~ unit", absorb="unit"), "no regressor"),
        (lambda: ols(data=DATA.head(3)), "more rows than coefficients"),
        (lambda: ols().fit().robust_conf_set(method="ar", target="x"), "OLS has none"),
        (lambda: ols(data=pd.concat([DATA, DATA.sum().to_frame().T])), "line of totals"),
    ],
)
def test_what_is_no_regression_is_refused(build, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        build()


def test_an_outcome_that_alone_adds_up_is_no_line_of_totals():
    assert ols(data=DATA.head(12).assign(y=[1, -1] * 5 + [1, 1])).fit().nobs == 12
