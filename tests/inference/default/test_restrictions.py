"""`wald_test`, and the joint tests of a system that leave out its other equations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from support.projections import Projections
from support.restrictions import horizons, regression, textbook_pvalue

import gmmselect as gs


def test_the_jackknife_f_is_hotellings_test_on_refits_without_each_cluster():
    """Means of equal clusters: the textbook T² on G − 1 degrees of freedom is exact."""
    values, g = np.random.default_rng(0).normal(size=(35, 3)), np.arange(35) // 5
    data = pd.DataFrame(values, columns=list("abc")).assign(g=g)
    model = gs.GMM.from_equations({name: f"{name} ~ 1" for name in "abc"}, data)
    results = model.fit(cov_type="cluster", cov_kwds={"groups": "g"})
    means = data.groupby("g")[["a", "b"]].mean()
    gap = means.mean() - [0.3, 0]
    ratio = 7 * gap @ np.linalg.solve(means.cov(), gap) * 5 / (6 * 2)

    found = results.f_test("a.Intercept = 0.3, b.Intercept = 0")
    assert (found.inference, found.df_num) == ("jackknife-f", 2)
    assert (found.fvalue, found.df_denom) == pytest.approx((ratio, 5))
    assert found.pvalue == pytest.approx(stats.f.sf(ratio, 2, 5))
    assert f"F(2, 5) = {ratio:.4g}" in str(found)
    joint = results.robust_test({"a.Intercept": 0.3, "b.Intercept": 0})
    assert joint.pvalue == pytest.approx(found.pvalue)


@pytest.mark.parametrize("design", [{"nobs": 60}, {"memory": 0.3, "nobs": 600}])
def test_an_f_test_does_not_depend_on_how_the_null_is_written(design):
    results, _ = regression(1, **design)
    one, other = results.wald_test("w0 = 0, w1 = 0"), results.wald_test("w0 = w1, w0 + w1 = 0")
    assert one.pvalue == pytest.approx(stats.f.sf(one.fvalue, one.df_num, one.df_denom))
    assert one.statistic == pytest.approx(other.statistic, rel=0.1 if "memory" in design else 1e-8)


def test_one_restriction_has_the_p_value_of_the_summary():
    results, _ = regression(0, strength=0.1)
    assert results.wald_test("w0 = 0").pvalue == pytest.approx(results.pvalues["w0"])


def test_walds_test_stays_where_it_holds():
    results, null = regression(0, nobs=3000)
    assert results.wald_test(null).pvalue == pytest.approx(textbook_pvalue(results, null))
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 3)), columns=list("yab"))
    ours = gs.LinearIV.from_formula("y ~ a + b", data).fit(cov_type="nonrobust")
    exact = sm.OLS.from_formula("y ~ a + b", data).fit().f_pvalue
    assert ours.f_test("a = 0, b = 0").pvalue == pytest.approx(exact)


def test_many_horizons_get_bonferronis_bound():
    results, null = horizons(0)
    found = results.wald_test(null)
    assert found.inference == "bonferroni"
    assert found.pvalue == pytest.approx(8 * results.t_test(null).pvalue.min())
    assert results.robust_test(Projections().truth).pvalue == pytest.approx(found.pvalue)


@pytest.mark.parametrize(("burst", "label"), [(1, "Jackknife F"), (9, "Bonferroni")])
def test_a_region_needs_no_covariance_of_a_large_systems_moments(burst, label):
    results = Projections(horizons=30, burst=burst).fit(0)
    (ax,) = results.plot_region("h1.x", "h2.x").axes
    legend = ax.get_legend() or ax.figure.legends[0]
    assert f"95% region ({label})" in [text.get_text() for text in legend.get_texts()]
    assert results.robust_test({"h1.x": ax.get_xlim()[1], "h2.x": 0.64}).pvalue < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("design", [{"memory": 0.9}, {"clusters": 20}])
def test_a_true_null_is_seldom_rejected_with_few_pieces(design):
    samples = [regression(seed, **design) for seed in range(60)]
    assert sum(results.wald_test(null).pvalue < 0.05 for results, null in samples) <= 6
    assert sum(textbook_pvalue(*sample) < 0.05 for sample in samples) >= 10


def test_a_named_method_serves_one_formula_and_says_what_to_do_across_them():
    results = Projections(horizons=2).fit(0)
    assert "score" in results.robust_test({"h1.x": 1, "h1.Intercept": 0}, "score").name
    assert results.robust_test({"h1.x": 0, "h2.x": 0}, "ar").name.startswith("AR")
    with pytest.raises(gs.NotAvailableError, match="Leave it out"):
        results.robust_test({"h1.x": 0, "h2.x": 0}, "score")


def test_a_series_without_instruments_has_one_joint_test():
    results, null = regression(0, memory=0.5, q=2)
    assert results.robust_test({"w0": 0, "w1": 0}).pvalue == results.wald_test(null).pvalue
