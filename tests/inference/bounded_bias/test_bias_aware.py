import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from support import slow_bounds
from support.designs import COVARIANCES, block_formula, matrices, random_frame

import gmmselect as gs

DATA = random_frame(8)
MODEL = gs.FMSC.from_formula(block_formula(), DATA)
NORMS = [1, 2, "inf"]
pytestmark = pytest.mark.filterwarnings(
    "ignore:The data reject", "ignore::gmmselect.FewClustersWarning"
)


def numbers(found):
    return [found.estimate, found.std_err, found.max_bias, found.lower, found.upper]


def by_hand():
    """The linear model's summary at the baseline's 2SLS, and its suspects net of the controls."""
    y, X, Z = matrices(DATA, 1)
    start = np.linalg.lstsq(Z[:, :7] @ np.linalg.lstsq(Z[:, :7], X, rcond=None)[0], y, rcond=None)
    u = y - X @ start[0]
    rows, n = Z * u[:, None], len(y)
    summary = gs.FMSC.from_summary(
        rows.mean(axis=0), -Z.T @ X / n, np.cov(rows.T, ddof=0), n, start[0]
    )
    net = Z[:, 7:] - Z[:, :3] @ np.linalg.lstsq(Z[:, :3], Z[:, 7:], rcond=None)[0]
    directions = {
        "moment": np.eye(12)[:, 7:],
        "correlation": np.eye(12)[:, 7:] * net.std(axis=0) * u.std(),
        "direct": Z.T @ Z[:, 7:] / n,
    }
    return summary, directions


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize(("seed", "doubted"), [(0, 1), (1, 4), (2, 9)])
def test_no_weights_give_a_shorter_interval(norm, seed, doubted):
    means, slopes, cov, n, directions = slow_bounds.random_summary(seed, doubted=doubted)
    model = gs.FMSC.from_summary(means, slopes, cov, n, [1.0, 2.0])
    found = model.bias_aware([1, -2], 0.03, norm=norm, directions=directions)
    k = found.moment_weights.to_numpy()
    assert_allclose(k @ slopes, [-1, 2])
    assert_allclose(found.estimate, -3 + k @ means)
    assert_allclose(found.std_err, np.sqrt(k @ cov @ k / n))
    worst = 0.03 * np.linalg.norm(k @ directions, slow_bounds.DUAL[norm])
    assert_allclose(found.max_bias, worst)
    assert_allclose(found.upper - found.estimate, slow_bounds.reach(worst, found.std_err))
    general = slow_bounds.shortest(slopes, cov, n, np.array([1, -2]), 0.03 * directions, norm)
    assert general * (1 - 1e-5) < found.upper - found.estimate < general * (1 + 1e-9)
    by_mse = model.bias_aware([1, -2], 0.03, norm=norm, directions=directions, criterion="mse")
    assert np.hypot(by_mse.max_bias, by_mse.std_err) <= np.hypot(found.max_bias, found.std_err)


@pytest.mark.parametrize("scale", ["moment", "correlation", "direct"])
@pytest.mark.parametrize(("target", "place"), [("x1", 3), ("w1", 1)])
def test_each_scale_is_the_directions_that_it_names(scale, target, place):
    summary, directions = by_hand()
    own = directions[scale] * [0.02, 0.02, 0, 0.05, 0.05]
    expected = summary.bias_aware(np.eye(4)[place], 1, directions=own)
    found = MODEL.bias_aware(target, {"A": 0.02, "B": 0, "C": 0.05}, scale=scale)
    assert_allclose(numbers(found), numbers(expected))
    assert_allclose(found.moment_weights, expected.moment_weights, atol=1e-9)
    assert_allclose(numbers(MODEL.bias_aware(target, 1, directions=own)), numbers(expected))


@pytest.mark.parametrize("norm", NORMS)
def test_a_zero_bound_gives_efficient_gmm(norm):
    gmm = by_hand()[0].bias_aware([0, 0, 0, 1], 0, directions=np.eye(12))
    y, X, Z = matrices(DATA, 1)
    baseline = MODEL.fit().candidate("Baseline")
    weight = np.linalg.inv(np.cov((Z * baseline.resid.to_numpy()[:, None]).T, ddof=0))
    bread = np.linalg.inv(X.T @ Z @ weight @ Z.T @ X)
    found = MODEL.bias_aware("x1", 0, norm=norm)
    assert_allclose(found.estimate, (bread @ X.T @ Z @ weight @ Z.T @ y)[3])
    assert_allclose(found.std_err, np.sqrt(400 * bread[3, 3]))
    assert_allclose(numbers(found), numbers(gmm))
    assert found.max_bias == 0


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(0, 0.3))
def test_no_candidates_own_interval_is_shorter(seed, bound):
    means, slopes, cov, n, _ = slow_bounds.random_summary(seed)
    suspect = {"A": [1, 2], "B": [3], "C": [3, 4, 5, 6]}
    model = gs.FMSC.from_summary(means, slopes, cov, n, [0, 0], suspect=suspect)
    bounds = {"A": bound, "B": 0.01, "C": 0.05}
    each, found = model.sensitivity("p0", bounds), model.bias_aware("p0", bounds)
    assert found.upper - found.lower <= (each["upper"] - each["lower"]).min() * (1 + 1e-9)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(NORMS))
def test_the_units_of_moments_and_parameters_do_not_matter(seed, norm):
    means, slopes, cov, n, directions = slow_bounds.random_summary(seed)
    rng = np.random.default_rng(seed)
    units, sizes = 10.0 ** rng.uniform(-6, 6, 7), 10.0 ** rng.uniform(-6, 6, 2)
    plain = gs.FMSC.from_summary(means, slopes, cov, n, [0, 0])
    scaled = gs.FMSC.from_summary(
        units * means, units[:, None] * slopes * sizes, cov * np.outer(units, units), n, [0, 0]
    )
    assert_allclose(
        numbers(scaled.bias_aware(sizes, 0.02, norm=norm, directions=units[:, None] * directions)),
        numbers(plain.bias_aware([1, 1], 0.02, norm=norm, directions=directions)),
        rtol=1e-7,
        atol=1e-12,
    )


@pytest.mark.parametrize("norm", NORMS)
def test_coverage_is_the_level_at_the_worst_corner(norm):
    _, slopes, cov, n, directions = slow_bounds.random_summary(3)
    rng, reps = np.random.default_rng(0), 40_000

    def estimate(means):
        model = gs.FMSC.from_summary(means, slopes, cov, n, [0, 0])
        return model.bias_aware("p0", 0.04, norm=norm, directions=directions)

    found = estimate(np.zeros(7))
    k = found.moment_weights.to_numpy()
    bias = k @ directions
    corner = {1: np.abs(bias) == np.abs(bias).max(), 2: np.abs(bias), "inf": np.ones(4)}[norm]
    corner = 0.04 * np.sign(bias) * corner / np.linalg.norm(corner, float(norm))
    draws = rng.multivariate_normal(directions @ corner, cov / n, reps)
    # With Σ known, the weights and the length are the same in every draw.
    for draw in draws[:3]:
        assert_allclose(estimate(draw).upper, draw @ k + found.upper)
    covered = np.mean(np.abs(draws @ k) <= found.upper)
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / reps))
    assert np.mean(np.abs(draws @ k) <= 1.96 * found.std_err) < 0.93


@pytest.mark.parametrize("norm", NORMS)
def test_the_least_multiple_is_where_the_warning_stops(norm):
    means, slopes, cov, n, directions = slow_bounds.random_summary(4, doubted=1)
    model = gs.FMSC.from_summary(means + 0.3 * directions[:, 0], slopes, cov, n, [0, 0])

    def at(bound):
        return model.bias_aware("p0", bound, 0.1, norm=norm, directions=directions)

    least = 0.01 * at(0.01).least_multiple
    j = gs.GMM.from_summary(means + 0.3 * directions[:, 0], slopes, cov, n, [0, 0]).fit().jval
    centre = gs.GMM.from_summary(least * directions, slopes, cov, n, [0, 0]).fit().jval
    assert stats.ncx2.sf(j, 5, centre) == pytest.approx(0.1)
    with pytest.warns(gs.GmmSelectWarning, match="data reject these bounds at the 10% level"):
        assert "Warning: The data reject" in str(at(0.999 * least).summary())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        at(1.001 * least)
    # The model absorbs a violation along its own derivative, which so explains no J.
    assert model.bias_aware("p0", 1, norm=norm, directions=slopes).least_multiple == np.inf


@pytest.mark.parametrize("norm", NORMS)
def test_the_interval_first_holds_a_value_at_its_breakdown(norm):
    model = gs.FMSC.from_formula("y ~ w1 + [x1 ~ suspect(z1 + z2 + z3, each=True)]", DATA)
    found = model.bias_aware("x1", 0.05, norm=norm, scale="direct")
    multiple = found.breakdown(0.3)
    again = model.bias_aware("x1", 0.05 * multiple, norm=norm, scale="direct")
    assert again.lower == pytest.approx(0.3)
    assert (found.path(np.linspace(0, 0.999 * multiple))["lower"] > 0.3).all()
    assert found.breakdown(found.path([0])["estimate"].iloc[0]) == 0
    assert MODEL.bias_aware("x1", 0.05, norm=norm).breakdown(-50) == np.inf


@pytest.mark.parametrize("cov", COVARIANCES)
def test_results_use_their_own_target_and_covariance(cov):
    results = MODEL.fit(target={"x1": 2}, **COVARIANCES[cov])
    expected = MODEL.bias_aware({"x1": 2}, 0.02, **COVARIANCES[cov])
    assert_allclose(numbers(results.bias_aware(0.02)), numbers(expected))
    each = MODEL.sensitivity({"x1": 2}, 0.02, **COVARIANCES[cov]).drop(columns="max_amse")
    assert_allclose(results.sensitivity_table(0.02).to_frame(), each)


def test_absorbed_effects_and_weights_are_those_of_dummies():
    data = DATA.assign(f=np.arange(400) % 7, mass=1.0 + np.arange(400) % 3)
    formula = block_formula().replace("[", "C(f) + [")
    dummies = gs.FMSC.from_formula(formula, data, weights="mass")
    absorbed = gs.FMSC.from_formula(block_formula(), data, weights="mass", absorb="f")
    # Seven effects multiply the covariance by n/(n - 6). A bound that grows with the errors leaves
    # the weights as they were.
    factor = np.sqrt(400 / 394)
    found = absorbed.bias_aware("x1", 0.03 * factor, scale="direct")
    expected = dummies.bias_aware("x1", 0.03, scale="direct")
    assert found.estimate == pytest.approx(expected.estimate)
    assert_allclose(
        [found.std_err, found.max_bias, found.upper - found.lower],
        factor * np.array([expected.std_err, expected.max_bias, expected.upper - expected.lower]),
    )


@pytest.mark.parametrize("scale", ["moment", "correlation", "direct"])
def test_the_units_of_the_rows_weights_do_not_matter(scale):
    heavy = gs.FMSC.from_formula(block_formula(), DATA.assign(mass=1000.0), weights="mass")
    found, expected = (own.bias_aware("x1", 0.03, scale=scale) for own in (heavy, MODEL))
    assert_allclose(numbers(found), numbers(expected))
    assert_allclose(found.moment_weights, expected.moment_weights, atol=1e-10)
    assert_allclose(found.influence, expected.influence, atol=1e-10)
    assert_allclose(*(own.sensitivity("x1", 0.03, scale=scale) for own in (heavy, MODEL)))


def test_large_correlations_with_no_baseline_get_the_warning_of_sensitivity():
    model = gs.FMSC.from_formula("y ~ w1 + [x1 ~ suspect(z1 + z2 + z3)]", DATA)
    with pytest.warns(gs.GmmSelectWarning, match="could move the residuals") as expected:
        model.sensitivity("x1", 0.5)
    with pytest.warns(gs.GmmSelectWarning, match=re.escape(str(expected[-1].message))):
        model.bias_aware("x1", 0.5)
    assert "could move" not in str(model.bias_aware("x1", 0.01).summary())


def test_a_correlation_above_one_is_noted_and_not_drawn():
    found = gs.FMSC.from_formula("y ~ w1 + [x1 ~ suspect(z1 + z2)]", DATA).bias_aware("x1", 0.02)
    assert 50 < found.breakdown(-50) < np.inf
    assert "by more than one" in " ".join(found.table(value=-50).to_text().split())
    assert "by more than one" not in " ".join(found.table(value=found.lower).to_text().split())
    assert found.plot(Figure().subplots(), value=-50).axes[0].get_xlim()[1] <= 1


def test_a_moment_functions_weak_or_bounded_baseline_is_noted():
    z, x, e = np.random.default_rng(0).normal(size=(3, 400))
    Z = np.column_stack([z, x])
    weak = gs.FMSC.from_moments(
        lambda b: Z * (e - b[0] * (x + z / 50))[:, None], [0.0], suspect={"A": [1]}
    )
    for method in (weak.bias_aware, weak.sensitivity):
        with pytest.warns(gs.WeakInstrumentWarning, match="baseline moments are weak"):
            method("p0", 0.1)
    bounded = gs.FMSC.from_moments(lambda b: Z - b[0], [1.5], suspect={"A": [1]}, bounds=[(1, 2)])
    with pytest.warns(gs.GmmSelectWarning, match="lies on its bound"):
        assert "on its bound" in " ".join(bounded.bias_aware("p0", 0.1).table().to_text().split())


def test_a_moment_function_agrees_with_its_formula():
    y, X, Z = matrices(DATA, 1)
    keep = [0, 1, 2, 3, 7, 8]
    formula = gs.FMSC(y, X, Z[:, :4], suspect={"A": Z[:, 7:9]})
    function = gs.FMSC.from_moments(
        lambda b: Z[:, keep] * (y - X @ b)[:, None], np.zeros(4), suspect={"A": [4, 5]}
    )

    def ratio(b):
        return b.iloc[1] / b.iloc[3]

    expected = formula.bias_aware(ratio, 0.05, scale="moment")
    assert_allclose(numbers(function.bias_aware(ratio, 0.05)), numbers(expected), rtol=1e-6)
    each, results = function.sensitivity("p3", 0.05), function.fit(target="p3")
    assert_allclose(each["std_err"], results.candidate_bse["p3"])
    assert each["max_bias"].tolist()[0] == 0 < each["max_bias"].tolist()[1]


@pytest.mark.parametrize("scale", ["moment", "direct"])
def test_sensitivity_bounds_the_bias_on_each_scale(scale):
    _, X, Z = matrices(DATA, 1)
    fitted = Z @ np.linalg.lstsq(Z, X, rcond=None)[0]
    loading = 400 * np.linalg.solve(fitted.T @ X, np.linalg.lstsq(Z, X, rcond=None)[0].T)
    for target, row in [("x1", 3), ("w1", 1)]:
        worst = 0.02 * np.abs(loading[row] @ by_hand()[1][scale]).sum()
        found = MODEL.sensitivity(target, 0.02, scale=scale)
        assert found.loc["A + B + C", "max_bias"] == pytest.approx(worst)


def test_an_instrument_that_repeats_others_keeps_the_tightest_bounds():
    repeated = gs.FMSC.from_formula(
        block_formula().replace("]", " + suspect(I(2 * z7), name='D')]"), DATA
    )
    found = repeated.bias_aware("x1", {"A": 0.02, "B": 0.3, "C": 0.05, "D": 0.01})
    assert_allclose(
        numbers(found), numbers(MODEL.bias_aware("x1", {"A": 0.02, "B": 0.01, "C": 0.05}))
    )


def test_a_just_identified_model_has_no_choice_of_weights():
    model = gs.FMSC.from_formula("y ~ [x1 ~ suspect(z1)]", DATA)
    found = model.bias_aware("x1", 0.05, scale="direct")
    own = model.sensitivity("x1", 0.05, scale="direct").drop(columns="max_amse").iloc[0]
    assert_allclose(numbers(found), own)
    assert found.least_multiple == 0


def test_it_prints_compares_and_saves():
    found = MODEL.bias_aware("x1", {"A": 0.02, "B": 0, "C": 0.05}, norm=2)
    assert f"{found.lower:.3f}" in str(found.summary())
    assert_allclose(found.table([1]).to_frame().iloc[0, :5].astype(float), numbers(found))
    table = gs.compare({"FMSC": MODEL.fit(), "Bounded": found}, ["x1"]).to_text()
    assert re.search(rf"Bias-aware 95% lower +{found.lower:.3f}", table)
    file = io.BytesIO()
    found.save(file)
    loaded = gs.load(file)
    assert str(loaded.summary()) == str(found.summary())
    pd.testing.assert_series_equal(loaded.moment_weights, found.moment_weights)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "bounds are absolute correlations"),
        ({"bounds": 2}, "from 0 to 1"),
        ({"bounds": -1, "scale": "direct"}, "zero or more"),
        ({"bounds": {"A": 0.1}}, "lacks the block B, C"),
        ({"bounds": 0.1, "norm": 3}, "norm must be 1, 2 or 'inf'"),
        ({"bounds": 0.1, "scale": "direkt"}, "Did you mean 'direct'"),
        ({"bounds": 0.1, "criterion": "width"}, "Unknown criterion"),
        ({"bounds": 0.1, "alpha": 0.95}, "below 0.5"),
        ({"bounds": 0.1, "target": ["x1", "w1"]}, "one target at a time"),
        ({"bounds": 1, "directions": np.eye(5)}, "a row for each of the 12 moments"),
        ({"bounds": 1, "directions": np.eye(12), "scale": "moment"}, "scale has no effect"),
        ({"bounds": {"A": 1}, "directions": np.eye(12)}, "With directions, bounds must be"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        MODEL.bias_aware(**arguments)


def test_models_that_it_is_not_defined_for_are_refused():
    optional = gs.FMSC.from_formula("y ~ optional(w1) + [x1 ~ z1 + z2 + suspect(z3)]", DATA)
    with pytest.raises(gs.NotAvailableError, match="neither optional"):
        optional.bias_aware("x1", 0.01)
    with pytest.raises(gs.NotAvailableError, match="many-instrument"):
        gs.MA2SLS.from_formula("y ~ [x1 ~ z1 + z2 + z3]", DATA).fit().bias_aware(0.01)
    summary = gs.FMSC.from_summary([0, 0], [1, 1], np.eye(2), 100, [0], suspect={"A": [1]})
    with pytest.raises(gs.NotAvailableError, match="Use scale='moment'"):
        summary.bias_aware(bounds=0.01, scale="direct")
