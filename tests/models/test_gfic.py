"""FMSC with doubtful regressors is Chang and DiTraglia's (2018) GFIC."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.doubtful import LOCAL, doubtful_data, locally_wrong

import gmmselect as gs
from gmmselect.candidates.averages import loadings
from gmmselect.inference.post_selection.base import read_request
from gmmselect.inference.post_selection.risk import limit_risk

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
DATA = doubtful_data().assign(Intercept=1.0)
FORMULA = "y ~ w + optional(a) + [x + optional(v) ~ z0 + z1 + z2 + suspect(z3 + z4, each=True)]"


def slow_gfic(blocks, target, left_out, cov_type):
    """The criterion from its definition, on the columns as they are."""
    n, y = len(DATA), DATA.y.to_numpy()
    instruments = ["Intercept", "w", "a", "z0", "z1", "z2", "z3", "z4"]
    as_controls = ["z3", "z4"] if left_out == "control" else []
    regressors = ["Intercept", "w", "a", *as_controls, "x", "v"]
    X, Z = DATA[regressors].to_numpy(), DATA[instruments].to_numpy()
    F, f = -Z.T @ X / n, np.array([target.get(name, 0.0) for name in regressors])
    gamma = np.isin(regressors, ["a", "v", *as_controls])
    h = np.isin(instruments, [] if as_controls else ["z3", "z4"])

    def two_stage(blocks):
        b = ~np.isin(regressors, [block.removeprefix("no ") for block in blocks])
        c = ~h | np.isin(instruments, blocks)
        W, K = np.linalg.inv(Z[:, c].T @ Z[:, c] / n), np.zeros(F.T.shape)
        own = F[np.ix_(c, b)]
        K[np.ix_(b, c)] = np.linalg.solve(own.T @ W @ own, own.T @ W)
        theta = -K @ Z.T @ y / n
        return K, theta, y - X @ theta

    K0, theta0, u0 = two_stage([])

    def omega(u):
        if cov_type == "nonrobust":
            return np.mean(u0**2) * Z.T @ Z / n
        return np.cov(Z * u[:, None], rowvar=False, ddof=0)

    d = np.sqrt(n) * np.append(theta0[gamma], (Z.T @ u0 / n)[h])
    psi = np.vstack([-K0[gamma], np.eye(len(h))[h] - F[h] @ K0])
    K, _, u = two_stage(blocks)
    a = f @ K
    loading = np.append(a @ F[:, gamma] - f[gamma], -a[h])
    noise = psi @ omega(two_stage(["no a", "no v", "z3", "z4"])[2]) @ psi.T
    return a @ omega(u) @ a + loading @ (np.outer(d, d) - noise) @ loading


@pytest.mark.parametrize("cov_type", ["HC0", "nonrobust"])
@pytest.mark.parametrize("left_out", ["drop", "control"])
@pytest.mark.parametrize("target", [{"x": 1}, {"a": 1}, {"x": 1, "v": 2, "Intercept": -1}])
def test_the_criterion_equals_its_formula(target, left_out, cov_type):
    model = gs.FMSC.from_formula(FORMULA, DATA, left_out=left_out)
    results = model.fit(target=target, cov_type=cov_type)
    sets = [list(row.index[row]) for _, row in results.membership.iterrows()]
    expected = [slow_gfic(blocks, target, left_out, cov_type) for blocks in sets]
    assert len(sets) == 16
    assert_allclose(results.candidates["fmsc"], expected, rtol=1e-7)


@pytest.mark.parametrize("estimator", ["2sls", "gmm", "liml", "cue"])
def test_candidates_that_keep_every_regressor_have_their_fmsc(estimator):
    formula = "y ~ w + {} + [x ~ z0 + z1 + suspect(z3)]".format
    plain = gs.FMSC.from_formula(formula("a"), DATA).fit(estimator=estimator, cov_type="nonrobust")
    wider = gs.FMSC.from_formula(formula("optional(a)"), DATA, candidates=[[], ["z3"]])
    results = wider.fit(estimator=estimator, cov_type="nonrobust")
    assert_allclose(results.candidates["fmsc"], plain.candidates["fmsc"], rtol=1e-8)
    assert_allclose(
        results.post_selection_conf_int(), plain.post_selection_conf_int(), atol=0.05 * plain.bse.x
    )


@pytest.mark.parametrize("estimator", ["gmm", "iterated", "cue"])
@pytest.mark.parametrize("left_out", ["drop", "control"])
def test_a_loading_undoes_the_jacobian(estimator, left_out):
    """K·G is the identity on a candidate's own parameters, whatever its weight."""
    model = gs.FMSC.from_formula(FORMULA, DATA, left_out=left_out, candidates=[["no a", "z3"]])
    moments = model.fit(target="x", estimator=estimator).record.moments
    fits = moments.fit_one(np.isin(moments.block_names, ["no a", "z3"]))
    free = moments.free(fits.membership)[0]
    product = fits.loading(np.eye(len(free)))[0] @ -moments.jacobian_at(fits.params[0])
    assert_allclose(product[np.ix_(free, free)], np.eye(free.sum()), atol=1e-8)


@pytest.mark.parametrize("left_out", ["drop", "control"])
def test_the_limit_form_repeats_the_sample(left_out):
    """Under homoskedasticity, 2SLS and J are exactly linear and quadratic in the coordinates."""
    model = gs.MomentSelection.from_formula(FORMULA, DATA, left_out=left_out)
    fit = model.fit(cov_type="nonrobust").record
    moments, gradient = fit.moments, np.eye(len(fit.params))
    local, scan, root = moments.local(gradient), fit.decision.scan, np.sqrt(len(DATA))
    truth = moments.baseline.params[0] + 0.03
    delta = root * truth[local.doubtful.params] / local.doubtful.units
    point = np.append(root * moments.mean_at(truth), delta)
    assert_allclose(local.psi @ point, local.tau, atol=1e-8)
    errors = loadings(moments, scan, gradient, local) @ point
    assert_allclose(errors, root * (fit.candidate_params - truth), atol=1e-8)

    forms = local.j_forms(moments.fit(scan.membership))
    squares = [np.mean(model.get_error(params) ** 2) for params in fit.candidate_params]
    assert_allclose(point @ forms @ point * local.common_variance / squares, scan["j"], atol=1e-7)


@settings(max_examples=3)
@given(st.sampled_from(["a", "v", "z3"]), st.integers(-8, 8), st.sampled_from(["drop", "control"]))
def test_rescaling_a_doubtful_column_changes_no_score_or_interval(column, power, left_out):
    first, second = (
        gs.FMSC.from_formula(FORMULA, data, left_out=left_out).fit(target="x")
        for data in (DATA, DATA.assign(**{column: DATA[column] * 10.0**power}))
    )
    pd.testing.assert_frame_equal(first.candidates, second.candidates, rtol=1e-7)
    ends = [fit.post_selection_conf_int(method="one-step", draws=500) for fit in (first, second)]
    assert_allclose(*ends, rtol=1e-5)


def test_the_risk_of_the_smallest_model_counts_its_omitted_variable_bias():
    formula = "y ~ w + optional(a) + [x ~ z0 + z1]"
    results = gs.FMSC.from_formula(formula, DATA).fit(cov_type="nonrobust")
    risk = limit_risk(results.record, read_request(results.record, None, draws=200))
    gap = np.diff(results.candidates["estimate"])[0]
    slope = np.polyfit(risk.bias**2, risk.full**2, 1)[0]
    assert_allclose(slope * risk.estimate**2, gap**2, rtol=1e-6)
    assert np.ptp(risk.baseline) < 1e-12


def test_mean_gfic_is_n_times_the_mse():
    """A doubtful regressor and a doubtful instrument together; the variance alone falls short."""
    models = (gs.FMSC.from_formula(LOCAL, locally_wrong(500, 3, 2, seed)) for seed in range(150))
    tables = pd.concat(model.fit().candidates for model in models)
    loss = 500 * (tables["estimate"] - 1) ** 2
    gaps = (tables["fmsc"] - loss).groupby("candidate")
    assert (gaps.mean().abs() < 3 * gaps.sem()).all()
    unexplained = (loss - tables["variance"]).loc["no w + s"]
    assert unexplained.mean() > 6 * unexplained.sem()
