"""The jackknife t of a target that spans a system's formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.panels import panel
from support.projections import Projections

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.errors.GmmSelectWarning")


@pytest.mark.parametrize("groups", ["firm", ["firm", "year"]])
def test_a_sum_over_like_equations_has_the_test_of_the_summed_outcome(groups):
    data = panel(units=6, periods=7, gaps=0.1)
    data["partly"] = data.w.where((data.c < 1) & (data.firm != "f002"))
    equations = {"whole": "v ~ a", "first": "y ~ a + partly", "second": "x ~ a + partly"}
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    system = gs.GMM.from_equations(equations, data).fit(estimator="one-step", **options)
    alone = gs.LinearIV.from_formula("I(y - 2 * x) ~ a + partly", data).fit(**options)
    assert alone.inference["a"] == "jackknife-t"

    found = system.derived({"sum": lambda b: b["first.a"] - 2 * b["second.a"] + 3}).loc["sum"]
    assert_allclose(found[["lower", "upper"]] - 3, alone.conf_int().loc["a"], rtol=1e-6)
    pvalue = system.t_test("first.a - 2 * second.a = 0").pvalue
    assert_allclose(pvalue, alone.pvalues["a"])


def test_a_weak_formula_keeps_its_targets_from_the_jackknife_t():
    equations = {"strong": "y ~ [x ~ I(a + b + c + v)]", "weak": "v ~ [e ~ w]", "ols": "x ~ a"}
    results = gs.GMM.from_equations(equations, panel()).fit()
    assert "jackknife-t" in str(results.t_test("strong.x - ols.a = 0"))
    assert "jackknife-t" not in str(results.t_test("weak.e - ols.a = 0"))


@pytest.mark.slow
def test_the_mean_response_is_covered_where_a_few_periods_have_the_large_shocks():
    design = Projections(horizons=4, burst=4)
    covered = [design.covers(design.fit(seed), np.full(4, 0.25)) for seed in range(60)]
    default, conventional = np.mean(covered, axis=0)
    assert default >= 0.9 > conventional
