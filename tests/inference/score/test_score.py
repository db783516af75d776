"""The jackknife score test against known values, its slow formula, and its own sets."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels.datasets import card
from scipy import optimize, stats
from support.automobiles import FORMULAS
from support.slow_score import SlowScore

import gmmselect as gs
from gmmselect.inference.score import score_tests
from gmmselect.inference.score.statistic import _positive_part, statistic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
Z = ["z0", "z1", "z2", "z3"]
ONE = "y ~ w + [x ~ z0 + z1 + z2 + z3]"
TWO = "y ~ w + [x + x2 ~ z0 + z1 + z2 + z3]"


def sample(seed=0, n=150, strength=0.5, judges=12):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.standard_normal((n, 5)), columns=[*Z, "w"])
    for name, size in {"g": 15, "h": 10, "cell": 6, "year": 4, "judge": judges}.items():
        data[name] = rng.permutation(n) % size
    u, v, v2 = rng.standard_normal((3, n))
    data["x"] = strength * (data.z0 + data.z1 + np.cos(data.judge)) + data.w + v + u
    data["x2"] = strength * (data.z2 - data.z1 + np.sin(data.judge)) + v2 - u
    data["y"] = 1 + data.x + data.w + u * (1 + data.z0.abs())
    return data.assign(weight=rng.uniform(0.5, 2, n), row=np.arange(n))


def clustered(groups):
    return {} if groups is None else {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


def scored(results, target, blocks=None):
    fit = results.record
    blocks = np.ones(len(fit.moments.block_names), dtype=bool) if blocks is None else blocks
    return score_tests(fit.moments, blocks, fit.specification.targets(target))[0]


def at(test, value):
    return test.test(np.array([value]))[0][0]


def slow(data, endogenous=("x",), instruments=Z, absorb=(), groups=None, weighted=False):
    root = np.sqrt(data[["weight"]].to_numpy()) if weighted else np.ones((len(data), 1))
    effects = [pd.get_dummies(data[name]) for name in absorb] or [np.ones(len(data))]
    z = pd.get_dummies(data.judge) if instruments == "judge" else data[instruments]
    y, x, w, z = (
        root * np.column_stack(part)
        for part in ([data.y], [data[list(endogenous)]], [data.w, *effects], [z])
    )
    return SlowScore(y[:, 0], x, w, z, None if groups is None else data[groups])


def least(function):
    """Over the whole line."""
    angles = np.linspace(-1.57, 1.57, 120)
    j = np.argmin([function(np.tan(angle)) for angle in angles])
    bounds = angles[j] - 0.03, angles[j] + 0.03
    options = {"xatol": 1e-9}
    return optimize.minimize_scalar(
        lambda a: function(np.tan(a)), bounds=bounds, options=options
    ).fun


@pytest.mark.parametrize(
    ("groups", "estimate", "pvalue", "ends"),
    [
        (None, -0.13711264, 9.71154e-29, (-0.161961, -0.114951)),
        ("market", -0.14204123, 9.72094e-05, (-0.241989, -0.079273)),
        ("firm", -0.09491209, 0.189684, (-0.374974, 0.264192)),
    ],
)
def test_automobiles(automobiles, groups, estimate, pvalue, ends):
    results = gs.LinearIV.from_formula(FORMULAS["original"], automobiles).fit(**clustered(groups))
    assert scored(results, "price").estimate == pytest.approx(estimate, abs=1e-8)
    assert results.robust_test(0, "score").pvalue == pytest.approx(pvalue, rel=1e-5, abs=0)
    assert results.robust_conf_set(method="score").intervals == [pytest.approx(ends, abs=1e-6)]


def test_returns_to_schooling():
    formula = "lwage ~ exper + expersq + black + smsa + south + [educ ~ nearc2 + nearc4]"
    results = gs.LinearIV.from_formula(formula, card.load()).fit()
    assert scored(results, "educ").estimate == pytest.approx(0.17144799, abs=1e-8)
    assert results.robust_test(0, "score").pvalue == pytest.approx(0.000998927, rel=1e-5)
    found = results.robust_conf_set(method="score").intervals
    assert found == [pytest.approx((0.075753, 0.345636), abs=1e-6)]


@pytest.mark.parametrize("groups", [None, "g", "pair"])
@pytest.mark.parametrize("absorb", [(), ("cell", "year"), ("g",)])
@pytest.mark.parametrize("instruments", [Z, "judge"])
def test_joint_statistic_is_the_slow_formulas(groups, absorb, instruments):
    data = sample(n=240, strength=0.2, judges=40).assign(pair=lambda d: d.row // 2)
    terms = "C(judge)" if instruments == "judge" else " + ".join(Z)
    model = gs.LinearIV.from_formula(
        f"y ~ w + [x + x2 ~ {terms}]", data, weights="weight", absorb=list(absorb) or None
    )
    moments = model.fit(**clustered(groups)).record.moments
    rows = np.eye(len(moments.param_names))[
        [moments.param_names.index(n) for n in ("x", "x2", "w")]
    ]
    (forms,) = moments.score_forms(np.zeros(0, dtype=bool), [rows])
    reference = slow(data, ("x", "x2"), instruments, absorb, groups, weighted=True)
    for values in ([1.0, 0, 1], [-2.0, 3, 0], [4.0, 1, -1]):
        point = np.linalg.solve(np.vstack([forms.quantities, np.eye(4)[-1]]), [*values, 1])
        expected = reference.statistic(values[:2], 0, values[2])
        assert statistic(forms, point) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("strength", "groups"), [(0.5, None), (0.05, None), (0.2, "g")])
def test_other_coefficients_are_profiled_out(strength, groups):
    data = sample(1, 80, strength)
    one, two = (gs.LinearIV.from_formula(f, data).fit(**clustered(groups)) for f in (ONE, TWO))
    single, double = slow(data, groups=groups), slow(data, ("x", "x2"), groups=groups)
    for results, target, function in (
        (one, "w", lambda b: single.statistic(b, 0, 3)),
        (one, {"w": 1, "x": 2}, lambda b: single.statistic(b, 0, 3 - 2 * b)),
        (two, "x", lambda b: double.statistic([3, b])),
        (two, {"x": 1, "x2": -1}, lambda b: double.statistic([3 + b, b])),
        (two, lambda p: p["x2"] / p["x"], lambda b: double.statistic([b, 3 * b])),
    ):
        assert at(scored(results, target), 3) == pytest.approx(least(function), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("groups", [None, "g", ["g", "h"]])
@pytest.mark.parametrize("strength", [0.03, 0.2, 30])
@pytest.mark.parametrize(("formula", "target"), [(ONE, "x"), (ONE, "w"), (TWO, "x2")])
def test_set_agrees_with_its_test(groups, strength, formula, target):
    results = gs.LinearIV.from_formula(formula, sample(2, 150, strength)).fit(**clustered(groups))
    test, found = scored(results, target), results.robust_conf_set(0.1, "score", target)
    ends = np.array([end for piece in found.intervals for end in piece if np.isfinite(end)])
    if len(ends):
        assert test.test(ends)[1] == pytest.approx(0.1, abs=1e-5)
    values = test.estimate + results.bse[target] * np.sinh(np.linspace(-8, 8, 41))
    assert (test.test(values)[1] > 0.1).tolist() == [value in found for value in values]


def test_function_of_one_parameter_has_the_image_of_its_set():
    results = gs.LinearIV.from_formula(ONE, sample()).fit()
    own, image = (
        results.robust_conf_set(method="score", target=t) for t in ("w", lambda p: np.exp(p["w"]))
    )
    assert np.array(image.intervals) == pytest.approx(np.exp(own.intervals))


def test_function_that_is_linear_has_the_linear_targets_set():
    results = gs.LinearIV.from_formula(ONE, sample(n=400)).fit()
    own, searched = (
        results.robust_conf_set(method="score", target=target).intervals
        for target in ({"x": 1, "w": -1}, lambda p: p["x"] - p["w"])
    )
    assert np.array(searched) == pytest.approx(np.array(own), abs=1e-5)


@pytest.mark.parametrize("groups", [None, "g"])
def test_judges_with_one_case_count_as_dropped(groups):
    data = sample()
    data.loc[:2, "judge"] = [100, 101, 102]
    whole, rest = (
        scored(gs.LinearIV.from_formula("y ~ w + [x ~ C(judge)]", d).fit(**clustered(groups)), "x")
        for d in (data, data[3:])
    )
    assert at(whole, 0) == pytest.approx(at(rest, 0))


def test_instruments_that_fit_single_rows_alone_reject_nothing():
    results = gs.LinearIV.from_formula("y ~ w + [x ~ I(1.0 * (row == 0))]", sample())
    found = results.fit(cov_type="nonrobust").robust_conf_set(method="score")
    assert found.intervals == [(-np.inf, np.inf)]


@pytest.mark.parametrize("b", [0.0, 1.0, 3.0])
def test_judges_clustered_by_judge_take_the_larger_variance(b):
    data = sample()
    results = gs.LinearIV.from_formula("y ~ w + [x ~ C(judge)]", data).fit(**clustered("judge"))
    (score,), terms, cross = slow(data, instruments="judge").parts([b])
    sums = np.bincount(data.judge, terms[:, 0])
    expected = score**2 / (max(sums @ sums, (terms**2).sum()) + cross.item())
    found = results.robust_test(b, "score")
    assert found.statistic == pytest.approx(expected)
    assert found.pvalue == pytest.approx(stats.beta.sf(expected / 12, 0.5, 5.5))


@pytest.mark.parametrize("b", [0.0, 1.0, 3.0])
def test_two_ways_take_the_largest_variance(b):
    data = sample()
    results = gs.LinearIV.from_formula(ONE, data).fit(**clustered(["g", "h"]))
    (score,), terms, cross = slow(data, groups="h").parts([b])
    g, h, both = (
        (np.bincount(codes, terms[:, 0]) ** 2).sum()
        for codes in (data.g, data.h, 10 * data.g + data.h)
    )
    expected = score**2 / (max(g, h, g + h - both) + cross.item())
    assert results.robust_test(b, "score").statistic == pytest.approx(expected)


@pytest.mark.parametrize(
    ("formula", "options", "alone"),
    [
        ("y ~ w + [x ~ z0 + z1 + suspect(z2)]", {"left_out": "drop"}, "y ~ w + [x ~ z0 + z1]"),
        (
            "y ~ w + [x ~ z0 + z1 + suspect(z2)]",
            {"left_out": "control"},
            "y ~ w + z2 + [x ~ z0 + z1]",
        ),
        ("y ~ w + optional(z2) + [x ~ z0 + z1]", {}, "y ~ w + z2 + [x ~ z0 + z1]"),
    ],
)
def test_baseline_has_the_test_of_its_own_model(formula, options, alone):
    data = sample()
    chosen = gs.FMSC.from_formula(formula, data, **options).fit()
    plain = gs.LinearIV.from_formula(alone, data).fit()
    for target in ("x", "w"):
        expected = plain.robust_test(0.5, "score", target).statistic
        assert chosen.robust_test(0.5, "score", target).statistic == pytest.approx(expected)
        assert at(scored(chosen, target, np.zeros(1, dtype=bool)), 0.5) == pytest.approx(expected)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 99), st.integers(-6, 6), st.integers(-6, 6), st.floats(-50, 50))
def test_units_and_shifts_change_no_statistic(seed, x_power, w_power, shift):
    data, x_unit, w_unit = sample(seed), 10.0**x_power, -(10.0**w_power)
    other = data.assign(y=data.y + shift * data.x, x=data.x * x_unit, w=data.w * w_unit)
    first, second = (gs.LinearIV.from_formula(ONE, d).fit() for d in (data, other))
    assert at(scored(second, "x"), shift / x_unit) == pytest.approx(at(scored(first, "x"), 0))
    assert at(scored(second, "w"), 2 / w_unit) == pytest.approx(at(scored(first, "w"), 2))


def test_ratio_is_not_rejected_near_its_pole():
    results = gs.LinearIV.from_formula(ONE, sample()).fit()
    ratio = scored(results, lambda p: p["w"] / (1 - p["x"]))
    for value in (-1e6, -20, 3, 100, 1e7):
        linear = scored(results, {"w": 1, "x": value})
        assert at(ratio, value) == pytest.approx(at(linear, value), rel=0.02)


def test_no_more_clusters_than_scores_are_refused():
    data = sample().assign(half=lambda d: d.row % 2)
    results = gs.LinearIV.from_formula(ONE, data).fit(**clustered("half"))
    with pytest.raises(gs.NotAvailableError, match="2 scores"):
        results.robust_test(0, "score", "w")


@pytest.mark.parametrize("weight", [1e-3, 1e-6, 1e-10])
def test_small_weight_on_a_control_keeps_its_digits(weight):
    results = gs.LinearIV.from_formula(ONE, sample()).fit()
    for value in (0.0, 1.0):
        found = at(scored(results, {"x": 1, "w": weight}), value)
        assert found == pytest.approx(at(scored(results, "x"), value), rel=20 * weight + 1e-6)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_the_positive_part_keeps_the_positive_roots(size):
    matrices = np.random.default_rng(0).normal(size=(200, size, size))
    matrices[:3] = np.multiply.outer([0, 1, -1], np.eye(size))
    roots, vectors = np.linalg.eigh((matrices + matrices.swapaxes(1, 2)) / 2)
    expected = np.einsum("nik,nk,njk->ijn", vectors, roots.clip(0), vectors)
    assert _positive_part(matrices.transpose(1, 2, 0)) == pytest.approx(expected, abs=1e-12)
