"""The best estimator on a frontier, and its interval (Armstrong and Kolesár 2021).

A `multiple` scales the bound. All lengths are in standard errors of efficient GMM.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import brentq

from gmmselect.arrays import Vector
from gmmselect.inference.bisection import bisect
from gmmselect.inference.bounded_bias.frontier import Frontier, Point


def folded_quantile(ratio: Any, alpha: float) -> Any:
    """The 1 − α quantile of |N(ratio, 1)|, by Newton's method, which rises to it."""
    beyond = np.maximum(-special.ndtri(alpha), -special.ndtri(alpha / 2) - ratio)
    for _ in range(6):
        far = beyond + 2 * ratio
        excess = special.ndtr(-beyond) + special.ndtr(-far) - alpha
        beyond += excess * np.sqrt(2 * np.pi) / (np.exp(-(beyond**2) / 2) + np.exp(-(far**2) / 2))
    return ratio + beyond


def half_length(bias: Any, error: Any, alpha: float) -> Any:
    """Half the length of the interval that covers at any bias up to `bias`."""
    return error * folded_quantile(bias / error, alpha)


def _by_length(bias: Any, error: Any, alpha: float) -> tuple[Any, Any]:
    ratio = bias / error
    critical = folded_quantile(ratio, alpha)
    slope = np.tanh(critical * ratio)
    return slope, critical - ratio * slope


#: Each criterion's derivatives by the bias and by the standard error, up to a common factor.
OBJECTIVES: dict[str, Callable[[Any, Any, float], tuple[Any, Any]]] = {
    "length": _by_length,
    "mse": lambda bias, error, alpha: (bias, error),
}


def overpaid(point: Point, multiple: Any, criterion: str, alpha: float) -> Any:
    """What less bias costs at `point`, less what it is worth."""
    by_bias, by_error = OBJECTIVES[criterion](multiple * point.bias, point.error, alpha)
    return point.price * by_error - multiple * point.error * by_bias


def best_place(frontier: Frontier, multiple: Any, criterion: str, alpha: float) -> Any:
    """Where less bias stops being worth its price. Each criterion is convex, so that is unique."""

    def excess(places: Any) -> Any:
        return overpaid(frontier.at(places), multiple, criterion, alpha)

    if np.ndim(multiple):
        return _roots(excess, len(multiple))
    if excess(0.0) >= 0:
        return 0.0
    return 1.0 if excess(1.0) <= 0 else brentq(excess, 0, 1, xtol=1e-15, maxiter=500)


def _roots(excess: Callable[[Vector], Vector], count: int) -> Vector:
    return bisect(excess, np.zeros(count), np.ones(count), 50)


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

    best: Point = frontier.at(_roots(excess, len(y)))
    density = np.exp(-((y - centre) ** 2) / 2) / np.sqrt(2 * np.pi)
    shortest = frontier.at(best_place(frontier, 1.0, "length", alpha))
    expected = reach * (weights * density) @ (best.bias + y * best.error)
    return float(expected / half_length(shortest.bias, shortest.error, alpha))
