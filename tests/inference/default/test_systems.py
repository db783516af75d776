"""The default tests of a system of equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support.grid import designs
from support.grid.cells import iv_poisson, market

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")


def draw(demand_f, supply_f, n=400, **options):
    return designs.market(np.random.default_rng(3), demand_f, supply_f, n, **options)


def assert_same_tests(system, name, alone):
    own = [f"{name}.{param}" for param in alone.params.index]
    assert list(system.inference[own]) == list(alone.inference)
    assert_allclose(system.pvalues[own], alone.pvalues, rtol=1e-6)
    assert_allclose(system.conf_int().loc[own], alone.conf_int(), rtol=1e-6)


@pytest.mark.parametrize(
    ("declared", "options"),
    [
        ({}, {}),
        ({"weights": "weight"}, {"inference": "ar"}),
        ({"unit": "group"}, {}),
        ({"time": "period"}, {}),
    ],
)
def test_a_formula_gets_the_tests_that_it_has_alone_on_its_own_rows(declared, options):
    data, rows = draw(30, 2), np.arange(400)
    data = data.assign(weight=1 + rows % 3, group=rows // 8, period=rows)
    data.loc[rows % 7 == 0, "w"] = np.nan
    system = gs.GMM.from_equations(market(), data, **declared).fit(**options)
    alone = gs.LinearIV.from_formula(market()["demand"], data, **declared).fit(**options)
    assert_same_tests(system, "demand", alone)


def test_a_function_of_one_formula_and_a_named_method_stay_with_that_formula():
    data = draw(30, 2)
    system = gs.GMM.from_equations(market(), data).fit()
    alone = gs.LinearIV.from_formula(market()["demand"], data).fit()
    for method in (None, "ar", "score"):
        found = system.robust_test(-0.4, method, lambda b: b["demand.w"] / b["demand.p"])
        expected = alone.robust_test(-0.4, method, lambda b: b["w"] / b["p"])
        assert found.pvalue == pytest.approx(expected.pvalue, rel=1e-5)


@pytest.mark.parametrize("supply_f", [900, 2])
def test_the_systems_own_estimate_is_tested_only_if_every_equation_is_strong(supply_f):
    data = draw(900, supply_f, n=1500)
    model = gs.GMM.from_equations(market(), data)
    alone = gs.LinearIV.from_formula(market()["demand"], data).fit().conf_int().loc["p"]
    whole = model.fit(inference="conventional").conf_int().loc["demand.p"]
    assert not np.allclose(alone, whole, rtol=1e-6)
    results, expected = model.fit(), whole if supply_f > 2 else alone
    assert_allclose(results.conf_int().loc["demand.p"], expected)
    assert_allclose(results.t_test("demand.p = 0").conf_int()[0], expected)
    assert ("Own equation" in str(results.interval_table(target="demand.p"))) == (supply_f == 2)


def test_a_target_across_equations_gets_the_least_objective_of_the_stacked_moments():
    data = draw(20, 20).assign(one=1.0)
    results = gs.GMM.from_equations(market(), data).fit()
    X, W = data[["one", "w", "d1", "d2"]].to_numpy(), data[["one", "s1", "s2"]].to_numpy()
    Z, V = np.c_[X, data[["s1", "s2"]]], np.c_[W, data[["d1", "d2"]]]
    q, p = data["q"].to_numpy(), data["p"].to_numpy()

    def whitened(b):
        u, v = q - b[0] * p - X @ b[1:5], q - (0.3 - b[0]) * p - W @ b[5:]
        rows = np.c_[Z * u[:, None], V * v[:, None]]
        return np.linalg.solve(np.linalg.cholesky(rows.T @ rows), rows.sum(axis=0))

    least = 2 * optimize.least_squares(whitened, np.r_[-1.0, np.zeros(7)]).cost
    test = results.robust_test(0.3, "ar", {"demand.p": 1, "supply.p": 1})
    assert test.pvalue == pytest.approx(stats.chi2.sf(least, 3), rel=1e-4)


def test_after_a_choice_each_formula_rests_on_its_baseline():
    data = draw(30, 30, bias=3, shifters=3)
    results = gs.MomentSelection.from_equations(market("s1 + s2 + suspect(s3)", 3), data).fit()
    baseline = gs.LinearIV.from_formula(market("s1 + s2", 3)["demand"], data).fit()
    assert_same_tests(results, "demand", baseline)
    assert "each equation's own baseline instruments" in " ".join(str(results.summary()).split())


def test_only_a_formula_without_a_baseline_needs_the_union():
    data, stated = draw(60, 60, shifters=3), market("suspect(s1 + s2 + s3, each=True)", 3)
    results = gs.MomentSelection.from_equations(stated, data).fit()
    assert_same_tests(results, "supply", gs.LinearIV.from_formula(stated["supply"], data).fit())
    assert results.inference["demand.p"] == "union"
    pairs = [market(pair, 3)["demand"] for pair in ("s1 + s2", "s1 + s3", "s2 + s3")]
    ends = [gs.LinearIV.from_formula(own, data).fit().conf_int().loc["p"] for own in pairs]
    assert_allclose(results.conf_int().loc["demand.p"], [np.min(ends), np.max(ends)], rtol=1e-6)


def test_strength_is_that_of_each_formulas_own_first_stage():
    data = draw(60, 2)
    with pytest.warns(gs.WeakInstrumentWarning, match=r"F is [\d.]+ for supply\.p \(HC0\), below"):
        table = gs.GMM.from_equations(market(), data).fit().weak_identification(tau=0.2)
    assert list(table.index) == ["demand.p", "supply.p"]
    for name, formula in market().items():
        alone = gs.LinearIV.from_formula(formula, data).fit().weak_identification(tau=0.2)
        assert_allclose(
            *(own.astype(float) for own in (table.loc[f"{name}.p"], alone.loc["p", table.columns]))
        )


def test_with_few_clusters_a_sum_across_equations_adds_the_ends_of_its_terms():
    data, groups = (
        draw(40, 200),
        {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(400) // 20}},
    )
    results = gs.GMM.from_equations(market(), data).fit(estimator="one-step", **groups)
    demand, supply = (
        gs.LinearIV.from_formula(formula, data).fit(**groups).conf_int(0.025).loc["p"].to_numpy()
        for formula in market().values()
    )
    ends = demand - 2 * supply[::-1]
    assert_allclose(results.t_test("demand.p = 2 * supply.p").conf_int()[0], ends)
    test = results.t_test(f"demand.p - 2 * supply.p = {ends[1]:.12f}")
    assert test.pvalue == pytest.approx(0.05, rel=1e-4)
    assert "bonferroni" in str(test)


def test_a_residuals_controls_do_not_raise_the_bar_for_the_conventional_test():
    data = designs.counts_with_controls(np.random.default_rng(0), 2000, 5000)
    results = iv_poisson(10)(data.assign(w1=1.0 * (data.index % 50 == 0)))
    assert results.weak_identification().loc["xb.w1", "f"] < 250
    assert results.t_test("xb.x = 0").pvalue == pytest.approx(
        2 * stats.norm.sf(results.params["xb.x"] / results.bse["xb.x"]), rel=1e-6, abs=0
    )
