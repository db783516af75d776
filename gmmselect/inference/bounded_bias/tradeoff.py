"""The bias-variance tradeoff of one target, in a few small arrays that need no data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import brentq

from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import SingularCovarianceError
from gmmselect.inference.bounded_bias import j_test
from gmmselect.inference.bounded_bias.frontier import (
    Frontier,
    best_place,
    criterion_slope,
    frontier,
    half_length,
    worst_bias,
)
from gmmselect.inference.bounded_bias.pivoting import best_shift
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.weighting import cholesky, singular

#: A quantity below this share of the terms that make it up is rounding.
_ROUNDING = 1e-12
#: With no more directions than this, the frontier costs no more than one point of it.
_SHORT_PATH = 24


def unbiased_weights(
    jacobian: Matrix, cov: Matrix, gradient: Vector, units: Vector, covariance: Covariance
) -> tuple[Vector, Matrix, float]:
    """Every k with G'k = −H is k₀ + Ku. Returns efficient GMM's k₀, K, and the former's error.

    `cov` is that of the mean moments, and `units` puts them on one scale. The moments K'g are the
    over-identifying restrictions: standard normal, and independent of k₀'g. Only their covariance
    is inverted, so there may be more controls than clusters.
    """
    size, cov = len(gradient), cov / np.outer(units, units)
    basis, triangle = np.linalg.qr(jacobian / units[:, None], mode="complete")
    efficient = -basis[:, :size] @ solve_triangular(triangle[:size], gradient, trans="T")
    free = basis[:, size:]
    largest = cov.diagonal().max() * (efficient @ efficient)
    if free.size:
        lower = cholesky(free.T @ cov @ free, covariance)
        if lower.diagonal().min() ** 2 < _ROUNDING * cov.diagonal().max():
            raise singular(len(lower), covariance)
        free = solve_triangular(lower, free.T, lower=True).T
        efficient = efficient - free @ (efficient @ cov @ free)
    variance = efficient @ cov @ efficient
    if not variance > _ROUNDING * largest:
        raise SingularCovarianceError(
            "The covariance of the moments is singular, so that some weights would give the "
            "target no variance at all. Remove moments that are redundant, or use finer clusters."
        )
    return efficient / units, free / units[:, None], float(np.sqrt(variance))


def leverage_of(directions: Matrix, free: Matrix, units: Vector) -> Matrix:
    """B'K, with exact zeros for a direction that no restriction can see."""
    leverage = directions.T @ free
    sizes = np.linalg.norm(directions / units[:, None], axis=0)
    noise = _ROUNDING * sizes * np.linalg.norm(free * units[:, None])
    return np.where((np.linalg.norm(leverage, axis=1) > noise)[:, None], leverage, 0.0)


@dataclass(frozen=True, eq=False)
class Tradeoff:
    """The estimates `efficient` + `error`·u'`restrictions`, for every u, and the rule to choose u.

    `bias` and `leverage` are as in `frontier`, at the user's bounds.
    """

    efficient: float
    error: float
    restrictions: Vector
    bias: Vector
    leverage: Matrix
    norm: str
    criterion: str
    alpha: float
    #: The G of J's F reference; None for χ².
    clusters: int | None
    #: The small-sample factor of reported variances, which J does not have.
    inflation: float

    @cached_property
    def frontier(self) -> Frontier:
        return frontier(self.bias, self.leverage, self.norm)

    def shift(self, multiple: Any) -> np.ndarray:
        """The best u at each multiple of the bounds."""
        return self.frontier.shift(best_place(self.frontier, multiple, self.criterion, self.alpha))

    def stated_shift(self) -> Vector:
        """The best u at the user's bounds."""
        derivative = partial(
            criterion_slope, multiple=1.0, criterion=self.criterion, alpha=self.alpha
        )
        found = None
        # A second solver, for speed: with 200 moments `bias_aware` takes about 3 times as long by
        # the whole frontier.
        if self.norm != "2" and len(self.bias) > _SHORT_PATH:
            found = best_shift(self.bias, self.leverage, self.norm, derivative)
        return self.shift(1.0) if found is None else found

    def describe(self, shift: np.ndarray, multiple: Any) -> dict[str, Any]:
        """The interval of any u. It is valid whether or not that u is the best."""
        biases = self.bias + shift @ self.leverage.T
        estimate = self.efficient + self.error * (shift @ self.restrictions)
        error = self.error * np.sqrt(1 + (shift**2).sum(axis=-1))
        bias = self.error * multiple * worst_bias(biases, self.norm)
        reach = half_length(bias, error, self.alpha)
        ends = {"lower": estimate - reach, "upper": estimate + reach}
        return {"estimate": estimate, "std_err": error, "max_bias": bias} | ends

    def at(self, multiple: Any) -> dict[str, Any]:
        """The best estimate and its interval, at each multiple of the bounds."""
        return self.describe(self.shift(multiple), multiple)

    @property
    def j(self) -> float:
        return self.inflation * float(self.restrictions @ self.restrictions)

    @cached_property
    def _noncentrality(self) -> float:
        return self.inflation * j_test.noncentrality(self.leverage, self.norm)

    @cached_property
    def least_multiple(self) -> float:
        """The least multiple of the bounds that J does not reject; infinite if there is none."""
        df = len(self.restrictions)
        needed = j_test.least_noncentrality(self.j, df, self.alpha, self.clusters)
        if not needed:
            return 0.0
        return float(np.sqrt(needed / self._noncentrality)) if self._noncentrality else np.inf

    def breakdown(self, value: float) -> float:
        """The least multiple at which the interval holds `value`, or infinity.

        The estimate moves with the bound, so the interval may pass `value` and leave it again.
        """
        side, worst = np.sign(self.efficient - value), self.frontier.at(0.0).bias

        def gap(multiple: Any) -> Any:
            return side * (self.at(multiple)["lower" if side > 0 else "upper"] - value)

        if gap(0.0) <= 0:
            return 0.0
        if not worst:
            return np.inf
        distance = abs(self.efficient - value) / self.error
        grid = np.append(0, np.geomspace(1e-3, 1e7 * distance, 1000) / worst)
        reached = np.flatnonzero(gap(grid) <= 0)
        if not len(reached):
            return np.inf
        low, high = grid[[reached[0] - 1, reached[0]]]
        return float(brentq(gap, low, high, xtol=1e-13 * high))
