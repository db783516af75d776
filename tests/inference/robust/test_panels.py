"""A dynamic panel's robust tests, against its moments given as a function."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import gmmselect as gs
from gmmselect.moments.panel import products as panel_products

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")


def panel(units, periods):
    rng, rows = np.random.default_rng(0), []
    effect, y, x = rng.normal(size=units), np.zeros(units), np.zeros(units)
    for year in range(20 + periods):
        x = 0.5 * x + 0.3 * effect + rng.normal(size=units)
        y = 0.5 * y + x + effect + rng.normal(size=units)
        rows.append(pd.DataFrame({"id": range(units), "year": year, "y": y, "x": x}))
    return pd.concat(rows[-periods:], ignore_index=True).eval("state = id // 3")


def long_run(p):
    return p["x"] / (1 - p["lag(y)"])


@pytest.mark.parametrize("held", [True, False])
@pytest.mark.parametrize("clustered", [False, True])
def test_they_are_those_of_the_same_moments_as_a_function(monkeypatch, held, clustered):
    if not held:
        monkeypatch.setattr(panel_products, "_COVARIANCE_HELD", 0)
    formula, data = "y ~ [lag(y) + x ~ gmm(y, 2) + gmm(x, 2, 2) + {}]", panel(240, 5)
    doubtful = "gmm(x, 1, 1)"
    whole = gs.LinearIV.from_panel(formula.format(doubtful), data, "id", "year")
    model = gs.FMSC.from_panel(formula.format(f"suspect({doubtful})"), data, "id", "year")
    at_zero = np.asarray(whole.momcond([0.0, 0.0]))
    slopes = np.array([np.asarray(whole.momcond(own)) - at_zero for own in np.eye(2)])
    twin = gs.FMSC.from_moments(
        lambda p: at_zero + np.tensordot(p, slopes, 1),
        {"lag(y)": 0.5, "x": 1.0},
        suspect={"s": [9, 10, 11]},
    )
    fits = [
        own.fit(
            target="x", **({"cov_type": "cluster", "cov_kwds": {"groups": by}} if clustered else {})
        )
        for own, by in ((model, "state"), (twin, np.arange(240) // 3))
    ]
    for value, method, target, options in [
        (0.7, "ar", "x", {}),
        (0.7, "guided", "x", {}),
        (0.3, "clr", "lag(y)", {"bootstrap": 99}),
        (1.2, "clr", long_run, {}),
    ]:
        found, expected = (fit.robust_test(value, method, target, **options) for fit in fits)
        assert found.statistic == pytest.approx(expected.statistic, rel=1e-4)
        assert found.pvalue == pytest.approx(expected.pvalue, rel=1e-4)


def test_a_system_with_period_effects_has_the_set_of_a_slow_minimisation():
    formula = "y ~ [lag(y) + x ~ gmm(y, 2, 2) + gmm(x, 1, 1) + levels(y, 1)]"
    model = gs.LinearIV.from_panel(formula, panel(300, 5), "id", "year", time_effects=True)
    fit = model.fit()
    fixed = fit.params.index == "x"

    def objective(others, value):
        params = np.full(len(fixed), value)
        params[~fixed] = others
        rows = np.asarray(model.momcond(params))
        return rows.sum(axis=0) @ np.linalg.solve(rows.T @ rows, rows.sum(axis=0))

    ((_, end),) = fit.robust_conf_set(method="ar", target="x").intervals
    test = fit.robust_test(end, "ar", "x")
    assert test.pvalue == pytest.approx(0.05)
    least = optimize.minimize(objective, fit.params[~fixed], args=(end,)).fun
    assert test.statistic == pytest.approx(least, rel=1e-6)


def test_a_long_panel_is_tested_in_little_memory():
    formula = "y ~ [lag(y) + x ~ gmm(y, 2) + gmm(x, 2)]"
    fit = gs.LinearIV.from_panel(formula, panel(600, 14), "id", "year", time_effects=True).fit()
    tracemalloc.start()
    try:
        test = fit.robust_test(1, target="x")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert test.pvalue > 0.01
    # The joint covariance of its 168 moments and their derivatives would take 51 MB.
    assert peak < 20e6


def test_a_covariance_that_cannot_be_held_is_refused(monkeypatch):
    monkeypatch.setattr("gmmselect.moments.products._MAX_HELD", 36)
    x = np.random.default_rng(0).normal(size=(50, 4))
    with pytest.raises(gs.NotAvailableError, match=r"4 moments.*at most 3 moments"):
        gs.GMM.from_moments(lambda p: x - p[0], {"mean": 0.0}).fit().robust_test(0)
    assert (
        gs.GMM.from_moments(lambda p: x[:, :3] - p[0], {"m": 0.0}).fit().robust_test(0).pvalue > 0
    )
