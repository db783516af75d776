import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize
from support.designs import COVARIANCES, random_frame, terms

import gmmselect as gs

DATA = random_frame(7, n=150, n_endog=2, invalid=0)


def model(kind, n_endog=1, **options):
    formula = f"y ~ w1 + [{terms('x', 1, n_endog)} ~ {terms('z', 1, 9)}]"
    return kind.from_formula(formula, DATA, **options)


def slowly(weights, n_endog, fuller, row_weights):
    """(X'P(w)X − ΛX'X)⁻¹(X'P(w)y − ΛX'y), with n × n projections."""
    root = np.sqrt(row_weights)[:, None]

    def columns(names):
        return root * DATA.assign(one=1.0)[names].to_numpy()

    X = columns(["one", "w1", *(f"x{j + 1}" for j in range(n_endog))])
    y, n = columns(["y"]), len(DATA)
    Y = np.hstack([X[:, 2:], y])
    net = Y - X[:, :2] @ np.linalg.lstsq(X[:, :2], Y, rcond=None)[0]
    average = np.zeros((n, n))
    for m, weight in weights.items():
        Z = columns(["one", "w1", *(f"z{j + 1}" for j in range(m))])
        P = Z @ np.linalg.solve(Z.T @ Z, Z.T)
        kappa = linalg.eigvalsh(net.T @ net, Y.T @ (Y - P @ Y))[0] - fuller / (n - m - 2)
        average += weight * (P - (1 - 1 / kappa) * np.eye(n))
    return np.linalg.solve(X.T @ average @ X, X.T @ average @ y).ravel()


@pytest.mark.parametrize("estimator", ["liml", "fuller"])
@pytest.mark.parametrize(("n_endog", "weights"), [(1, None), (2, "wt")])
def test_the_estimate_follows_its_formula(estimator, n_endog, weights):
    own, shares = model(gs.MA2SLS, n_endog, weights=weights), {2: 0.2, 5: 0.5, 9: 0.3}
    row_weights = np.ones(len(DATA)) if weights is None else DATA[weights].to_numpy()
    results = own.fit(estimator=estimator, model_weights=shares)
    assert_allclose(results.params, slowly(shares, n_endog, estimator == "fuller", row_weights))


@pytest.mark.parametrize("estimator", ["liml", "fuller"])
@pytest.mark.parametrize("cov", ["nonrobust", "HC1", "cluster"])
def test_all_weight_on_one_model_is_that_models_own_fit(estimator, cov):
    options = {"estimator": estimator, **COVARIANCES[cov]}
    results = model(gs.MA2SLS).fit(model_weights={6: 1}, **options)
    alone = gs.LinearIV.from_formula(f"y ~ w1 + [x1 ~ {terms('z', 1, 6)}]", DATA).fit(**options)
    assert_allclose(results.params, alone.params)
    assert_allclose(results.cov_params(), alone.cov_params())
    assert_allclose(results.candidate_bse.loc[6], alone.bse)


def test_on_single_models_the_criterion_is_donald_and_neweys_but_for_the_pilots_s():
    averaged = model(gs.MA2SLS).fit(estimator="liml").candidates["criterion"]
    chosen = model(gs.DonaldNewey).fit(estimator="liml").candidates["criterion"]
    # They differ by a constant, and by 2σ²m/n times the gap between two estimates of s.
    assert_allclose(np.diff(averaged - chosen, 2), 0, atol=1e-10)
    fuller = model(gs.DonaldNewey).fit(estimator="fuller")
    assert_allclose(fuller.candidates["criterion"], chosen)
    assert_allclose(fuller.params, fuller.candidate(fuller.selected).params)


@pytest.mark.parametrize("seed", range(4))
def test_no_solver_finds_better_weights(seed):
    design = gs.simulation.KuersteinerOkui("b", nobs=100, n_instruments=8, c=0.9)
    fit = gs.MA2SLS.from_formula(design.formula, design.draw(seed)).fit(estimator="liml").record
    criterion, weights = (
        fit.procedure.preliminary_fit(fit.moments).averaging_mse,
        fit.decision.weights,
    )
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    for start in np.random.default_rng(0).dirichlet(np.full(8, 0.3), 5):
        found = optimize.minimize(
            lambda w: criterion(w[None], True)[0],
            start,
            bounds=[(0, 1)] * 8,
            constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        )
        assert criterion(weights[None], True)[0] <= found.fun + 1e-7


def test_it_saves_and_says_what_it_is_and_refuses_negative_weights():
    results = model(gs.MA2SLS).fit(estimator="fuller")
    results.save(file := io.BytesIO())
    assert "Fuller" in str(results.summary())
    assert str(gs.load(file).weight_table()) == str(results.weight_table())
    with pytest.raises(gs.GmmSelectError, match="negative weights"):
        model(gs.MA2SLS).fit(estimator="liml", method="U")
