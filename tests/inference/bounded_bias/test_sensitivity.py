import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import slow
from support.designs import COVARIANCES, block_formula, matrices, random_frame

import gmmselect as gs

DATA = random_frame(8)
MODEL = gs.FMSC.from_formula(block_formula(), DATA)


@pytest.mark.parametrize("cov", COVARIANCES)
def test_zero_bounds_give_the_conventional_intervals(cov):
    found, results = (
        MODEL.sensitivity("x1", 0, 0.1, **COVARIANCES[cov]),
        MODEL.fit(inference="conventional", **COVARIANCES[cov]),
    )
    for label, row in found.iterrows():
        assert_allclose(row[["lower", "upper"]], results.candidate(label).conf_int(0.1).loc["x1"])


def test_the_worst_bias_is_at_a_corner_of_the_box():
    y, X, Z = matrices(DATA, 1)
    sd_error = np.std(y - X @ slow.tsls(y, X, Z[:, :7])[0])
    sd = np.std(Z[:, 7:] - Z[:, :3] @ np.linalg.lstsq(Z[:, :3], Z[:, 7:], rcond=None)[0], axis=0)
    box = np.array([0.02, 0.02, 0.0, 0.05, 0.05]) * sd * sd_error
    loading = slow.tsls(y, X, Z)[1][3, 7:]
    worst = max(loading @ (box * signs) for signs in itertools.product([-1, 1], repeat=5))
    row = MODEL.sensitivity("x1", {"A": 0.02, "B": 0, "C": 0.05}).loc["A + B + C"]
    assert row["max_bias"] == pytest.approx(worst)
    assert row["max_amse"] == pytest.approx(400 * (worst**2 + row["std_err"] ** 2))
    reach = stats.foldnorm.ppf(0.95, worst / row["std_err"]) * row["std_err"]
    assert_allclose(row[["lower", "upper"]], [row["estimate"] - reach, row["estimate"] + reach])


def test_a_candidate_is_not_affected_by_an_overlapping_block_that_it_lacks():
    overlapping = gs.FMSC.from_formula(
        block_formula().replace("]", " + suspect(I(z5 + z7))]"), DATA
    )
    expected = MODEL.sensitivity("x1", 0.02)
    pd.testing.assert_frame_equal(overlapping.sensitivity("x1", 0.02).loc[expected.index], expected)


@pytest.mark.parametrize("trusted", [0, 1])
@pytest.mark.slow
def test_intervals_cover_when_the_correlations_sit_on_the_bounds(trusted):
    rng, n, reps, covered = np.random.default_rng(0), 10_000, 500, []
    correlations = np.array([0.0] * trusted + [n**-0.5] * (3 - trusted))
    for _ in range(reps):
        z, (e, v) = rng.normal(size=(n, 3)), rng.normal(size=(2, n))
        u = z @ correlations + np.sqrt(1 - correlations @ correlations) * e
        x = z.sum(axis=1) + v + e / 2
        suspect = {f"z{j}": z[:, j] for j in range(trusted, 3)}
        baseline = z[:, :trusted] if trusted else None
        model = gs.FMSC(x + u, x, baseline, suspect=suspect, candidates=[list(suspect)])
        full = model.sensitivity(bounds=n**-0.5).iloc[-1]
        covered.append(
            [
                full["lower"] <= 1 <= full["upper"],
                abs(full["estimate"] - 1) <= 1.96 * full["std_err"],
            ]
        )
    honest, conventional = np.mean(covered, axis=0)
    assert honest == pytest.approx(0.95, abs=2.5 * np.sqrt(0.95 * 0.05 / reps))
    assert conventional < 0.85


def test_a_baseline_that_does_not_identify_is_left_out():
    data = random_frame(9, n_endog=2)
    model = gs.FMSC.from_formula("y ~ [x1 + x2 ~ z1 + suspect(z2 + z3 + z4, name='A')]", data)
    assert model.sensitivity("x1", 0.001).index.tolist() == ["A"]


def test_large_bounds_are_warned_of_and_bad_ones_refused():
    with pytest.warns(gs.GmmSelectWarning, match="only for small correlations"):
        MODEL.sensitivity("x1", 0.5)
    for bounds, message in [
        (-0.1, "from 0 to 1"),
        ({"A": 0.1}, "lacks the block B, C"),
        ({"a": 0.1}, "Did you mean 'A'"),
    ]:
        with pytest.raises(gs.GmmSelectError, match=message):
            MODEL.sensitivity("x1", bounds)


def test_zero_bounds_give_each_candidates_own_error_for_a_function_target():
    def ratio(b):
        return b["w1"] / b["x1"]

    found, results = MODEL.sensitivity(ratio, 0), MODEL.fit(target=ratio)
    assert_allclose(found["std_err"], [results.candidate(c).target_bse for c in found.index])
    assert_allclose(
        MODEL.sensitivity(lambda b: 2 * b["x1"], 0.02), MODEL.sensitivity({"x1": 2}, 0.02)
    )


def test_a_weak_baseline_is_warned_of():
    data = DATA.assign(noise=np.random.default_rng(0).normal(size=len(DATA)))
    with pytest.warns(gs.WeakInstrumentWarning):
        gs.FMSC.from_formula("y ~ [x1 ~ noise + suspect(z1 + z2)]", data).sensitivity("x1", 0)
