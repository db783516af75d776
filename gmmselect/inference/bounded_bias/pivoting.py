"""Block principal pivoting: the best estimator at one bound, under the norms 1 and ∞.

The homotopy has a knot for each direction. Guessing which directions bind, then correcting every
wrong guess at once, takes a few steps however many there are. That may cycle, or meet directions
that repeat each other, so an answer is given only if it meets the conditions for the optimum.

As in `homotopy`, u = −leverage'c for multipliers c, and the biases are bias + leverage·u.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import brentq

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.inference.bounded_bias.frontier import FrontierPoint

#: The criterion's slope along the frontier, which rises through zero at the optimum.
Derivative: TypeAlias = Callable[[FrontierPoint], float]

_MAX_PIVOTS = 25
#: The binding directions may miss their bias by this share of the worst one.
_MISS = 1e-10


class _NoSolution(Exception):
    """The guess has no solution with a positive bias."""


def best_shift(bias: Vector, leverage: Matrix, norm: str, derivative: Derivative) -> Vector | None:
    """The u at which `derivative` is zero, or None if the guesses do not settle."""
    gram, signs = leverage @ leverage.T, np.where(bias > 0, 1.0, -1.0)
    binds = np.zeros(len(bias), dtype=bool)
    binds[np.abs(bias).argmax()] = is_ceiling = norm == "1"
    solve = _at_ceiling if is_ceiling else _at_zero
    for _ in range(_MAX_PIVOTS):
        try:
            multipliers, point = solve(bias, gram, binds, signs, derivative)
        except _NoSolution:
            return None
        shift = -multipliers @ leverage
        biases = bias + leverage @ shift
        if is_ceiling:
            wrong = np.where(binds, signs * multipliers < 0, np.abs(biases) > point.bias)
            signs, missed = np.where(biases > 0, 1.0, -1.0), np.abs(biases) - point.bias
        else:
            wrong = np.where(binds, np.abs(multipliers) > point.price, signs * biases < 0)
            signs, missed = np.where(multipliers > 0, 1.0, -1.0), biases
        if np.abs(missed[binds]).max(initial=0) > _MISS * point.bias:
            return None
        if not wrong.any():
            return shift
        binds = binds ^ wrong
    return None


def _at_zero(
    bias: Vector, gram: Matrix, binds: Mask, signs: Vector, derivative: Derivative
) -> tuple[Vector, FrontierPoint]:
    """For ∞: a binding direction has no bias, and any other's multiplier is ± the price."""
    base, rate = np.zeros(len(bias)), np.where(binds, 0.0, signs)
    base[binds], rate[binds] = _solved(gram, binds, bias, -gram @ rate)
    point = _best_point(rate @ bias, rate @ gram @ rate, base @ bias, derivative)
    return base + point.price * rate, point


def _at_ceiling(
    bias: Vector, gram: Matrix, binds: Mask, signs: Vector, derivative: Derivative
) -> tuple[Vector, FrontierPoint]:
    """For 1: a binding direction has the worst bias, and any other no multiplier."""
    base, rate = np.zeros((2, len(bias)))
    base[binds], rate[binds] = _solved(gram, binds, bias, signs)
    fall = 1 / (signs @ rate)
    start = fall * (signs @ base)
    point = _best_point(start, fall, (base - start * rate) @ (bias - start * signs), derivative)
    return base - point.bias * rate, point


def _solved(gram: Matrix, binds: Mask, *columns: Vector) -> Matrix:
    right = np.column_stack(columns)[binds]
    if not len(right):
        return right.T
    _, solution, is_singular = lapack.dposv(gram[binds][:, binds], right)
    if is_singular:
        raise _NoSolution
    return solution.T


def _best_point(start: Any, fall: Any, spent: Any, derivative: Derivative) -> FrontierPoint:
    """At a price p the bias is `start` − `fall`·p, and ‖u‖² is `spent` + `fall`·p²."""
    if not (start > 0 and fall > 0 and spent > -1):
        raise _NoSolution

    def at(share: float) -> FrontierPoint:
        price = share * start / fall
        return FrontierPoint((1 - share) * start, np.sqrt(1 + spent + fall * price**2), price)

    return at(brentq(lambda share: derivative(at(share)), 0, 1, xtol=1e-15, maxiter=500))
