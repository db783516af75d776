"""The estimators that have the least variance for their worst-case bias, under each norm.

An estimator is a shift u from efficient GMM, in whose standard errors all is measured. Its variance
is 1 + ‖u‖², and its bias in the direction c is c'(bias + leverage·u).
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.inference.bounded_bias.path import knots

#: For each norm of c, that of the bias vector which gives the worst case.
DUAL = {"1": np.inf, "2": 2.0, "inf": 1.0}


class Point(NamedTuple):
    """Estimators on a frontier."""

    #: The worst bias over ‖c‖ ≤ 1.
    bias: Any
    error: Any
    #: Half the variance that a unit less of `bias` would cost.
    price: Any


class Frontier(ABC):
    """Places run from 0, efficient GMM, to 1, the estimator of least worst-case bias."""

    @abstractmethod
    def at(self, places: Any) -> Point: ...

    @abstractmethod
    def shift(self, places: Any) -> np.ndarray:
        """u, along the last axis."""


class Ridge(Frontier):
    """For the Euclidean norm: GMM with the weight (Σ + λBB')⁻¹."""

    def __init__(self, bias: Vector, leverage: Matrix) -> None:
        left, values, right = np.linalg.svd(leverage, full_matrices=False)
        kept = values > 1e-13 * values[0]
        self._values, self._right, self._reducible = values[kept], right[kept], bias @ left[:, kept]
        self._lasting = float(np.sum((bias - left[:, kept] @ self._reducible) ** 2))
        self._logs = np.log([1e-17, 1e17] / self._values[[0, -1]] ** 2)

    def _parts(self, places: Any) -> tuple[Any, Any, Any]:
        """λ, the bias that is left, and −u, along the singular vectors."""
        penalty = np.exp(self._logs[0] + np.asarray(places) * (self._logs[1] - self._logs[0]))
        left = self._reducible / (1 + penalty[..., None] * self._values**2)
        return penalty, left, penalty[..., None] * self._values * left

    def at(self, places: Any) -> Point:
        penalty, left, shift = self._parts(places)
        bias = np.sqrt(self._lasting + (left**2).sum(axis=-1))
        return Point(bias, np.sqrt(1 + (shift**2).sum(axis=-1)), penalty * bias)

    def shift(self, places: Any) -> np.ndarray:
        return -self._parts(places)[2] @ self._right


class Polygon(Frontier):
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

    def at(self, places: Any) -> Point:
        piece, share = self._piece(places)
        own, cross, step = (products[piece] for products in self._products)
        return Point(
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
        return Polygon(np.zeros((1, leverage.shape[1])), worst, np.zeros(1))
    if norm == "2":
        return Ridge(bias, leverage)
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
    return Polygon(shifts, worst_bias(bias + shifts @ leverage.T, norm), prices)
