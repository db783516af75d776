"""The default test of a moment function."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support.grid.trial import CELLS, draw
from support.weak_functions import EULER, euler, poisson

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")


def pvalue(results, name, value):
    return float(results.t_test(f"{name} = {value:.14f}").pvalue)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"nobs": 20_000, "strength": 6000}, "conventional"),
        ({"strength": 10}, "clr"),
        ({"strength": 10, "second": 1}, "ar"),
    ],
)
def test_the_test_follows_the_strength(options, expected):
    assert poisson(1, **options).fit().inference["x"] == expected


def test_s_is_the_least_objective_over_the_other_parameter():
    model = poisson(1, strength=10)
    results = model.fit(inference="ar")

    def objective(const):
        rows = results.record.moments.function(np.array([const, 0.3]))
        return rows.sum(axis=0) @ np.linalg.solve(rows.T @ rows, rows.sum(axis=0))

    least = optimize.minimize_scalar(objective, bounds=(-1, 1), options={"xatol": 1e-8}).fun
    assert_allclose(pvalue(results, "x", 0.3), stats.chi2.sf(least, 3), rtol=1e-5)


def test_each_set_ends_where_its_test_rejects():
    limits = euler(0, persistence=0.6).fit().conf_int()
    fresh = euler(0, persistence=0.6).fit()
    for name, ends in limits.iterrows():
        assert_allclose([pvalue(fresh, name, end) for end in ends], 0.05, rtol=1e-3)


def test_it_covers_in_a_weak_euler_equation():
    fits = (euler(seed).fit(estimator="gmm") for seed in range(60))
    assert np.mean([pvalue(own, "gamma", EULER["gamma"]) > 0.05 for own in fits]) >= 0.88


def test_iterated_gmm_finds_a_fixed_point_that_plain_passes_jump_across():
    moments = draw("function-euler", 0)
    params = CELLS["function-euler"].fit(moments).params.to_numpy()
    root = np.linalg.inv(np.linalg.cholesky(np.cov(moments(params).T)))
    again = optimize.least_squares(lambda b: root @ moments(b).sum(axis=0), params, jac="3-point")
    assert_allclose(again.x, params, atol=1e-4)
