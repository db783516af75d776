import linearmodels.iv as lm
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.sandbox.regression.gmm import IV2SLS
from support import slow
from support.designs import COVARIANCES, matrices, random_frame, terms

import gmmselect as gs

DATA = random_frame(1, n_endog=2)
FORMULA = f"y ~ 1 + w1 + w2 + [x1 + x2 ~ {terms('z', 1, 9)}]"
# The peer's kind of covariance, its options, and whether it corrects for small samples.
PEER = {
    "nonrobust": ("unadjusted", {}, True),
    "HC0": ("robust", {}, False),
    "HC1": ("robust", {}, True),
    "cluster": ("clustered", {"clusters": DATA["g"].to_numpy()}, True),
    "HAC": ("kernel", {"kernel": "bartlett", "bandwidth": 3}, False),
}


def ours(estimator, cov, weighted=False, **more):
    model = gs.LinearIV.from_formula(FORMULA, DATA, weights="wt" if weighted else None)
    return model.fit(estimator=estimator, **COVARIANCES[cov], **more)


def assert_same_fit(results, peer, tolerance):
    assert_allclose(results.params, peer.params[results.params.index], rtol=tolerance)
    scale = np.outer(results.bse, results.bse)
    assert_allclose(results.cov_params() / scale, peer.cov / scale, atol=tolerance)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("cov", COVARIANCES)
@pytest.mark.parametrize("estimator", ["2sls", "liml", "fuller", "b2sls"])
def test_k_class_agrees_with_linearmodels(estimator, cov, weighted):
    kind, options, debiased = PEER[cov]
    which = {"2sls": {"kappa": 1}, "fuller": {"fuller": 1}, "b2sls": {"kappa": 1 / (1 - 7 / 400)}}
    peer = lm.IVLIML.from_formula(
        FORMULA, DATA, weights=DATA["wt"] if weighted else None, **which.get(estimator, {})
    )
    assert_same_fit(
        ours(estimator, cov, weighted), peer.fit(cov_type=kind, debiased=debiased, **options), 1e-8
    )


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("cov", ["HC0", "HC1", "cluster", "HAC"])
@pytest.mark.parametrize(
    ("estimator", "steps", "tolerance"), [("gmm", 2, 1e-8), ("iterated", 200, 1e-7)]
)
def test_gmm_agrees_with_linearmodels(estimator, steps, tolerance, cov, center, weighted):
    kind, options, debiased = PEER[cov]
    weights = DATA["wt"] if weighted else None
    peer = lm.IVGMM.from_formula(
        FORMULA, DATA, weights=weights, weight_type=kind, center=center, **options
    )
    peer = peer.fit(
        iter_limit=steps, tol=1e-20, cov_type=kind, debiased=debiased, center=center, **options
    )
    results = ours(estimator, cov, weighted, center=center)
    assert_same_fit(results, peer, tolerance)
    j, pvalue = peer.j_stat.stat, peer.j_stat.pval
    if cov == "cluster" and center:
        # linearmodels takes χ², which rejects too often (Hwang 2021).
        groups = DATA["g"].nunique()
        pvalue = stats.f.sf(j * (groups - 7) / (groups * 7), 7, groups - 7)
    assert results.jtest() == pytest.approx((j, pvalue, 7), rel=tolerance)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("cov", ["HC0", "cluster", "HAC"])
def test_cue_agrees_with_linearmodels(cov, weighted):
    kind, options, debiased = PEER[cov]
    results, weights = ours("cue", cov, weighted), DATA["wt"] if weighted else None
    peer = lm.IVGMMCUE.from_formula(
        FORMULA, DATA, weights=weights, weight_type=kind, center=True, **options
    )
    tight = {"method": "BFGS", "jac": "3-point", "options": {"gtol": 1e-8}}
    start = ours("gmm", cov, weighted).params.to_numpy()
    peer = peer.fit(
        starting=start, cov_type=kind, debiased=debiased, center=True, opt_options=tight, **options
    )
    assert_same_fit(results, peer, 1e-5)
    assert results.jval == pytest.approx(peer.j_stat.stat, rel=1e-8)


@pytest.mark.parametrize(("kernel", "theirs"), [("parzen", "parzen"), ("qs", "qs")])
def test_other_kernels_agree_with_linearmodels(kernel, theirs):
    results = gs.LinearIV.from_formula(FORMULA, DATA).fit(
        cov_type="hac", cov_kwds={"kernel": kernel, "maxlags": 6, "time": DATA.index}
    )
    peer = lm.IV2SLS.from_formula(FORMULA, DATA).fit(cov_type="kernel", kernel=theirs, bandwidth=6)
    assert_same_fit(results, peer, 1e-8)


def test_homoskedastic_gmm_is_2sls_with_sargans_j_and_cue_is_liml():
    peer = lm.IV2SLS.from_formula(FORMULA, DATA).fit(cov_type="unadjusted", debiased=True)
    assert_same_fit(ours("gmm", "nonrobust"), peer, 1e-10)
    assert ours("gmm", "nonrobust").jval == pytest.approx(peer.sargan.stat)
    assert_allclose(ours("cue", "nonrobust").params, ours("liml", "nonrobust").params)


def test_hac_follows_time_and_counts_gaps_as_lags():
    data = DATA.assign(t=np.cumsum(np.random.default_rng(0).integers(1, 4, len(DATA))))
    shuffled = gs.LinearIV.from_formula(FORMULA, data.sample(frac=1, random_state=0))
    results = shuffled.fit(cov_type="HAC", cov_kwds={"time": "t", "maxlags": 3})
    y, X, Z = matrices(data, 2)
    beta, K = slow.tsls(y, X, Z)
    weights = np.clip(
        1 - np.abs(np.subtract.outer(data["t"].to_numpy(), data["t"].to_numpy())) / 4, 0, None
    )
    assert_allclose(results.cov_params(), K @ slow.omega(Z, y - X @ beta, weights) @ K.T / len(y))


def test_arrays_mean_what_they_mean_in_statsmodels():
    y, X, Z = matrices(DATA, 2)
    X = X[:, [3, 0, 1, 4, 2]]
    results = gs.LinearIV(y, X, Z).fit(cov_type="nonrobust", inference="conventional")
    peer = IV2SLS(y, X, Z).fit()
    for name in ("params", "bse", "pvalues", "resid", "fittedvalues", "df_resid"):
        assert_allclose(getattr(results, name), getattr(peer, name), rtol=1e-8, atol=1e-12)
    assert_allclose(results.conf_int(0.1), peer.conf_int(0.1))


@pytest.mark.parametrize("cov", COVARIANCES)
def test_first_stage_f_is_that_of_ols_with_the_same_covariance(cov):
    _, X, Z = matrices(DATA, 2)
    options = {"cluster": {"groups": DATA["g"]}, "HAC": {"maxlags": 3}}.get(cov)
    stage = ours("2sls", cov).first_stage()
    for j, name in enumerate(["x1", "x2"]):
        full = sm.OLS(X[:, 3 + j], Z).fit(cov_type=cov, cov_kwds=options)
        short = sm.OLS(X[:, 3 + j], Z[:, :3]).fit()
        assert stage.loc[name, "f"] == pytest.approx(full.f_test(np.eye(12)[3:]).fvalue)
        assert stage.loc[name, "partial_r2"] == pytest.approx(1 - full.ssr / short.ssr)
        others = np.delete(X, 3 + j, axis=1)
        left = X[:, 3 + j] - others @ slow.tsls(X[:, 3 + j], others, Z)[0]
        conditional = sm.OLS(left, Z).fit(cov_type=cov, cov_kwds=options).f_test(np.eye(12)[3:])
        assert stage.loc[name, "conditional_f"] == pytest.approx(conditional.fvalue * 9 / 8)


def test_effective_f_follows_montiel_olea_and_pflueger():
    _, X, Z = matrices(DATA, 1)
    fit = sm.OLS(X[:, 3], Z).fit(cov_type="HC1")
    net = sm.OLS(Z[:, 3:], Z[:, :3]).fit().resid
    pi, gram = fit.params[3:], net.T @ net
    results = gs.LinearIV.from_formula(f"y ~ w1 + w2 + [x1 ~ {terms('z', 1, 9)}]", DATA).fit(
        cov_type="HC1"
    )
    expected = pi @ gram @ pi / np.trace(fit.cov_params()[3:, 3:] @ gram)
    assert results.first_stage().loc["x1", "effective_f"] == pytest.approx(expected)


def test_gmm_works_beside_a_control_that_fits_one_row_exactly():
    data = DATA.assign(outlier=(DATA.index == 5).astype(float))
    with_dummy = gs.LinearIV.from_formula(FORMULA.replace("w2", "w2 + outlier"), data)
    without = gs.LinearIV.from_formula(FORMULA, data.drop(index=5))
    found, expected = (m.fit(estimator="gmm", center=False) for m in (with_dummy, without))
    assert_allclose(found.params.drop("outlier"), expected.params)


def test_too_few_clusters_stop_gmm_but_not_a_diagnostic():
    model, options = (
        gs.LinearIV.from_formula(FORMULA, DATA),
        {"cov_type": "cluster", "cov_kwds": {"groups": "q"}},
    )
    with pytest.raises(gs.SingularCovarianceError, match="9 instruments, 4 clusters"):
        model.fit(estimator="gmm", **options)
    results = model.fit(**options)
    assert "not available: 9 instruments, 4 clusters" in str(results.summary())
    assert results.first_stage()["note"].iloc[0] == "not available: 9 instruments, 4 clusters"
    with pytest.warns(gs.GmmSelectWarning, match="J is not available"):
        assert np.isnan(results.jval)


def test_weak_instruments_are_warned_of_under_the_fits_own_covariance():
    data = DATA.assign(noise=np.random.default_rng(3).normal(size=len(DATA)))
    model = gs.LinearIV.from_formula("y ~ [x1 ~ noise]", data)
    with pytest.warns(gs.WeakInstrumentWarning, match=r"for x1 \(cluster\)") as caught:
        results = model.fit(**COVARIANCES["cluster"])
    assert f"{results.first_stage().loc['x1', 'effective_f']:.2f}" in str(caught[0].message)
    assert caught[0].filename == __file__


def test_an_overcorrected_estimate_still_has_a_positive_variance():
    rng = np.random.default_rng(8)
    z, v = rng.normal(size=(200, 10)), rng.normal(size=200)
    x = 0.1 * z[:, 0] + v
    model = gs.LinearIV(x + 0.5 * v + rng.normal(size=200), x, z)
    with pytest.warns(gs.WeakInstrumentWarning, match="bias correction exceeds"):
        results = model.fit(estimator="b2sls", cov_type="nonrobust")
    assert results.bse.iloc[0] == pytest.approx(model.fit(estimator="b2sls").bse.iloc[0], rel=0.3)


def test_a_variance_that_is_rounding_error_is_refused():
    model = gs.LinearIV.from_formula("y ~ [x1 ~ I(q > 1)]", DATA)
    with pytest.raises(gs.SingularCovarianceError, match="variance of x1 comes out as zero"):
        model.fit(cov_type="cluster", cov_kwds={"groups": DATA["q"] > 1})


def test_just_identified_gmm_needs_no_weight():
    model = gs.LinearIV.from_formula("y ~ [x1 + x2 ~ z1 + z2]", DATA)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": DATA["q"] > 1}}
    assert_allclose(model.fit(estimator="gmm", **options).bse, model.fit(**options).bse)


@pytest.mark.parametrize(
    "time",
    [
        pd.date_range("1980", periods=400, freq="MS")
        .to_numpy()
        .astype("datetime64[D]")
        .astype(int),
        pd.date_range("1980", periods=400, freq="SMS"),
        pd.date_range("1980", periods=400, freq="h")
        + pd.to_timedelta(1 * (np.arange(400) == 7), unit="s"),
    ],
)
def test_hac_counts_lags_in_the_usual_gap_whatever_the_unit_of_time(time):
    model = gs.LinearIV.from_formula(FORMULA, DATA)
    assert_allclose(
        model.fit(cov_type="HAC", cov_kwds={"time": time}).bse,
        model.fit(cov_type="HAC", cov_kwds={"time": DATA.index}).bse,
    )


def test_dates_with_no_usual_gap_are_refused():
    time = pd.to_datetime(np.cumsum(np.random.default_rng(0).integers(5, 100, 400)), unit="D")
    with pytest.raises(gs.DataError, match="regular grid"):
        gs.LinearIV.from_formula(FORMULA, DATA).fit(cov_type="HAC", cov_kwds={"time": time})
