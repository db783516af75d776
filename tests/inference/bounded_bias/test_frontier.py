import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from gmmselect.inference.bounded_bias import j_test
from gmmselect.inference.bounded_bias.frontier import DUAL, folded_quantile, frontier


def awkward(seed):
    """Problems with more directions than restrictions, repeats, ties, zeros and unequal scales."""
    rng = np.random.default_rng(seed)
    count, size = rng.integers(1, 12), rng.integers(1, 9)
    both = rng.normal(size=(count, size + 1))
    if seed % 4 == 1:
        both = rng.integers(-1, 2, both.shape).astype(float)
    if seed % 4 == 2:
        both = np.vstack([both, -both[:2], 3 * both[:1], 0 * both[:1]])
    if seed % 4 == 3:
        both *= 10.0 ** rng.uniform(-3, 3, (count, 1))
    # A rotation changes nothing, but leaves the ties true only to rounding.
    return both[:, 0], both[:, 1:] @ np.linalg.qr(rng.normal(size=(size, size)))[0]


def dual_value(bias, leverage, shift, price, norm):
    """The most that c'(bias + leverage·u) can be over ‖c‖ ≤ price, among c with leverage'c = −u."""
    if norm == "inf":
        limits, rows, values = {"bounds": (-price, price)}, leverage, bias + leverage @ shift
    else:
        rows = np.vstack([leverage, -leverage])
        values = np.append(bias, -bias) + rows @ shift
        limits = {"A_ub": np.ones((1, len(rows))), "b_ub": [price]}
    return -optimize.linprog(-values, A_eq=rows.T, b_eq=-shift, **limits).fun


@pytest.mark.parametrize("norm", ["1", "inf"])
@pytest.mark.parametrize("seed", range(24))
def test_every_point_of_the_path_has_a_certificate_of_optimality(norm, seed):
    bias, leverage = awkward(seed)
    path = frontier(bias, leverage, norm)
    for place in (0.37, 0.81, 1.0):
        point, shift = path.at(place), path.shift(place)
        worst, scale = np.linalg.norm(bias + leverage @ shift, DUAL[norm]), np.abs(bias).sum()
        assert_allclose(point.bias, worst, atol=1e-9 * scale)
        assert_allclose(point.error, np.hypot(1, np.linalg.norm(shift)))
        price = point.price * (1 + 1e-9)
        found = dual_value(bias, leverage, shift, price, norm)
        assert_allclose(found, price * worst, atol=1e-6 * price * scale + 1e-12)


@pytest.mark.parametrize("norm", ["1", "inf"])
@pytest.mark.parametrize("seed", range(24))
def test_the_path_ends_at_the_least_bias(norm, seed):
    bias, leverage = awkward(seed)
    slack = np.eye(len(bias)) if norm == "inf" else np.ones((len(bias), 1))
    least = optimize.linprog(
        np.append(np.zeros(leverage.shape[1]), np.ones(slack.shape[1])),
        np.block([[leverage, -slack], [-leverage, -slack]]),
        np.append(-bias, bias),
        bounds=(None, None),
    ).fun
    assert_allclose(frontier(bias, leverage, norm).at(1.0).bias, least, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("alpha", [1e-6, 0.05, 0.49])
def test_critical_values_are_the_folded_normals(alpha):
    ratios = np.array([0, 1e-3, 0.1, 0.5, 1, 3, 40])
    assert_allclose(stats.foldnorm.sf(folded_quantile(ratios, alpha), ratios), alpha, rtol=1e-8)


@pytest.mark.parametrize("count", [1, 2, 9])
def test_the_largest_noncentrality_is_at_the_best_corner(count):
    leverage = np.random.default_rng(count).normal(size=(count, 5))
    corners = np.array(list(itertools.product([-1, 1], repeat=count)))
    best = ((corners @ leverage) ** 2).sum(axis=1).max()
    assert j_test.noncentrality(leverage, "inf") == pytest.approx(best)


@pytest.mark.parametrize("seed", range(4))
def test_beyond_enumeration_it_is_bounded_from_above_and_closely(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    leverage = rng.normal(size=(16, 3 + 4 * seed)) * rng.lognormal(size=(16, 1))
    exact = j_test.noncentrality(leverage, "inf")
    monkeypatch.setattr(j_test, "CORNERS", 4)
    assert exact <= j_test.noncentrality(leverage, "inf") < 1.25 * exact
