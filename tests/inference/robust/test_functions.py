"""Tests of a function of several parameters, and of a moment function, against slower roads."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.weak_functions import euler
from threadpoolctl import threadpool_info, threadpool_limits

import gmmselect as gs
from gmmselect.inference.robust import problem
from gmmselect.inference.robust.restricted_estimates import RestrictedEstimates
from gmmselect.results import pvalue_curves


def fitted(target, **options):
    rng = np.random.default_rng(0)
    z, (u, v, w) = rng.normal(size=(200, 4)), rng.normal(size=(3, 200))
    x = z @ [0.3, 0.3, 0.2, 0.4] + 0.6 * u + v
    data = pd.DataFrame(z, columns=list("abcd")).assign(x=x, w=w, y=1 + 0.5 * x + 0.4 * w + u)
    model = gs.FMSC.from_formula("y ~ w + [x ~ a + b + c + suspect(d)]", data)
    return model.fit(target=target, **options)


def product(p):
    return p["x"] * np.exp(p["w"])


@pytest.mark.parametrize("options", [{}, {"form": "wald"}, {"bootstrap": 99}])
@pytest.mark.parametrize("ratio", [lambda p: p["x"] / (1 - p["w"]), lambda p: -p["w"] / p["x"]])
def test_a_ratios_linear_restriction_gives_what_a_search_of_its_level_set_does(
    ratio, options, monkeypatch
):
    def tests():
        results = fitted(ratio)
        found = [results.robust_test(value, "guided", **options) for value in (-0.6, 0.3, 1.2)]
        return [(test.statistic, test.pvalue) for test in found]

    with monkeypatch.context() as patch:
        patch.delattr(problem, "RestrictedEstimates")
        quick = tests()
    monkeypatch.setattr(problem, "as_ratio", lambda *_: None)
    np.testing.assert_allclose(quick, tests(), rtol=1e-4)


def test_a_table_searches_once_and_has_each_methods_own_set(monkeypatch):
    searches = []
    monkeypatch.setattr(
        problem, "RestrictedEstimates", lambda *own: searches.append(1) or RestrictedEstimates(*own)
    )
    results = fitted(product)
    table = str(results.interval_table(digits=6))
    assert len(searches) == 1
    for method in ("clr", "guided"):
        ((low, high),) = results.robust_conf_set(method=method).intervals
        assert f"{low:.6f}" in table
        assert f"{high:.6f}" in table


def test_a_searched_curve_has_fewer_points_and_the_same_shape(monkeypatch):
    def curve():
        return euler(0).fit().plot_pvalues(method="clr", target="gamma").axes[0].lines[0].get_data()

    values, pvalues = curve()
    monkeypatch.setattr(pvalue_curves, "_STRIDE", 1)
    every, exact = curve()
    assert len(values) < len(every) / 3
    np.testing.assert_allclose(pvalues, exact[np.isin(every, values)], rtol=1e-12)
    np.testing.assert_allclose(np.interp(every, values, pvalues), exact, atol=0.004)


@pytest.mark.filterwarnings("ignore::gmmselect.WeakInstrumentWarning")
def test_a_parameter_without_effect_under_the_null_takes_no_degree_of_freedom():
    rng = np.random.default_rng(1)
    x, e = rng.normal(size=(2, 300))
    y, z = 0.12 * np.exp(0.5 * x) + e, np.column_stack([np.ones(300), x, np.abs(x)])
    model = gs.GMM.from_moments(
        lambda p: z * (y - p[0] * np.exp(p[1] * x))[:, None], {"a": 0.1, "b": 0.5}
    )
    rows = z * y[:, None]
    expected = rows.sum(axis=0) @ np.linalg.solve(rows.T @ rows, rows.sum(axis=0))
    results = model.fit()
    assert results.pvalues["a"] < 0.05
    assert 0 not in results.robust_conf_set(target="a")
    test = results.robust_test(0, "ar", "a")
    assert test.statistic == pytest.approx(expected)
    assert test.pvalue == pytest.approx(stats.chi2.sf(expected, 3))


@pytest.mark.parametrize(("seed", "persistence", "holds_zero"), [(1, 0.1, True), (0, 0.6, False)])
def test_the_pvalue_of_a_discount_factor_of_zero_agrees_with_its_set(seed, persistence, holds_zero):
    results = euler(seed, persistence=persistence).fit()
    assert (0 in results.robust_conf_set(target="delta")) == holds_zero
    assert (results.pvalues["delta"] > 0.05) == holds_zero


def test_a_default_set_is_computed_on_one_thread(monkeypatch):
    seen, pieces = set(), problem.RobustProblem.pieces

    def watched(self, alpha):
        seen.update(pool["num_threads"] for pool in threadpool_info())
        return pieces(self, alpha)

    monkeypatch.setattr(problem.RobustProblem, "pieces", watched)
    with threadpool_limits(2):
        fitted("x").conf_int()
    assert seen == {1}
