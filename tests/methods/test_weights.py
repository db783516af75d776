import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from gmmselect.methods.fmsc.min_amse import min_amse_weights
from gmmselect.methods.weights import exponential_weights, lowest


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    count=st.integers(1, 40),
    width=st.integers(1, 7),
    size=st.sampled_from([0, 0.3, 100]),
)
def test_min_amse_weights_are_as_good_as_a_general_solvers(seed, count, width, size):
    rng = np.random.default_rng(seed)
    spread = (rng.normal(size=(count, width)) + 1)[rng.integers(count, size=count)]
    bias = size * rng.normal(size=(count, 2, 5))
    weights = min_amse_weights(spread, bias)
    assert weights.min() >= 0
    assert_allclose(weights.sum(axis=0), 1)
    for draw in range(5):
        points = np.hstack([spread, bias[:, :, draw]]).T
        # SciPy 1.12's nnls cycles on repeated points.
        system, aim = np.vstack([points, np.ones(count)]), np.eye(len(points) + 1)[-1]
        other = lsq_linear(system, aim, (0, np.inf), "bvls", tol=1e-14).x
        assert (
            np.linalg.norm(points @ weights[:, draw])
            <= np.linalg.norm(points @ other / other.sum()) + 1e-5
        )


def test_lowest_is_argmin():
    scores = np.random.default_rng(0).normal(size=(37, 500))
    assert (lowest(scores.copy()) == scores.argmin(axis=0)).all()


def test_exponential_weights_survive_huge_scores():
    assert_allclose(
        exponential_weights(np.array([-9000.0, -9002.0, 1e6]), 1),
        [1 / (1 + np.e), 1 / (1 + 1 / np.e), 0],
    )
