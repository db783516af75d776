from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmmselect as gs
from gmmselect.inference.bounded_bias.frontier import best_place, criterion_slope, frontier
from gmmselect.inference.bounded_bias.pivoting import best_shift


def both_ways(bias, leverage, norm, criterion):
    path = frontier(bias, leverage, norm)
    excess = partial(criterion_slope, multiple=1.0, criterion=criterion, alpha=0.05)
    on_path = path.shift(best_place(path, 1.0, criterion, 0.05))
    return best_shift(bias, leverage, norm, excess), on_path


@pytest.mark.parametrize("norm", ["1", "inf"])
@pytest.mark.parametrize("criterion", ["length", "mse"])
@pytest.mark.parametrize("bound", [0.01, 0.3, 3])
def test_it_finds_the_paths_optimum(norm, criterion, bound):
    both = bound * np.random.default_rng(0).normal(size=(30, 61))
    assert_allclose(*both_ways(both[:, 0], both[:, 1:], norm, criterion), atol=1e-9)


@pytest.mark.parametrize("norm", ["1", "inf"])
@pytest.mark.parametrize("criterion", ["length", "mse"])
def test_with_repeats_ties_and_zeros_it_is_right_or_declines(norm, criterion):
    answered = 0
    for seed in range(24):
        rng = np.random.default_rng(seed)
        both = rng.integers(-1, 2, (8, rng.integers(3, 14))) * 10 ** rng.uniform(-2, 1)
        both = np.vstack([both, -both[: seed % 2], 0 * both[: seed % 3]])
        found, on_path = both_ways(both[:, 0], both[:, 1:], norm, criterion)
        if found is not None:
            answered += 1
            assert_allclose(found, on_path, atol=1e-8)
    assert 0 < answered < 24


@pytest.mark.parametrize("norm", [1, "inf"])
@pytest.mark.parametrize("doubted", [30, 40])
def test_a_large_models_result_lies_on_its_path(norm, doubted):
    rng = np.random.default_rng(0)
    cov = np.cov(rng.normal(size=(40, 90)))
    model = gs.FMSC.from_summary(
        rng.normal(size=40) / 50, rng.normal(size=(40, 2)), cov, 400, [0, 0]
    )
    found = model.bias_aware("p0", 0.2, norm=norm, directions=np.eye(40)[:, :doubted])
    own = [found.estimate, found.std_err, found.max_bias, found.lower, found.upper]
    assert_allclose(own, found.path([1]).iloc[0], rtol=1e-7)
