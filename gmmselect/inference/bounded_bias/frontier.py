"""The bias-variance frontier, and the best estimator on it (Armstrong and Kolesár 2021).

The frontier has the estimators of least variance for their worst-case bias. An estimator is a shift
u from efficient GMM, in whose standard errors all is measured. Its variance is 1 + ‖u‖², and its
bias in the direction c is c'(bias + leverage·u). A `multiple` scales the bound on c.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import brentq

from gmmselect.arrays import Matrix, Vector
from gmmselect.inference.bounded_bias.homotopy import knots
from gmmselect.moments.conventional import cdf, critical_value

#: For each norm of c, that of the bias vector which gives the worst case.
DUAL = {"1": np.inf, "2": 2.0, "inf": 1.0}


class FrontierPoint(NamedTuple):
    """The worst-case bias and standard error of one or more estimators on a frontier."""

    #: The worst bias over ‖c‖ ≤ 1.
    bias: Any
    error: Any
    #: The Lagrange multiplier of the bias: −½·d(variance)/d(bias) along the frontier.
    price: Any


class Frontier(ABC):
    """Estimators are indexed by a "place" from 0 (efficient GMM) to 1 (least worst-case bias)."""

    @abstractmethod
    def at(self, places: Any) -> FrontierPoint: ...

    @abstractmethod
    def shift(self, places: Any) -> np.ndarray:
        """u, along the last axis."""


class RidgeFrontier(Frontier):
    """For the Euclidean norm: GMM with the weight (Σ + λBB')⁻¹."""

    def __init__(self, bias: Vector, leverage: Matrix) -> None:
        left, values, right = np.linalg.svd(leverage, full_matrices=False)
        kept = values > 1e-13 * values[0]
        self._values, self._right, self._reducible = values[kept], right[kept], bias @ left[:, kept]
        self._irreducible = float(np.sum((bias - left[:, kept] @ self._reducible) ** 2))
        self._logs = np.log([1e-17, 1e17] / self._values[[0, -1]] ** 2)

    def _parts(self, places: Any) -> tuple[Any, Any, Any]:
        """λ, the bias that is left, and −u, along the singular vectors."""
        penalty = np.exp(self._logs[0] + np.asarray(places) * (self._logs[1] - self._logs[0]))
        left = self._reducible / (1 + penalty[..., None] * self._values**2)
        return penalty, left, penalty[..., None] * self._values * left

    def at(self, places: Any) -> FrontierPoint:
        penalty, left, shift = self._parts(places)
        bias = np.sqrt(self._irreducible + (left**2).sum(axis=-1))
        return FrontierPoint(bias, np.sqrt(1 + (shift**2).sum(axis=-1)), penalty * bias)

    def shift(self, places: Any) -> np.ndarray:
        return -self._parts(places)[2] @ self._right


class PiecewiseLinearFrontier(Frontier):
    """For the norms 1 and ∞, under which u, the bias and the price are linear between knots."""

    def __init__(self, shifts: Matrix, biases: Vector, prices: Vector) -> None:
        self._shifts, self._biases, self._prices = shifts, biases, prices
        self._steps = np.diff(shifts, axis=0, append=shifts[-1:])
        self._products = [
            np.einsum("kr,kr->k", *pair)
            for pair in [(shifts, shifts), (shifts, self._steps), (self._steps, self._steps)]
        ]
        self._places = np.linspace(0, 1, len(shifts))

    def _piece(self, places: Any) -> tuple[Any, Any]:
        share, piece = np.modf(np.asarray(places) * (len(self._places) - 1))
        return piece.astype(int), share

    def at(self, places: Any) -> FrontierPoint:
        piece, share = self._piece(places)
        own, cross, step = (products[piece] for products in self._products)
        return FrontierPoint(
            np.interp(places, self._places, self._biases),
            np.sqrt(1 + own + share * (2 * cross + share * step)),
            np.interp(places, self._places, self._prices),
        )

    def shift(self, places: Any) -> np.ndarray:
        piece, share = self._piece(places)
        return self._shifts[piece] + share[..., None] * self._steps[piece]


def worst_bias(biases: np.ndarray, norm: str) -> Any:
    """The largest of `biases`·c with c in the unit ball of `norm`, along the last axis."""
    if not biases.shape[-1]:
        return np.zeros(biases.shape[:-1])
    return np.linalg.norm(biases, DUAL[norm], axis=-1)


def frontier(bias: Vector, leverage: Matrix, norm: str) -> Frontier:
    """`leverage` is directions × over-identifying restrictions."""
    if not leverage.any():
        worst = np.array([worst_bias(bias, norm)])
        return PiecewiseLinearFrontier(np.zeros((1, leverage.shape[1])), worst, np.zeros(1))
    if norm == "2":
        return RidgeFrontier(bias, leverage)
    if norm == "inf":
        shifts, prices, _ = knots(leverage, bias, np.zeros(leverage.shape[1]), one_sided=False)
    else:
        # One more coordinate holds a ceiling on every |bias|, which the penalty pulls down.
        lengths = np.linalg.norm(leverage[leverage.any(axis=1)], axis=1)
        unit = np.sqrt(lengths.min() * lengths.max())
        rows = np.column_stack([np.vstack([leverage, -leverage]), np.full(2 * len(bias), -unit)])
        offsets, ceiling = np.append(bias, -bias) - np.abs(bias).max(), np.eye(rows.shape[1])[-1]
        # At a ceiling of zero every row would be active at once, so the path stops there.
        floor = -(1 - 1e-11) * np.abs(bias).max() / unit
        points, _, prices = knots(rows, offsets, ceiling, True, floor)
        shifts = points[:, :-1]
    return PiecewiseLinearFrontier(shifts, worst_bias(bias + shifts @ leverage.T, norm), prices)


def folded_quantile(ratio: Any, alpha: float) -> Any:
    """The critical value cv_α(t): the 1 − α quantile of |N(t, 1)| at t = `ratio`.

    Newton's method rises to it. SciPy's `foldnorm.isf` takes 80 times as long, and has only eight
    digits at α = 1e-10; its noncentral χ² quantile is NaN at large ratios.
    """
    beyond = np.maximum(-special.ndtri(alpha), -special.ndtri(alpha / 2) - ratio)
    for _ in range(6):
        far = beyond + 2 * ratio
        excess = special.ndtr(-beyond) + special.ndtr(-far) - alpha
        beyond += excess * np.sqrt(2 * np.pi) / (np.exp(-(beyond**2) / 2) + np.exp(-(far**2) / 2))
    return ratio + beyond


def half_length(bias: Any, error: Any, alpha: float, df: int | None = None) -> Any:
    """se·cv_α(bias/se): half the length of the interval that covers at any bias up to `bias`."""
    ratio = bias / error
    if df is None and alpha < 0.5:
        return error * folded_quantile(ratio, alpha)

    def excess(value: Vector) -> Vector:
        return alpha - cdf(ratio - value, df) - cdf(-ratio - value, df)

    usual = critical_value(alpha, df)
    return error * _bisect(excess, np.maximum(ratio - usual, 0), ratio + usual)


def _by_length(bias: Any, error: Any, alpha: float) -> tuple[Any, Any]:
    """The derivatives of `half_length` by the bias and by the standard error."""
    ratio = bias / error
    critical = folded_quantile(ratio, alpha)
    slope = np.tanh(critical * ratio)
    return slope, critical - ratio * slope


#: Each criterion's derivatives by the bias and by the standard error, up to a common factor.
OBJECTIVES: dict[str, Callable[[Any, Any, float], tuple[Any, Any]]] = {
    "length": _by_length,
    "mse": lambda bias, error, alpha: (bias, error),
}


def criterion_slope(point: FrontierPoint, multiple: Any, criterion: str, alpha: float) -> Any:
    """A positive multiple of the criterion's derivative along the frontier, toward less bias.

    One unit less of bias raises the standard error by price/se. So for a criterion L(bias, se) the
    derivative is (price/se)·∂L/∂se − multiple·∂L/∂bias. This is se times that.
    """
    by_bias, by_error = OBJECTIVES[criterion](multiple * point.bias, point.error, alpha)
    return point.price * by_error - multiple * point.error * by_bias


def best_place(frontier: Frontier, multiple: Any, criterion: str, alpha: float) -> Any:
    """The place that minimises the criterion: the root of `criterion_slope`, or else an end.

    Each criterion is convex, so the root is unique.
    """

    def excess(places: Any) -> Any:
        return criterion_slope(frontier.at(places), multiple, criterion, alpha)

    if np.ndim(multiple):
        return _bisect(excess, np.zeros(len(multiple)), np.ones(len(multiple)))
    if excess(0.0) >= 0:
        return 0.0
    return 1.0 if excess(1.0) <= 0 else brentq(excess, 0, 1, xtol=1e-15, maxiter=500)


def efficiency(frontier: Frontier, alpha: float) -> float:
    """The least expected length of any valid interval when c = 0, over the shortest fixed one.

    The former is E[min(bias + y·se); y > 0], with y normal around the one-sided critical value.
    """
    centre = -special.ndtri(alpha)
    nodes, weights = special.roots_legendre(300)
    reach = (centre + 8) / 2
    y = reach * (nodes + 1)

    def excess(places: Vector) -> Vector:
        point = frontier.at(places)
        return point.price * y - point.error

    best: FrontierPoint = frontier.at(_bisect(excess, np.zeros(len(y)), np.ones(len(y))))
    density = np.exp(-((y - centre) ** 2) / 2) / np.sqrt(2 * np.pi)
    shortest = frontier.at(best_place(frontier, 1.0, "length", alpha))
    expected = reach * (weights * density) @ (best.bias + y * best.error)
    return float(expected / half_length(shortest.bias, shortest.error, alpha))


def _bisect(function: Callable[[Vector], Vector], low: Vector, high: Vector) -> Vector:
    """Where each element of an increasing `function` is zero, between `low` and `high`."""
    for _ in range(52):
        middle = (low + high) / 2
        above = function(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2
