"""The default test of associations, its sets, and bounds on their direct effects."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from support import associations as slow
from support.associations import NOBS, chain, design, draw
from support.data import data_file

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings(
    "ignore::gmmselect.WeakInstrumentWarning", "ignore::gmmselect.UnreliableChoiceWarning"
)


def fit(data, model=gs.GMM, correlation=None, suspect=None, **options):
    built = model.from_associations(*data, NOBS, correlation=correlation, suspect=suspect)
    return built.fit(**options)


def some(data, kept):
    return tuple(own[kept] for own in data)


def statistic(data, b, correlation=None):
    """The score statistic, with D from the regression of each exposure's associations on e."""
    (bx, sx, by, sy), b = data, np.atleast_1d(b)
    inverse = np.linalg.inv(slow.omega(data, b, slow.tau2(data, b), correlation))
    e, pairs = by - bx @ b, np.eye(len(sy)) if correlation is None else correlation
    shifts = [own * np.outer(s, s) * pairs @ inverse @ e for own, s in zip(b, sx.T, strict=True)]
    d = bx + np.transpose(shifts)
    return e @ inverse @ d @ np.linalg.solve(d.T @ inverse @ d, d.T @ inverse @ e)


@pytest.mark.parametrize(
    ("below", "ends"), [(1, (-0.008833, 0.648847)), (5e-8, (0.073067, 0.648895))]
)
@pytest.mark.parametrize("estimator", ["cue", "ivw"])
def test_the_sets_of_blood_pressure(below, ends, estimator):
    data_file("bmi_sbp.rda")
    rows = gs.datasets.blood_pressure().query(f"p_selection < {below}")
    columns = [rows[name] for name in ("exposure", "exposure_se", "outcome", "outcome_se")]
    results = fit(columns, estimator=estimator)
    assert results.inference.tolist() == ["two-sample"]
    np.testing.assert_allclose(results.robust_conf_set().intervals, [ends], atol=1e-6)


@pytest.mark.parametrize("correlation", [None, chain(25)])
@pytest.mark.parametrize("tau", [0, 0.03])
def test_the_statistic_is_its_formula(correlation, tau):
    data = draw(1, count=25, tau=tau, correlation=correlation)
    results = fit(data, correlation=correlation)
    for value in (-3, 0.3, 0.45, 40):
        expected, found = statistic(data, value, correlation), results.robust_test(value)
        assert found.statistic == pytest.approx(expected, rel=1e-7)
        assert found.pvalue == pytest.approx(stats.chi2.sf(expected, 1), rel=1e-5)


def test_other_exposures_are_profiled_out_and_tested_jointly():
    data = draw(2, count=25, effects=(0.4, -0.2), tau=0.02)
    results = fit(data)
    first, second = results.params.index
    least = optimize.minimize_scalar(lambda b: statistic(data, [0.3, b]), bounds=(-1, 1)).fun
    assert results.robust_test(0.3, target=first).statistic == pytest.approx(least, rel=1e-6)
    pvalue = stats.chi2.sf(statistic(data, [0.3, 0]), 2)
    assert results.robust_test({first: 0.3, second: 0}).pvalue == pytest.approx(pvalue)
    assert results.wald_test(f"{first} = 0.3, {second} = 0").pvalue == pytest.approx(pvalue)


def test_a_function_has_the_image_of_the_set():
    results = fit(draw(3, count=25, tau=0.02))
    odds = results.robust_conf_set(target=lambda params: np.exp(params.iloc[0]))
    np.testing.assert_allclose(odds.intervals, np.exp(results.conf_int()), rtol=1e-7)


def test_one_instrument_has_fiellers_set_and_says_what_it_assumes():
    bx, sx, by, sy, critical = 0.05, 0.01, 0.02, 0.008, stats.chi2.isf(0.05, 1)
    ends = np.roots([bx**2 - critical * sx**2, -2 * bx * by, by**2 - critical * sy**2])
    results = fit(([bx], [sx], [by], [sy]))
    np.testing.assert_allclose(results.conf_int().iloc[0], np.sort(ends), rtol=1e-7)
    assert "taken to have no direct effect" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize("by", [[0.1, 0.5, 0.2], [0.2, 0.201, 0.202]])
def test_few_instruments_get_the_wider_of_the_normal_and_students_intervals(by):
    results = fit((np.ones(3), np.full(3, 1e-7), by, np.full(3, 0.01)))
    reach = max(stats.t.isf(0.025, 2) * np.std(by, ddof=1), stats.norm.isf(0.025) * 0.01)
    expected = np.mean(by) + np.array([-1, 1]) * reach / np.sqrt(3)
    np.testing.assert_allclose(results.conf_int().iloc[0], expected, rtol=1e-6)
    bounded = results.bias_aware(0)
    np.testing.assert_allclose([bounded.lower, bounded.upper], expected, rtol=1e-6)


def test_without_tau2_the_peak_of_j_is_no_piece_of_the_set():
    data = draw(4, count=25)
    peak = optimize.minimize_scalar(lambda b: -slow.j(data, np.array([b])), bounds=(-30, 0)).x
    results = fit(data, overdispersion=False)
    assert abs(slow.score(data, np.array([peak]))[0]) < 0.01
    assert results.robust_test(peak).pvalue < 1e-10
    assert len(results.robust_conf_set().intervals) == 1


@pytest.mark.parametrize(("count", "strength"), [(2, 1), (6, 1), (30, 0.5), (30, 0.01)])
def test_a_weak_set_holds_just_the_values_that_the_test_accepts(count, strength):
    for seed in range(3):
        results = fit(draw(seed, count=count, strength=strength), estimator="ivw")
        found = results.robust_conf_set()
        for value in np.sinh(np.linspace(-7, 7, 29)):
            assert (value in found) == (results.robust_test(value).pvalue > 0.05)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([4, 22]), st.sampled_from([1e-5, 1e4]))
def test_alleles_and_units_do_not_matter(seed, count, unit):
    bx, sx, by, sy = data = draw(seed, count=count, tau=0.02)
    signs = np.random.default_rng(seed).choice([-1, 1], count)
    other = fit((unit * signs[:, None] * bx, unit * sx, signs * by, sy), gs.MomentSelection)
    results = fit(data, gs.MomentSelection)
    np.testing.assert_allclose(unit * other.conf_int(), results.conf_int(), rtol=1e-6)
    assert unit * other.bias_aware(0.01).upper == pytest.approx(results.bias_aware(0.01).upper)


def test_a_choice_rests_on_its_baseline():
    data, is_suspect = draw(5, tau=0.02), np.arange(12) >= 8
    results, core = fit(data, gs.FMSC, suspect=is_suspect), fit(some(data, ~is_suspect))
    np.testing.assert_allclose(results.conf_int(), core.conf_int(), rtol=1e-8)
    np.testing.assert_allclose(results.bse, np.hypot(core.bse, results.params - core.params))


def with_outliers(seed, count, tau):
    """A tenth of the instruments have direct effects of ten deviations, which all raise b."""
    gamma, _, _, sy = truth = design(0, count)
    is_outlier = np.arange(count) < count // 10
    direct = 10 * np.hypot(sy, tau) * np.sign(gamma[:, 0]) * is_outlier
    return draw(seed, truth, direct, tau), is_outlier


def test_the_choice_has_the_tau2_of_the_instruments_that_are_no_outliers():
    data, is_outlier = with_outliers(0, 100, 0.04)
    results, clean = fit(data, gs.MomentSelection), some(data, ~is_outlier)
    np.testing.assert_allclose(results.params, fit(clean).params)
    tau2 = slow.tau2(clean, results.params.to_numpy())
    j = slow.least_j((*clean[:3], np.sqrt(clean[3] ** 2 + tau2)), points=40)[1]
    assert results.candidates["criterion"].min() == pytest.approx(j - 89 * np.log(NOBS))
    text = " ".join(str(results.summary()).split())
    assert "all 100 instruments and the 90 kept" in text
    assert "ranked by a J that has one tau²" in text


def test_an_average_and_a_search_have_that_tau2_too():
    data, is_outlier = with_outliers(0, 100, 0.04)
    clean = fit(some(data, ~is_outlier))
    for results in (fit(data, gs.ModelAveraging), fit(data, gs.MomentSelection, chain(100, 0.01))):
        assert abs(results.params - clean.params).item() < 0.2 * clean.bse.item()


@pytest.mark.parametrize(("invalid", "suspect"), [(16, None), (30, {"rest": slice(0, 30)})])
def test_many_outliers_do_not_hide_behind_their_own_tau2(invalid, suspect):
    truth, is_invalid = design(0, 40, strength=10), np.arange(40) < invalid
    data = draw(0, truth, 10 * truth[3] * np.sign(truth[0][:, 0]) * is_invalid)
    results = fit(data, gs.MomentSelection, suspect=suspect)
    assert set(results.selected_instruments) == {f"z{j}" for j in range(invalid, 40)}


def test_if_a_rule_drops_more_than_the_outliers_the_interval_spans_three_sets():
    data, is_outlier = with_outliers(0, 100, 0.04)
    results = fit(data, gs.MomentSelection, criterion="aic")
    names = np.array([f"z{j}" for j in range(100)])
    sets = (slice(None), np.isin(names, results.selected_instruments), ~is_outlier)
    each = [fit(some(data, own)) for own in sets]
    ends = np.vstack([own.conf_int() for own in each])
    np.testing.assert_allclose(results.conf_int().iloc[0], [ends.min(), ends.max()], rtol=1e-7)
    errors = [np.hypot(own.bse, results.params - own.params).item() for own in each]
    assert results.bse.item() == pytest.approx(max(errors))
    table = " ".join(str(results.interval_table()).split())
    assert f"Without outliers [{ends[2, 0]:.3f}, {ends[2, 1]:.3f}]" in table


@pytest.mark.slow
def test_the_interval_covers_with_balanced_effects_and_outliers_that_point_one_way():
    covers = np.zeros(2)
    for seed in range(60):
        data = with_outliers(seed, 200, 0.03)[0]
        covers += [
            fit(data, m).robust_test(0.4).pvalue > 0.05 for m in (gs.MomentSelection, gs.GMM)
        ]
    assert covers[0] >= 52
    assert covers[1] <= 40


@pytest.mark.slow
@pytest.mark.parametrize(("count", "strength", "tau"), [(4, 5, 0.03), (60, 0.01, 0), (60, 1, 0.02)])
def test_the_size_holds_with_few_or_weak_instruments(count, strength, tau):
    truth = design(0, count, strength=strength)
    fits = (fit(draw(seed, truth, tau=tau), estimator="ivw") for seed in range(150))
    assert 1 <= sum(own.robust_test(0.4).pvalue <= 0.05 for own in fits) <= 15


def test_a_bound_of_zero_gives_the_default_estimate_even_from_weak_instruments():
    data = draw(6, count=300, strength=1.5, tau=0.01)
    results, attenuated = fit(data), fit(data, estimator="ivw")
    found = attenuated.bias_aware(0)
    assert attenuated.params.item() < 0.8 * found.estimate
    assert found.estimate == pytest.approx(results.params.item())
    assert found.std_err == pytest.approx(results.bse.item(), rel=0.1)


def test_with_known_exposures_the_bounded_estimate_is_a_ridge_regression():
    bx, sx, by, sy = draw(7, count=30)
    results = fit((bx, 1e-7 * sx, by, sy), overdispersion=False)
    found = results.bias_aware(0.2, norm=2, criterion="mse")
    weights = bx[:, 0] / (sy**2 + 0.2**2)
    weights /= weights @ bx[:, 0]
    assert found.estimate == pytest.approx(weights @ by)
    assert found.max_bias == pytest.approx(0.2 * np.linalg.norm(weights))
    assert "direct effects on the outcome are at most 0.2" in found.notes[0]


@pytest.mark.slow
def test_the_bounded_interval_covers_where_the_default_does_not():
    truth, covers = design(0, 100, strength=2.5), np.zeros(2)
    for seed in range(60):
        results = fit(draw(seed, truth, 0.005 * np.sign(truth[0][:, 0])))
        found = results.bias_aware(0.005)
        covers += [found.lower < 0.4 < found.upper, results.robust_test(0.4).pvalue > 0.05]
    assert covers[0] >= 52
    assert covers[1] <= 30


def test_a_candidates_worst_bias_is_what_the_worst_effects_do_to_it():
    (bx, sx, by, sy), is_suspect = draw(8, count=60, tau=0.04, strength=20), np.arange(60) >= 30
    suspect = {"rest": is_suspect}
    model = gs.FMSC.from_associations(bx, sx, by, sy, NOBS, suspect=suspect)
    row = model.sensitivity(bounds=1e-3).loc["rest"]
    moved = fit((bx, sx, by + 1e-3 * is_suspect * np.sign(bx[:, 0]), sy)).params.item()
    assert row["max_bias"] == pytest.approx(moved - row["estimate"], rel=0.05)


def test_a_saved_bound_says_that_balanced_effects_are_allowed_too():
    file = io.BytesIO()
    fit(draw(9)).bias_aware(0.01).save(file)
    file.seek(0)
    assert "beyond balanced ones are at most 0.01 each" in gs.load(file).notes[0]


def test_refusals():
    bx, sx, by, sy = data = draw(10)
    noise = bx / 100, sx, by / 100, sy
    for call, message in [
        (lambda: fit(data, inference="clr"), "Leave it out"),
        (lambda: fit(data).robust_conf_set(method="ar"), "leave them out"),
        (lambda: fit(data).robust_test(bootstrap=99), "leave them out"),
        (lambda: fit(draw(0, count=1001)).bias_aware(0.01), "at most 1,000 instruments"),
        (lambda: fit(noise, estimator="ivw").bias_aware(0), "no larger than"),
    ]:
        with pytest.raises(gs.NotAvailableError, match=message):
            call()
