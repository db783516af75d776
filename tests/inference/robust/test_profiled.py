"""Function targets and moment functions, against the linear sets and a slow minimisation."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support.grid.designs import euler, poisson
from support.weak_designs import WeakBaseline, exponential_model

import gmmselect as gs
from gmmselect.moments.function.moments import FunctionMoments

STRONG, WEAK = WeakBaseline(300, 30).fit(0), WeakBaseline(300, 1).fit(3)
DESIGN = WeakBaseline(300, 30, heteroskedastic=True, clusters=60, endogenous=2)
FRAME = pd.DataFrame(DESIGN.arrays(np.random.default_rng(0)))
X, Z = FRAME[["x", "x2"]].to_numpy(), FRAME[["z1", "z2", "z3", "z4", "s"]].to_numpy()
Y = FRAME["y"].to_numpy() - 1


def linear_moments(params):
    return Z * (Y - X @ params)[:, None]


def both_ways(**options):
    function = gs.FMSC.from_moments(linear_moments, {"x": 0.0, "x2": 0.0}, suspect={"s": [4]})
    formula = "I(y - 1) ~ 0 + [x + x2 ~ z1 + z2 + z3 + z4 + suspect(s)]"
    return (m.fit(target="x", **options) for m in (function, gs.FMSC.from_formula(formula, FRAME)))


def ends(found):
    return np.ravel(found.intervals)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "cluster", "cov_kwds": {"groups": FRAME["group"].to_numpy()}},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 3, "time": FRAME.index}},
    ],
)
def test_linear_moments_as_a_function_give_the_linear_tests(options):
    function, linear = both_ways(**options)
    for method in ("ar", "clr", "guided"):
        for value in (0.2, 0.6):
            expected = linear.robust_test(value, method).pvalue
            assert function.robust_test(value, method).pvalue == pytest.approx(expected, rel=1e-4)
    if not options:
        assert ends(function.robust_conf_set()) == pytest.approx(ends(linear.robust_conf_set()))
        drawn = (fit.robust_test(0.6, bootstrap=199).pvalue for fit in (function, linear))
        assert next(drawn) == next(drawn)


def test_ar_is_the_least_continuously_updated_objective_on_the_level_set():
    def objective(denominator, ratio):
        rows = linear_moments(np.array([ratio * denominator, denominator]))[:, :4]
        return rows.sum(axis=0) @ np.linalg.solve(rows.T @ rows, rows.sum(axis=0))

    for results in both_ways():
        for ratio in (-0.9, -0.4, 0.1):
            least = optimize.minimize_scalar(objective, bounds=(-2, -0.1), args=(ratio,)).fun
            test = results.robust_test(ratio, "ar", lambda p: p["x"] / p["x2"])
            assert test.statistic == pytest.approx(least, rel=1e-6)


def test_a_linear_function_of_a_control_and_the_regressor_is_that_linear_target():
    for method, value in (("clr", 2.3), ("guided", 2.6)):
        expected = STRONG.robust_test(value, method, {"x": 1, "w": 2})
        test = STRONG.robust_test(value, method, lambda p: p["x"] + 2 * p["w"])
        assert 0.01 < test.pvalue == pytest.approx(expected.pvalue, rel=1e-5)


def test_a_function_of_one_parameter_has_the_image_of_its_set():
    low, high = ends(STRONG.robust_conf_set())
    inside = 0.3 * low + 0.7 * high
    cases = [
        (np.exp, [np.exp(low), np.exp(high)]),
        (lambda b: (b - inside) ** 2, [0, (low - inside) ** 2]),
        (lambda b: 1 / (b - inside), [-np.inf, 1 / (low - inside), 1 / (high - inside), np.inf]),
        (lambda b: np.log(inside - b), [-np.inf, np.log(inside - low)]),
    ]
    for function, expected in cases:
        found = STRONG.robust_conf_set(target=lambda p, f=function: f(p["x"]))
        assert ends(found) == pytest.approx(expected, abs=1e-9)
    test = STRONG.robust_test(np.exp(low), target=lambda p: np.exp(p["x"]))
    assert test.pvalue == pytest.approx(0.05)
    assert STRONG.robust_test(-1, target=lambda p: np.exp(p["x"])).pvalue == 0


def test_the_two_ends_of_a_weak_set_meet_in_its_reciprocal():
    _, left, right, _ = ends(WEAK.robust_conf_set())
    pole = (left + right) / 2
    found = WEAK.robust_conf_set(target=lambda p: 1 / (p["x"] - pole))
    assert ends(found) == pytest.approx([1 / (left - pole), 1 / (right - pole)])


def test_a_moment_functions_set_is_its_test_inverted_and_keeps_to_its_bounds():
    strong = exponential_model(100, 500, 100).fit(target="b")
    found, conventional = strong.robust_conf_set(), strong.candidate("Baseline").conf_int().loc["b"]
    assert ends(found) == pytest.approx(conventional, abs=0.02)
    assert [strong.robust_test(end).pvalue for end in ends(found)] == pytest.approx([0.05] * 2)
    # One row carries most of the variance here, so the statistic itself is small.
    far = strong.robust_test(2.99)
    assert far.pvalue < 1e-4
    assert "a few rows swamp" in str(far)
    weak = exponential_model(2, 1000, 0.5).fit(target="b")
    assert weak.robust_conf_set().lower == -2
    with pytest.raises(gs.NotAvailableError, match="cannot be tested at -3"):
        weak.robust_test(-3)


def test_a_search_that_leaves_the_functions_domain_says_so():
    x = np.random.default_rng(0).normal(0.1, 1, (200, 1))
    results = gs.GMM.from_moments(lambda p: x - np.sqrt(p[0]), {"square": 0.02}).fit()
    with pytest.warns(gs.GmmSelectWarning, match="cannot be computed beyond square"):
        assert results.robust_conf_set().lower == -np.inf


def test_moments_with_rows_never_have_their_derivative_taken_as_known(monkeypatch):
    function = next(both_ways())
    monkeypatch.delattr(FunctionMoments, "contributions_at")
    with pytest.raises(NotImplementedError, match="FunctionMoments must define contributions_at"):
        function.robust_conf_set()


def test_a_moment_function_whose_data_changed_is_refused():
    x = np.random.default_rng(0).normal(size=(50, 1))
    results = gs.GMM.from_moments(lambda p: x - p[0], {"mean": 0.0}).fit()
    x += 1
    with pytest.raises(gs.DataError, match="its data changed"):
        results.robust_conf_set(method="clr")
    with pytest.raises(gs.NotAvailableError, match="its data changed"):
        results.robust_conf_set()


@pytest.mark.parametrize("discount", [0.002, 0.0025])
def test_a_search_leaves_the_plateau_of_an_euler_equation(discount):
    moments = euler(np.random.default_rng(2))

    def objective(aversion):
        rows = moments([discount, aversion])
        return rows.sum(axis=0) @ np.linalg.solve(rows.T @ rows, rows.sum(axis=0))

    least = optimize.minimize_scalar(objective, bounds=(-170, -130)).fun
    results = gs.GMM.from_moments(moments, {"discount": 1.0, "aversion": 1.0}).fit()
    found = results.robust_test(discount, target="discount", method="ar")
    assert found.statistic == pytest.approx(least, rel=1e-6)


def test_a_weak_functions_summary_takes_few_calls_and_further_levels_fewer():
    moments, calls = poisson(np.random.default_rng(0), 5, n=2000), []

    def counted(params):
        calls.append(params)
        return moments(params)

    results = gs.GMM.from_moments(counted, {"a": 0.0, "b": 0.0}).fit()
    in_fit = len(calls)
    str(results.summary())
    in_summary = len(calls)
    results.conf_int(alpha=0.1)
    assert in_summary < 30 * in_fit
    assert len(calls) - in_summary < in_summary / 2
