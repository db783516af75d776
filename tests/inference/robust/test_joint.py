"""Joint tests and regions, against ivmodels and slow minimisations."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ivmodels.tests import anderson_rubin_test
from scipy import optimize, stats
from support import weak_functions
from support.joint_designs import TRUTH, fitted, pvalue, two_weak

import gmmselect as gs
from gmmselect.inference.default.joint import joint_test
from gmmselect.results.region import _refined

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

DATA, NULL = two_weak(0, strength=(30, 30, 30), spread=True), {"a": 1.1, "b": 0.8}
FIT, Z = fitted(DATA), DATA.filter(like="z").to_numpy()


def least_s(rows, start):
    def s(others):
        own = np.asarray(rows(others))
        return own.sum(axis=0) @ np.linalg.solve(own.T @ own, own.sum(axis=0))

    return optimize.minimize(s, start, method="Nelder-Mead", tol=1e-8).fun


@pytest.mark.parametrize("names", ["ab", "ca", "aw", "abc"])
def test_it_is_ivmodels_test(names):
    null = {name: 0.9 * (name != "c") for name in names}
    ours = fitted(DATA, "a + b + c", cov_type="nonrobust").robust_test(null)
    X = DATA[[name for name in names if name != "w"]].to_numpy()
    W = DATA[[name for name in "abc" if name not in names]].to_numpy()
    control = {"D" if "w" in names else "C": DATA[["w"]].to_numpy()}
    beta = np.array(list(null.values()))
    theirs = anderson_rubin_test(Z, X, DATA["y"].to_numpy(), beta, W=W, **control)
    assert (ours.statistic / ours.df, ours.pvalue) == pytest.approx(theirs, rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(200) // 4}},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 3, "time": DATA.index}},
    ],
)
@pytest.mark.parametrize("names", ["ab", "abc"])
def test_linear_moments_as_a_function_give_the_same_test(options, names):
    X, y = DATA[list(names)].to_numpy(), DATA.eval("y - 1 - w").to_numpy()
    start = dict.fromkeys(names, 0.0)
    function = gs.GMM.from_moments(lambda p: Z * (y - X @ p)[:, None], start).fit(**options)
    formula = f"I(y - 1 - w) ~ 0 + [{' + '.join(names)} ~ z0 + z1 + z2 + z3]"
    linear = gs.LinearIV.from_formula(formula, DATA).fit(**options)
    for more in [{}] if options else [{}, {"bootstrap": 99}]:
        found, expected = (fit.robust_test(NULL, "ar", **more) for fit in (function, linear))
        assert found.df == expected.df == 6 - len(names)
        assert found.statistic == pytest.approx(expected.statistic, rel=1e-5)
        assert found.pvalue == pytest.approx(expected.pvalue, rel=1e-4)


@pytest.mark.parametrize("null", [{"x": 0.4, "x2": 0.1}, {"x2": -0.2, "x": 0.7}])
def test_a_moment_functions_other_parameter_is_profiled_out(null):
    model = weak_functions.poisson(0, strength=20, second=20)
    least = least_s(lambda a: model.momcond([a[0], null["x"], null["x2"]]), [0.2])
    test = model.fit().robust_test(null)
    assert (test.statistic, test.pvalue) == pytest.approx((least, stats.chi2.sf(least, 3)), 1e-5)


def test_a_panels_period_effects_are_profiled_out():
    data = two_weak(1, nobs=600).assign(unit=np.arange(600) // 4, t=np.arange(600) % 4)
    formula = "y ~ [lag(y) + a ~ gmm(y, 2) + gmm(a, 2)]"
    model = gs.LinearIV.from_panel(formula, data, "unit", "t", time_effects=True)
    fit, null = model.fit(), pd.Series({"lag(y)": 0.1, "a": 1.5})
    rest = fit.params.drop(null.index)
    order = pd.Index([*null.index, *rest.index]).get_indexer(fit.params.index)
    least = least_s(lambda others: model.momcond(np.append(null, others)[order]), rest)
    assert fit.robust_test(null, "ar").statistic == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("constraints", [None, "p.a + p.b = 2"])
@pytest.mark.parametrize("residual", [False, True])
def test_a_systems_other_coefficients_are_profiled_out(residual, constraints):
    equations = {"p": "y ~ [a + b ~ z0 + z1 + z2 + z3]", "q": "w ~ [c ~ z2 + z3]"}
    name = "xb.c" if residual else "q.c"
    if residual:
        equations["q"] = gs.Residual("w - xb", "z2 + z3", xb="c")
    fit = gs.GMM.from_equations(equations, DATA, constraints=constraints).fit()
    y, a, b, c, w = DATA[list("yabcw")].to_numpy().T
    Zp = np.column_stack([np.ones(200), Z])

    def rows(others):
        p = y - others[0] - (1.2 if constraints else others[2]) * a - 0.8 * b
        return np.hstack([Zp * p[:, None], Zp[:, [0, 3, 4]] * (w - others[1] - 0.1 * c)[:, None]])

    test = fit.robust_test({"p.b": 0.8, name: 0.1})
    assert test.statistic == pytest.approx(least_s(rows, [1, 0, 1]), rel=1e-5)
    assert test.df == (6 if constraints else 5)
    if constraints:
        with pytest.raises(gs.GmmSelectError, match="unable to vary apart"):
            fit.robust_test({"p.a": 1, "p.b": 1})


def test_the_score_test_of_ols_is_the_textbook_one():
    fit = gs.LinearIV.from_formula("y ~ 0 + a + b", DATA).fit()
    scores = DATA[["a", "b"]].to_numpy() * DATA.eval("y - 1.1 * a - 0.8 * b").to_numpy()[:, None]
    expected = scores.sum(axis=0) @ np.linalg.solve(scores.T @ scores, scores.sum(axis=0))
    test = fit.robust_test(NULL)
    assert test.statistic == pytest.approx(expected)
    assert test.pvalue == pytest.approx(stats.beta.sf(expected / 200, 1, 99))


def test_the_least_joint_score_is_one_parameters_own():
    fit = fitted(two_weak(0, k=12, strength=(30, 30, 30)), "a + b + c")
    assert fit.robust_test(NULL).name == "Jackknife score test of a = 1.1, b = 0.8"
    least = optimize.minimize_scalar(lambda b: fit.robust_test(NULL | {"b": b}).statistic, (0.9, 1))
    assert least.fun == pytest.approx(fit.robust_test(1.1, "score", "a").statistic, rel=1e-5)


def test_after_a_choice_it_rests_on_the_baseline_or_on_the_union():
    chosen = gs.FMSC.from_formula("y ~ w + [a + b ~ z0 + z1 + z2 + z3 + suspect(c)]", DATA)
    assert chosen.fit(target="a").robust_test(NULL).pvalue == pytest.approx(
        FIT.robust_test(NULL).pvalue
    )
    formula = "y ~ w + [a + b ~ suspect(z0 + z1 + z2 + z3, each=True)]"
    union = gs.MomentSelection.from_formula(formula, DATA, left_out="drop").fit()
    sets = [DATA, *(DATA.drop(columns=f"z{j}") for j in range(4))]
    expected = max(fitted(own).robust_test(NULL).pvalue for own in sets)
    assert union.robust_test(NULL).pvalue == pytest.approx(expected)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(-6, 6), st.floats(-3, 3), st.sampled_from(["ar", "score"]))
def test_units_order_and_mixing_of_regressors_have_no_effect(power, mix, method):
    scale = 10**power
    other = fitted(DATA.assign(a=scale * DATA["a"], b=DATA["b"] + mix * DATA["a"]))
    null = {"b": NULL["b"], "a": (NULL["a"] - mix * NULL["b"]) / scale}
    expected = FIT.robust_test(NULL, method).pvalue
    assert other.robust_test(null, method).pvalue == pytest.approx(expected, rel=1e-6)


def test_one_name_is_the_test_of_that_target():
    assert FIT.robust_test({"b": 0.8}) == FIT.robust_test(0.8, target="b")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FIT.robust_test({"a": 0, "bb": 1}), "bb"),
        (lambda: FIT.robust_test({"a": 0, "b": np.nan}), "finite number"),
        (lambda: FIT.robust_test({}), "finite number"),
        (lambda: FIT.robust_test(NULL, target="a"), "target"),
        (lambda: FIT.robust_test(NULL, "clr"), "Choose from: ar, score"),
        (lambda: FIT.robust_test(NULL, seed=1), "bootstrap="),
        (lambda: FIT.plot_region("a", "a"), "different parameters"),
        (lambda: FIT.plot_region("a", "b", limits=(0, 1)), "a range for each axis"),
    ],
)
def test_slips_are_refused(call, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        call()


def drawn(fit, x="a", y="b", **options):
    """The plot's remark, and the points on its region's edge."""
    ax = fit.plot_region(x, y, **options).axes[0]
    plt.close("all")
    edge = ax.collections[-1].get_paths()[0].vertices if ax.collections else np.empty((0, 2))
    return ax.get_title("right"), edge


@pytest.mark.parametrize("method", ["ar", "score"])
def test_the_regions_edge_has_the_level_and_the_shadows_ends(method):
    remark, edge = drawn(FIT, alpha=0.1, method=method)
    test = joint_test(FIT.record, ["a", "b"], method, "score")
    assert remark == ""
    np.testing.assert_allclose(test.pvalues(edge), 0.1, atol=1e-3)
    ends = np.column_stack([edge.min(axis=0), edge.max(axis=0)])
    np.testing.assert_allclose(np.reshape(test.shadows(0.1), (2, 2)), ends, atol=1e-3)


def test_the_plot_says_what_it_cannot_show():
    assert drawn(fitted(two_weak(0, strength=(0, 0, 0))))[0] == "The region is unbounded in a and b"
    assert drawn(FIT, limits=((1, 2), (0, 2)))[0] == "The region reaches beyond the plot"
    remark, edge = drawn(fitted(DATA.assign(y=DATA.eval("y + 3 * (z0 - z1 + z2 - z3)"))))
    assert (remark, len(edge)) == ("The region is empty: the data reject the moments", 0)


def test_the_grid_finds_a_thin_strip_and_a_far_piece():
    def margin(points):
        x, y = points.T
        return np.maximum(0.003 - abs(y - 0.37 * x - 0.11), 0.01 - np.hypot(x - 0.21, y - 0.83))

    found = _refined(margin, [np.array([[0, 1]]), np.array([[0.11, 0.48], [0.82, 0.84]])], 1e5)
    points = np.indices(found.shape).reshape(2, -1).T / (len(found) - 1)
    np.testing.assert_array_equal(found.ravel() > 1e-12, margin(points) > 1e-12)


def test_a_point_beyond_the_bounds_is_refused_and_drawn_grey(monkeypatch):
    monkeypatch.setattr("gmmselect.results.region._FINEST", 16)
    X, y = DATA[["a", "b"]].to_numpy(), DATA.eval("y - 1 - w").to_numpy()
    model = gs.GMM.from_moments(lambda p: Z * (y - X @ p)[:, None], TRUTH, bounds={"a": (0, 2)})
    with pytest.raises(gs.NotAvailableError, match="breaks the bounds"):
        model.fit().robust_test({"a": -1, "b": 1})
    ax = model.fit().plot_region("a", "b", limits=((-1, 2), (0, 2))).axes[0]
    plt.close("all")
    assert ax.get_legend_handles_labels()[1] == ["95% region (AR)", "Cannot be tested", "Estimate"]
    assert drawn(FIT, limits=((-900, 1000), (-900, 1000)))[0].endswith("too thin to show")


def test_swamped_moments_are_noted():
    fit = weak_functions.poisson(0, strength=50).fit()
    assert fit.robust_test({"const": 0.2, "x": 0.5}).note == ""
    assert "swamp" in fit.robust_test({"const": 0.2, "x": 6}).note


@pytest.mark.slow
@pytest.mark.parametrize("design", [{"spread": True}, {"clusters": 20}, {"memory": 0.5}])
def test_its_size_with_two_weak_parameters(design):
    rejected = sum(pvalue(seed, **design) <= 0.05 for seed in range(150))
    assert 1 <= rejected <= stats.binom.ppf(0.95, 150, 0.05)
