"""The default test of a time series, and of a target that rests on few pieces."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter
from support import slow_jackknife_t as slow

import gmmselect as gs
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.covariance.pieces import persistent_errors

pytestmark = pytest.mark.filterwarnings("ignore")


def sample(seed=0, nobs=90, n_groups=6, root=0.0, strength=2.0):
    rng = np.random.default_rng(seed)
    shocks = lfilter([np.sqrt(1 - root**2)], [1, -root], rng.normal(size=(7, nobs + 50)))[:, 50:]
    z1, z2, z3, w, u, v, v2 = shocks
    x, x2 = strength * (z1 + z2 / 2) + w / 2 + 0.8 * u + 0.6 * v, 2 * z3 - z2 + u / 2 + v2
    columns = {"x": x, "x2": x2, "w": w, "z1": z1, "z2": z2, "z3": z3, "y": 1 + x + w + u}
    return pd.DataFrame(columns).assign(
        group=np.sort(rng.integers(n_groups, size=nobs)),
        across=rng.integers(4, size=nobs),
        weight=rng.uniform(0.5, 2, nobs),
        period=np.arange(nobs),
    )


def clustered(formula, data, by="group", **declared):
    model = gs.LinearIV.from_formula(formula, data, **declared)
    return model.fit(cov_type="cluster", cov_kwds={"groups": data[by]})


def pvalue(results, name, value):
    return float(results.t_test((1.0 * (results.params.index == name)[None], [value])).pvalue)


@pytest.mark.parametrize("absorb", [None, ["group", "across"]])
@pytest.mark.parametrize(
    ("endogenous", "instruments"),
    [(["x"], ["z1"]), (["x"], ["z1", "z2", "z3"]), (["x", "x2"], ["z1", "z2", "z3"])],
)
def test_six_clusters_match_deleting_each_in_turn(endogenous, instruments, absorb):
    data = sample()
    formula = f"y ~ w + [{' + '.join(endogenous)} ~ {' + '.join(instruments)}]"
    results = clustered(formula, data, weights="weight", absorb=absorb)
    assert set(results.inference) == {"jackknife-t"}
    root = np.sqrt(data[["weight"]].to_numpy())
    effects = [pd.get_dummies(data[name]) for name in absorb] if absorb else [np.ones_like(root)]
    arrays = (
        data["y"].to_numpy() * root[:, 0],
        data[endogenous].to_numpy() * root,
        data[instruments].to_numpy() * root,
        np.hstack([data[["w"]], *effects]) * root,
        data["group"].to_numpy(),
    )
    names = [*endogenous, "w"]
    for name, gradient in zip(names, np.eye(len(names)), strict=True):
        assert pvalue(results, name, 0.8) == pytest.approx(slow.pvalue(*arrays, gradient, 0.8))
        for end in results.conf_int().loc[name]:
            assert slow.pvalue(*arrays, gradient, end) == pytest.approx(0.05)


def test_a_dummy_for_three_rows_matches_deleting_each_row():
    data = sample(nobs=30).assign(w=lambda d: 1.0 * (d["period"] < 3))
    results = gs.LinearIV.from_formula("y ~ w + [x ~ z1 + z2]", data).fit()
    assert results.inference["w"] == "jackknife-t"
    columns = (
        data.assign(one=1.0)[own].to_numpy() for own in ("y", ["x"], ["z1", "z2"], ["w", "one"])
    )
    expected = slow.pvalue(*columns, np.arange(30), np.eye(2)[1], 0.5)
    assert pvalue(results, "w", 0.5) == pytest.approx(expected)


def test_a_series_matches_deleting_each_stretch():
    data = sample(nobs=60, root=0.9).assign(one=1.0)
    results = gs.LinearIV.from_formula("y ~ w + [x ~ z1]", data[::-1], time="period").fit()
    columns = [data[own].to_numpy() for own in ("y", ["x"], ["z1"], ["w", "one"])]
    exogenous = np.hstack(columns[2:])
    left = data["y"] - results.params["x"] * data["x"]
    residuals = (left - slow.projection(exogenous) @ left).to_numpy()
    errors = persistent_errors(Covariance("HAC", 60), residuals)(np.eye(60))
    assert errors[0, 10] > 0.2
    for name, gradient in zip(["x", "w", "Intercept"], np.eye(3), strict=True):
        expected = slow.pvalue(*columns, np.arange(60) * 7 // 60, gradient, 0.7, errors)
        assert pvalue(results, name, 0.7) == pytest.approx(expected)


def test_the_mean_of_equal_clusters_gets_the_t_test_of_their_means():
    data = sample().assign(group=np.arange(90) // 15)
    # Within-cluster variation alone leaves the intercept to the clusters' means.
    for name in ("x", "z1"):
        data[name] -= data.groupby("group")[name].transform("mean")
    data["z1"] /= data.groupby("group")["z1"].transform("std")
    results = clustered("y ~ [x ~ z1]", data)
    expected = stats.ttest_1samp(data.groupby("group")["y"].mean(), 0.5).pvalue
    assert pvalue(results, "Intercept", 0.5) == pytest.approx(expected)


def test_one_treated_cluster_gets_a_wide_finite_interval_wherever_y_lies():
    data = sample(nobs=300, n_groups=30).assign(treated=lambda d: 1.0 * (d["group"] == 0))
    near, far = (
        clustered("y ~ treated + [x ~ z1]", own).conf_int().loc["treated"].to_numpy()
        for own in (data, data.assign(y=data["y"] + 100))
    )
    assert -np.inf < near[0] < 0 < near[1] < np.inf
    assert far == pytest.approx(near)


@pytest.mark.parametrize("estimator", ["2sls", "ujive"])
def test_only_the_target_with_few_pieces_gets_it(estimator):
    data = sample(nobs=400, n_groups=30).assign(treated=lambda d: 1.0 * (d["group"] < 3))
    model = gs.LinearIV.from_formula("y ~ treated + [x ~ z1 + z2]", data)
    results = model.fit(estimator=estimator, cov_type="cluster", cov_kwds={"groups": data["group"]})
    assert list(results.inference[["x", "treated"]]) == ["score", "jackknife-t"]
    assert np.isfinite(results.conf_int().to_numpy()).all()


def test_two_ways_are_at_least_as_wide_as_either():
    data = sample()
    both, *each = (
        clustered("y ~ w + [x ~ z1]", data, by).conf_int().diff(axis=1).iloc[:, 1]
        for by in (["group", "across"], "group", "across")
    )
    assert np.isfinite(both).all()
    assert (both >= np.maximum(*each) - 1e-12).all()


def test_a_function_of_strong_coefficients_is_linearised():
    results = clustered("y ~ w + [x ~ z1]", sample(nobs=900, strength=5))
    b, ends = results.params["x"], results.conf_int().loc["x"].to_numpy()
    found = results.robust_conf_set(target=lambda p: p["x"] ** 2)
    assert [found.lower, found.upper] == pytest.approx(b**2 + 2 * b * (ends - b))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(seed=st.integers(0, 999), power=st.integers(-6, 6), shift=st.floats(-5, 5))
def test_a_set_moves_with_the_units_and_ignores_the_order_of_rows(seed, power, shift):
    data, unit = sample(seed, root=0.5), 10.0**power
    moved = data.assign(y=unit * (data["y"] + shift * data["x"])).sample(frac=1, random_state=0)
    before, after = (
        gs.LinearIV.from_formula("y ~ w + [x ~ z1 + z2]", own, time="period").fit().conf_int()
        for own in (data, moved)
    )
    before.loc["x"] += shift
    np.testing.assert_allclose(after / unit, before, rtol=1e-6)


@pytest.mark.slow
def test_a_short_persistent_series_is_covered():
    covers = []
    for seed in range(120):
        data = sample(seed, nobs=50, root=0.9).assign(period=np.arange(50) + np.arange(50) // 20)
        results = gs.LinearIV.from_formula("y ~ w + [x ~ z1]", data, time="period").fit()
        covers.append([pvalue(results, name, 1) > 0.05 for name in ("x", "w")])
    assert 0.9 <= np.mean(covers) < 0.99
