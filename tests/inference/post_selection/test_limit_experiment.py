import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmmselect as gs


@pytest.mark.parametrize(("c", "eta", "sigma", "tau"), [(1, 1, 3, 5), (-0.7, 1.4, 2, 1.5)])
def test_quadrature_agrees_with_direct_simulation(c, eta, sigma, tau):
    experiment, (z1, z2) = (
        gs.LimitExperiment(c, eta, sigma),
        np.random.default_rng(0).normal(size=(2, 400_000)),
    )
    T = sigma * z1 + tau
    errors = np.where(np.abs(T) < sigma * np.sqrt(2), eta * z2 + c * tau, eta * z2 - c * sigma * z1)
    levels = np.array([0.02, 0.3, 0.5, 0.9])
    assert_allclose(experiment.cdf(np.quantile(errors, levels), tau), levels, atol=0.003)
    assert_allclose(experiment.cdf(experiment.ppf(levels, tau), tau), levels, atol=1e-12)

    grid, valid = np.linspace(-9, 9, 361) * sigma + tau, 2 * 1.959964 * np.hypot(eta, c * sigma)
    inside = np.abs(grid[:, None] - grid) <= 2.4977 * sigma + 1e-3 * sigma * 3
    lower = np.where(inside, experiment.ppf(0.01875, grid), np.inf).min(axis=1)
    upper = np.where(inside, experiment.ppf(0.98125, grid), -np.inf).max(axis=1)
    tails = np.linspace(0.0005, 0.0495, 50)
    ends = np.array([experiment.ppf(p + tails, grid[:, None]) for p in (0, 0.95)])
    shortest = ends[:, np.arange(len(grid)), (ends[1] - ends[0]).argmin(axis=1)]
    for method, limits in {"two-step": (lower, upper), "one-step": shortest}.items():
        a, b = (np.interp(T, grid, limit) for limit in limits)
        assert experiment.coverage(tau, method=method) == pytest.approx(
            np.mean((a <= errors) & (errors <= b)), abs=0.003
        )
        assert experiment.relative_width(tau, method=method) == pytest.approx(
            np.mean(b - a) / valid, abs=0.003
        )


def test_the_infeasible_interval_covers_exactly_and_a_large_bias_leaves_the_valid_estimator():
    experiment = gs.LimitExperiment(1, 1, 3)
    assert_allclose(experiment.coverage([0, 2, -7], 0.1, "infeasible"), 0.9, atol=1e-6)
    assert experiment.ppf(0.975, 1000) == pytest.approx(1.959964 * np.sqrt(10))
    assert experiment.relative_width(1000, method="naive") == pytest.approx(1)


def test_bad_arguments_are_refused():
    with pytest.raises(gs.GmmSelectError, match="positive"):
        gs.LimitExperiment(1, 0, 1)
    with pytest.raises(gs.GmmSelectError, match="between 0 and 1"):
        gs.LimitExperiment(1, 1, 1).ppf(1.5, 0)


@pytest.mark.parametrize(("c", "eta", "sigma", "tau"), [(1, 1, 3, 5), (-0.7, 1.4, 2, -1.5)])
def test_rmse_agrees_with_direct_simulation(c, eta, sigma, tau):
    z1, z2 = np.random.default_rng(0).normal(size=(2, 400_000))
    T, full, baseline = sigma * z1 + tau, eta * z2 + c * tau, eta * z2 - c * sigma * z1
    weights = {
        "baseline": 0,
        "full": 1,
        "fmsc": 2 * sigma**2 > T**2,
        0.05: np.abs(T) < 1.959964 * sigma,
        # Eq. 13: the estimated squared bias over the difference in variances.
        "min-amse": 1 / (1 + np.maximum(c**2 * (T**2 - sigma**2), 0) / (c * sigma) ** 2),
    }
    for estimator, weight in weights.items():
        simulated = np.sqrt(np.mean((weight * full + (1 - weight) * baseline) ** 2))
        found = gs.LimitExperiment(c, eta, sigma).rmse(tau, estimator)
        assert_allclose(found, simulated, rtol=0.004)


def test_rmse_keeps_the_shape_of_tau_and_holds_far_out():
    experiment, tau = gs.LimitExperiment(2, 1, 3), np.array([[0.0, 1e3], [-1e9, 1e30]])
    assert_allclose(experiment.rmse(tau, "full"), np.hypot(1, 2 * tau))
    assert_allclose(experiment.rmse(tau, "baseline"), np.full((2, 2), np.sqrt(37)))
    assert_allclose(experiment.rmse(tau[1], "min-amse"), np.sqrt(37))
    assert_allclose(experiment.rmse(tau, 0.15729921), experiment.rmse(tau), rtol=1e-7)


@pytest.mark.parametrize("estimator", ["ols", 0, 1.5, True, None])
def test_rmse_refuses_an_unknown_estimator(estimator):
    with pytest.raises(gs.GmmSelectError, match="estimator"):
        gs.LimitExperiment(1, 1, 3).rmse(0, estimator)


def test_plot_rmse_draws_each_estimator():
    experiment = gs.LimitExperiment(1, 1, 3)
    first, second = experiment.plot_rmse(tau=[0, 2, 4], estimators=["fmsc", 0.05]).axes[0].lines
    assert (first.get_label(), second.get_label()) == ("FMSC", "Pretest at 0.05")
    assert_allclose(second.get_ydata(), experiment.rmse([0, 2, 4], 0.05))


@pytest.mark.parametrize("sigma", [0.01, 1, 10, 40])
@pytest.mark.parametrize("c", [-1, 1])
def test_quantiles_invert_the_distribution_in_its_tails_and_between_its_modes(c, sigma):
    experiment, tau = gs.LimitExperiment(c, 1, sigma), sigma * np.linspace(-6, 6, 25)[:, None]
    levels = np.r_[1e-9, 1e-4, np.linspace(0.02, 0.98, 17), 1 - 1e-9]
    assert_allclose(experiment.cdf(experiment.ppf(levels, tau), tau) - levels, 0, atol=1e-12)
