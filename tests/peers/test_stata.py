"""The manual's translations from Stata, against output that linearmodels and statsmodels ship."""

import itertools
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from linearmodels.tests.iv.results.read_stata_results import finalize, parse_block, parse_file
from numpy.testing import assert_allclose
from statsmodels.datasets import grunfeld, macrodata
from statsmodels.regression.tests.results import results_grunfeld_ols_robust_cluster as panel_output
from statsmodels.regression.tests.results import results_macro_ols_robust as series_output
from statsmodels.sandbox.regression.tests import results_ivreg2_griliches as ivreg2_output

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

FOLDER = files("linearmodels.tests.iv.results")
WAGES = "lw ~ expr + tenure + rns + smsa + C(year) + [s + iq ~ med + kww + age + mrt{}]"
# Stata's name for a covariance, and the outcome that was fitted with it.
OUTCOMES = {
    "unadjusted": "y_unadjusted",
    "robust": "y_robust",
    "cluster cluster_id": "y_clustered",
    "hac bartlett 12": "y_kernel",
}


@pytest.fixture(scope="module")
def simulated():
    return pd.read_stata(FOLDER / "simulated-data.dta").astype(float).astype({"time": int})


@pytest.fixture(scope="module")
def ivregress():
    """Stata's output by call, as text: parsing all of it would take seconds."""
    return dict(parse_file(str(FOLDER / "stata-iv-simulated-results.txt")))


@pytest.fixture(scope="module")
def wages():
    folder = files("statsmodels.sandbox.regression.tests")
    return pd.read_stata(folder / "griliches76.dta").astype(float)


def covariance(vce, small):
    return {
        "unadjusted": ("nonrobust", None),
        "robust": ("HC1" if small else "HC0", None),
        "cluster": ("cluster", {"groups": "cluster_id", "use_correction": small}),
        "hac": ("HAC", {"maxlags": 12, "use_correction": small}),
    }[vce.split()[0]]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("vce", OUTCOMES)
@pytest.mark.parametrize("estimator", ["2sls", "liml", "gmm"])
def test_ivregress(estimator, vce, weighted, simulated, ivregress):
    formula = f"{OUTCOMES[vce]} ~ x3 + x4 + x5 + [x1 ~ z1 + z2]"
    weights = "weights" if weighted else None
    model = gs.LinearIV.from_formula(formula, simulated, weights=weights, time="time")
    call = f"{estimator}-num_endog_1-num_exog_3-num_instr_2-weighted_{weighted}"
    call += f"-{'wmatrix' if estimator == 'gmm' else 'vce'}({vce})-"
    # Stata centres weighted moments in another way.
    centring = [False, True] if estimator == "gmm" and not weighted else [False]
    for small, center in itertools.product([False, True], centring):
        printed = ivregress[call + "_".join(["small"] * small + ["center"] * center)]
        stata = finalize(**parse_block(printed))
        cov_type, cov_kwds = covariance(vce, small)
        fit = model.fit(estimator=estimator, cov_type=cov_type, cov_kwds=cov_kwds, center=center)
        names = stata.params.rename({"const": "Intercept"}).index
        errors = fit.bse[names]
        if vce == "unadjusted" and not small:
            errors *= np.sqrt(1 - len(names) / fit.nobs)
        assert_allclose(fit.params[names], stata.params, rtol=1e-8)
        assert_allclose(errors, stata.params / stata.tstats, rtol=1e-8)
        if estimator == "gmm":
            assert_allclose(fit.jval, stata.J, rtol=1e-8)


def test_estat_overid_is_uncentred(simulated):
    """Stata's figures are those in linearmodels' test_postestimation.py."""
    model = gs.LinearIV.from_formula("y_robust ~ x3 + x4 + x5 + [x1 ~ z1 + z2]", simulated)
    assert round(model.fit(cov_type="nonrobust").jval, 6) == 0.176535
    assert round(model.fit(center=False).jval, 6) == 0.221648
    assert round(model.fit().jval, 6) != 0.221648


def test_a_suspect_regressor_gives_durbins_test_but_not_wooldridges(wages):
    model = gs.LinearIV.from_formula(WAGES.format(" + suspect(s + iq)"), wages)
    durbin = model.fit(cov_type="nonrobust").block_tests()["statistic"].item()
    assert_allclose(durbin, ivreg2_output.hausman["DWH"], rtol=1e-7)
    peer = IV2SLS.from_formula(WAGES.format("").replace("~", "~ 1 +", 1), wages).fit()
    robust = model.fit(center=False).block_tests()["statistic"].item()
    for other in (peer.wooldridge_score, peer.wooldridge_regression):
        assert robust != pytest.approx(other.stat, rel=0.01)


@pytest.mark.parametrize(
    ("name", "cov_type"), [("small", "nonrobust"), ("robust", "HC0"), ("small_robust", "HC1")]
)
def test_ivreg2(name, cov_type, wages):
    stata = getattr(ivreg2_output, f"results_{name}")
    fit = gs.LinearIV.from_formula(WAGES.format(""), wages).fit(cov_type=cov_type, center=False)
    assert_allclose(fit.params[["s", "iq"]], stata.params[:2], rtol=1e-7)
    assert_allclose(fit.bse[["s", "iq"]], stata.bse[:2], rtol=1e-7)
    assert_allclose(fit.jval, stata.j, rtol=1e-7)


def test_ivreg2s_two_steps_have_our_estimates_and_other_errors(wages):
    stata = ivreg2_output.results_gmm2s_robust
    fit = gs.LinearIV.from_formula(WAGES.format(""), wages).fit(estimator="gmm", center=False)
    assert_allclose(fit.params[["s", "iq"]], stata.params[:2], rtol=1e-7)
    assert_allclose(fit.jval, stata.j, rtol=1e-7)
    assert_allclose(fit.bse[["s", "iq"]] / stata.bse[:2], 1.008, atol=0.001)


def test_newey_has_the_small_sample_factor():
    """A regressor instrumented by its own multiple gives OLS."""
    macro = macrodata.load_pandas().data
    data = (400 * np.log(macro[["realinv", "realgdp"]]).diff()).assign(
        rate=macro["realint"].shift(), quarter=range(len(macro))
    )
    model = gs.LinearIV.from_formula(
        "realinv ~ rate + [realgdp ~ twice]", data[1:].eval("twice = 2 * realgdp"), time="quarter"
    )
    for stata, small in [("results_newey4", True), ("results_ivhac4_large", False)]:
        fit = model.fit(cov_type="HAC", cov_kwds={"maxlags": 4, "use_correction": small})
        expected = getattr(series_output, stata).bse
        assert_allclose(fit.bse[["realgdp", "rate", "Intercept"]], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "cov_type", "cov_kwds"),
    [
        ("results_cluster", "cluster", {"groups": "firm"}),
        ("results_cluster_large", "cluster", {"groups": "firm", "use_correction": False}),
        ("results_nw_groupsum4", "driscoll-kraay", {"maxlags": 4, "use_correction": False}),
        (
            "results_nw_groupsum4_ivreg_large",
            "driscoll-kraay",
            {"maxlags": 4, "use_correction": False},
        ),
        ("results_nw_groupsum4_ivreg_small", "driscoll-kraay", {"maxlags": 4}),
        ("results_nw_panel4", "hac-panel", {"maxlags": 4}),
    ],
)
def test_errors_on_a_panel(name, cov_type, cov_kwds):
    data = grunfeld.load_pandas().data[:200].astype({"year": int})
    formula, data = "invest ~ capital + [value ~ twice]", data.eval("twice = 2 * value")
    model = gs.LinearIV.from_formula(formula, data, unit="firm", time="year")
    fit = model.fit(cov_type=cov_type, cov_kwds=cov_kwds)
    expected = getattr(panel_output, name).bse
    assert_allclose(fit.bse[["value", "capital", "Intercept"]], expected, rtol=1e-6)
