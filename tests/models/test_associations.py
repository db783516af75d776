"""`from_associations`: its estimates, FMSC and averages."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize
from support import associations as slow
from support.association_choice import varied
from support.associations import NOBS, chain, design, draw

import gmmselect as gs
from gmmselect.moments.associations.design import read_associations
from gmmselect.moments.associations.formulas import MomentsAt, solve_tau2

BLOCKS = {"A": [6, 7, 8], "B": [9], "C": [8, 10, 11]}
SHAPES = [((0.4,), None), ((0.4,), chain(12)), ((0.4, -1), None), ((0.4, -1), chain(12))]
each_shape = pytest.mark.parametrize(("effects", "correlation"), SHAPES)
pytestmark = pytest.mark.filterwarnings(
    "ignore::gmmselect.WeakInstrumentWarning", "ignore::gmmselect.UnreliableChoiceWarning"
)


def gmm(data, correlation=None, **options):
    return gs.GMM.from_associations(*data, NOBS, correlation=correlation).fit(**options)


def chooser(model, data, correlation=None, suspect=BLOCKS, **options):
    built = model.from_associations(*data, NOBS, correlation=correlation, suspect=suspect)
    if model is gs.FMSC:
        options["target"] = np.eye(data[0].shape[1])[0]
    return built.fit(**options)


@pytest.mark.parametrize(
    ("threshold", "ivw", "cue", "j", "default", "tau2"),
    [
        (
            2,
            (0.3304287, 0.05475535),
            (0.57993376, 0.05504723),
            563.68336,
            (0.318867, 0.1656),
            1.00736e-3,
        ),
        (
            5e-8,
            (0.33214925, 0.07398438),
            (0.36793788, 0.07474578),
            79.95559,
            (0.364845, 0.1351),
            3.2901e-4,
        ),
    ],
)
def test_blood_pressure_matches_mr_raps(blood_pressure, threshold, ivw, cue, j, default, tau2):
    frame = blood_pressure[blood_pressure["p_selection"] < threshold]
    data = [frame[name] for name in ("exposure", "exposure_se", "outcome", "outcome_se")]
    for estimator, known in (("ivw", ivw), ("cue", cue)):
        results = gmm(data, estimator=estimator, overdispersion=False)
        assert_allclose([results.params.iloc[0], results.bse.iloc[0]], known, atol=5e-8, rtol=0)
        assert results.jval == pytest.approx(j, abs=1e-5)
    results = gmm(data)
    assert results.params.iloc[0] == pytest.approx(default[0], abs=1e-6)
    assert results.bse.iloc[0] == pytest.approx(default[1], abs=5e-5)
    model = read_associations(*data, NOBS, None, None, False)
    assert solve_tau2(model, results.params.to_numpy()[None]) == pytest.approx(tau2, abs=1e-8)


@pytest.mark.parametrize("correlation", [None, chain(5, 0.7)])
def test_one_exposure_gets_the_least_j_on_the_whole_line(correlation):
    for seed in range(8):
        data = draw(seed, count=5, strength=1, spread=1, tau=0.03, correlation=correlation)
        results = gmm(data, correlation, overdispersion=False)
        estimate, j = slow.least_j(data, correlation, points=1000)
        assert results.jval == pytest.approx(j, rel=1e-9)
        assert results.params.iloc[0] == pytest.approx(estimate, rel=1e-5)


@each_shape
def test_estimates_solve_their_equations(effects, correlation):
    data = draw(3, effects=effects, tau=0.03, correlation=correlation)
    least = optimize.minimize(lambda b: slow.j(data, b, 0, correlation), effects)
    plain = gmm(data, correlation, overdispersion=False)
    assert_allclose(plain.params, least.x, atol=1e-5)
    assert plain.jval == pytest.approx(least.fun)

    b = gmm(data, correlation).params.to_numpy()
    tau2 = slow.tau2(data, b)
    assert tau2 > 0
    assert_allclose(slow.score(data, b, tau2, correlation), 0, atol=1e-6)

    weighted = np.linalg.solve(slow.omega(data, 0 * b, 0, correlation), data[0])
    variance = np.linalg.inv(weighted.T @ data[0])
    loading = variance @ weighted.T
    fixed = gmm(data, correlation, estimator="ivw", overdispersion=False)
    assert_allclose(fixed.params, b := loading @ data[2])
    assert_allclose(fixed.cov_params(), variance)
    spread = gmm(data, correlation, estimator="ivw")
    assert_allclose(spread.params, b)
    omega = slow.omega(data, b, slow.tau2(data, b), correlation)
    assert_allclose(spread.cov_params(), loading @ omega @ loading.T)


@pytest.mark.parametrize("effects", [(0.4,), (0.4, -1)])
def test_vanishing_correlations_give_the_results_of_independent_instruments(effects):
    data = draw(5, effects=effects, tau=0.02)
    for model in (gs.FMSC, gs.ModelAveraging):
        one, other = (
            chooser(model, data, own, inference="conventional") for own in (None, chain(12, 1e-10))
        )
        assert_allclose(one.candidates["criterion"], other.candidates["criterion"], rtol=1e-6)
        assert_allclose(one.candidate_bse, other.candidate_bse, rtol=1e-6)
        assert_allclose(one.cov_params(), other.cov_params(), rtol=1e-6)


@settings(max_examples=8)
@given(
    seed=st.integers(0, 1000),
    shape=st.sampled_from(SHAPES),
    signs=st.lists(st.sampled_from([-1.0, 1.0]), min_size=12, max_size=12),
    unit=st.sampled_from([1e-7, 1.0, 1e6]),
)
def test_neither_the_allele_counted_nor_the_units_matter(seed, shape, signs, unit):
    (effects, correlation), signs = shape, np.array(signs)
    bx, sx, by, sy = data = draw(seed, effects=effects, tau=0.02, correlation=correlation)
    units = np.array([unit, 1.0])[: len(effects)]
    other = (bx * signs[:, None] * units, sx * units, 30 * by * signs, 30 * sy)
    flipped = None if correlation is None else correlation * np.outer(signs, signs)
    for model, options in [
        (gs.FMSC, {}),
        (gs.FMSC, {"averaging": "min-amse"}),
        (gs.MomentSelection, {}),
        (gs.ModelAveraging, {}),
    ]:
        first = chooser(model, data, correlation, **options)
        second = chooser(model, other, flipped, **options)
        assert_allclose(second.params * units / 30, first.params, rtol=1e-5)
        assert_allclose(second.bse * units / 30, first.bse, rtol=1e-5)


@each_shape
def test_each_candidate_is_the_fit_of_its_own_instruments(effects, correlation):
    data = draw(7, effects=effects, tau=0.02, correlation=correlation)
    results = chooser(gs.ModelAveraging, data, correlation)
    used = [*range(9), 10, 11]
    own = None if correlation is None else correlation[np.ix_(used, used)]
    alone = gmm([part[used] for part in data], own)
    assert_allclose(results.candidate_params.loc["A + C"], alone.params)
    assert_allclose(results.candidate_bse.loc["A + C"], alone.bse)
    tau2 = results.record.moments.bulk[1]
    widened = [part[used] for part in (*data[:3], np.sqrt(data[3] ** 2 + tau2))]
    bic = gmm(widened, own).jval - np.log(NOBS) * (len(used) - len(effects))
    assert results.candidates.loc["A + C", "criterion"] == pytest.approx(bic)
    assert_allclose(results.params, results.model_weights @ results.candidate_params)


def test_an_outlier_without_weight_does_not_widen_an_average():
    data = draw(2, strength=10, direct=0.1 * (np.arange(12) == 11))
    results = chooser(gs.ModelAveraging, data, suspect=[11], inference="conventional")
    assert 0 < results.model_weights.iloc[1] < 1e-3
    assert_allclose(results.bse, results.candidate_bse.iloc[0], rtol=0.03)


def test_fmsc_of_strong_instruments_is_that_of_a_summary():
    """With no error in bx, the moments have one covariance."""
    bx, sx, by, sy = draw(4, correlation=chain(12))
    for correlation in (None, chain(12)):
        cov = NOBS * slow.omega((bx, sx, by, sy), [0.0], 0, correlation)
        summary = gs.FMSC.from_summary(by, -bx, cov, NOBS, [0.0], suspect=BLOCKS)
        for kind in ("written", "efficient"):
            options = {"bias_estimate": kind, "overdispersion": False}
            found = chooser(gs.FMSC, (bx, 1e-6 * sx, by, sy), correlation, **options)
            expected = summary.fit(bias_estimate=kind).candidates["fmsc"]
            assert_allclose(found.candidates["fmsc"], expected, rtol=1e-6)


@each_shape
def test_fmsc_scores_the_estimates_that_it_reports(effects, correlation):
    results = chooser(gs.FMSC, draw(7, effects=effects, tau=0.02), correlation)
    assert_allclose(results.candidates["variance"], NOBS * results.candidate_bse.iloc[:, 0] ** 2)
    assert results.candidates.loc["Baseline", "bias_squared"] == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_fmsc_estimates_the_risk_under_direct_effects_of_unequal_size():
    truth, is_suspect = design(0, count=90, strength=4), np.arange(90) > 29
    direct, tau = 0.05 * truth[0][:, 0] * is_suspect, np.where(is_suspect, 0.04, 0.02)
    fits = [
        chooser(gs.FMSC, draw(seed, truth, direct, tau), suspect={"A": is_suspect}).candidates
        for seed in range(200)
    ]
    risks = np.mean([(own["estimate"] - 0.4) ** 2 for own in fits], axis=0)
    assert_allclose(np.mean([own["fmsc"] for own in fits], axis=0) / NOBS, risks, rtol=0.2)


@pytest.mark.slow
def test_fmsc_estimates_the_risk_of_many_weak_suspects():
    gamma, effects, sx, sy = design(0, count=330, effects=(1.0,), strength=1.2, spread=0.2)
    gamma[:30] *= 4
    errors, scores = [], []
    for seed in range(250):
        data = draw(
            seed, (gamma, effects, sx, sy), direct=0.15 * gamma[:, 0] * (np.arange(330) > 29)
        )
        results = chooser(gs.FMSC, data, suspect={"A": slice(30, None)}, overdispersion=False)
        errors.append(results.candidate_params.iloc[:, 0] - 1)
        scores.append(results.candidates["fmsc"] / NOBS)
    assert_allclose(np.mean(scores, axis=0), np.mean(np.square(errors), axis=0), rtol=0.2)


@pytest.mark.slow
def test_errors_match_the_spread_of_two_correlated_weak_estimates():
    truth, correlation = design(1, count=60, effects=(1.0, -0.5), strength=2.5), chain(60)
    fits = [
        gmm(draw(seed, truth, tau=0.015, correlation=correlation), correlation)
        for seed in range(150)
    ]
    ratios = np.array([(own.params - truth[1]) / own.bse for own in fits])
    assert_allclose(ratios.mean(axis=0), 0, atol=0.25)
    assert_allclose(ratios.std(axis=0), 1, atol=0.15)


def test_many_independent_instruments_form_no_square_matrix():
    data = draw(0, count=4000)
    suspect = {"A": slice(100, 2000), "B": slice(2000, None)}
    tracemalloc.start()
    try:
        for model in (gs.FMSC, gs.ModelAveraging):
            results = chooser(model, data, suspect=suspect, inference="conventional")
            assert len(results.block_tests()) == 2
        with pytest.raises(gs.GmmSelectError, match="3900 blocks give"):
            chooser(gs.FMSC, data, suspect=slice(100, None))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 4000**2 / 4


def test_a_block_is_tested_by_the_fall_in_the_least_j():
    data = draw(1, direct=0.05 * (np.arange(12) == 9))
    tests = chooser(gs.MomentSelection, data).block_tests()
    rest = [np.delete(part, 9, axis=0) for part in data]
    fall = slow.least_j(data)[1] - slow.least_j(rest)[1]
    assert tests.loc["B", "statistic"] == pytest.approx(fall)


def test_only_fmsc_without_tau2_has_simulated_intervals():
    bx, sx, by, sy = data = draw(4)
    for model, options in [(gs.FMSC, {}), (gs.MomentSelection, {"overdispersion": False})]:
        results = chooser(model, data, **options)
        with pytest.raises(gs.NotAvailableError, match="Use conf_int"):
            results.post_selection_conf_int(method="two-step")
        assert_allclose(results.post_selection_conf_int(), results.conf_int())
    suspect = {"A": [9, 10, 11]}
    summary = gs.FMSC.from_summary(by, -bx, NOBS * np.diag(sy**2), NOBS, [0.0], suspect=suspect)
    own = chooser(gs.FMSC, (bx, 1e-6 * sx, by, sy), suspect=suspect, overdispersion=False)
    found, expected = (r.post_selection_conf_int(method="one-step") for r in (own, summary.fit()))
    assert_allclose(found, expected, atol=0.1 * own.bse.iloc[0])


@pytest.mark.parametrize("overdispersion", [True, False])
def test_an_outcome_without_error_has_the_limit_of_small_errors(overdispersion):
    bx, sx, by, sy = draw(1, tau=0.02)
    small, tiny = (gmm((bx, sx, by, s * sy), overdispersion=overdispersion) for s in (1e-5, 1e-12))
    assert_allclose(tiny.params, small.params)
    assert_allclose(tiny.conf_int(), small.conf_int(), rtol=1e-6)


def test_a_score_that_jumps_across_zero_gives_the_place_of_the_jump():
    """τ²'s equation has several roots for these instruments."""
    data = [own[[1, 5, 6, 8, 10, 12]] for own in varied(3, 13)[0][:4]]
    results = gmm(data)
    b = results.params.to_numpy() + np.array([[-1e-6], [1e-6]])
    around = MomentsAt(results.record.moments.data, b, None, True)
    assert around.score[0, 0] > 0 > around.score[1, 0]
    assert around.tau2[0] > 2 * around.tau2[1]


def test_only_the_weak_exposure_is_called_weak():
    bx, sx, by, sy = draw(0, count=50, effects=(0.5, 0.2), strength=6)
    bx[:, 1] = sx[:, 1] * np.random.default_rng(3).normal(size=50)
    with pytest.warns(gs.WeakInstrumentWarning, match=r"F is 1\.\d+ for x1, below"):
        rows = gs.compare([gmm((bx, sx, by, sy))]).to_frame().iloc[:, 0]
    for own, other in ((0, 1), (1, 0)):
        slope = np.linalg.lstsq((bx / sx[:, [own]])[:, [other]], (bx / sx)[:, own], rcond=None)[0]
        j = slow.j((bx[:, [other]], sx[:, [other]], bx[:, own], sx[:, own]), slope)
        assert rows[f"Conditional F, x{own}"].item() == pytest.approx(j / 49)


def test_errors_do_not_shrink_as_an_instrument_fades():
    errors = [gmm(([z], [1.0], [0.0], [1.0])).bse.iloc[0] for z in np.linspace(0.5, 4, 15)]
    assert (np.diff(errors) < 0).all()


@pytest.mark.filterwarnings("error::gmmselect.GmmSelectWarning")
def test_warnings_follow_what_the_estimator_allows_for():
    data = draw(0, count=100, strength=2, tau=0.02)
    gmm(data)
    with pytest.warns(
        gs.WeakInstrumentWarning, match=f"F is {np.mean((data[0] / data[1]) ** 2):.2f}"
    ):
        gmm(data, estimator="ivw")
    bx, sx, by, sy = draw(0, count=100, effects=(1, 1), spread=0)
    bx[:, 1] = bx[:, 0] + 0.01 * np.sqrt(2) * np.random.default_rng(1).normal(size=100)
    with pytest.warns(gs.WeakInstrumentWarning, match="conditional F"):
        gmm((bx, sx, by, sy))
    options = {"data": data, "suspect": {"A": slice(50, None)}}
    chooser(gs.FMSC, **options)
    with pytest.warns(gs.UnreliableChoiceWarning, match="baseline is rejected"):
        chooser(gs.FMSC, overdispersion=False, **options)
