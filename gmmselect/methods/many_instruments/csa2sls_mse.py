"""The approximate MSE of complete subset averaging (Lee and Shin 2021, §3.2 and Theorem 3)."""

import math

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.methods.many_instruments.pilot import Pilot


def subset_mse(pilot: Pilot, coordinates: Matrix, average: Matrix, nobs: int) -> float:
    """Ŝ(k) for the `average` projection P; `coordinates` are those of X°, whose X'X/n is I.

    k is the trace of P: the number of instruments in a subset, or its mean over blocks.
    """
    k, fitted, identity = np.trace(average), coordinates @ average, np.eye(len(coordinates))
    explained = fitted @ coordinates.T
    e = (
        identity
        - 2 * explained
        + fitted @ fitted.T
        + pilot.sigma_u * (2 * k - np.vdot(average, average)) / nobs
    )
    xi = identity - explained + pilot.sigma_u * (k / nobs - 1)
    variance = np.trace(pilot.h @ (e - xi @ np.linalg.solve(pilot.big_h, xi)) @ pilot.h.T)
    return float(pilot.r_squared * k**2 / nobs + pilot.sigma2 * variance)


def irrelevance_factor(k: int, n_instruments: int, n_relevant: int, needed: int) -> float:
    """(M/M₁)², where M₁ of the M subsets have at least `needed` relevant instruments."""
    irrelevant = n_instruments - n_relevant
    enough = sum(
        math.comb(n_relevant, j) * math.comb(irrelevant, k - j) for j in range(needed, k + 1)
    )
    return (math.comb(n_instruments, k) / enough) ** 2


def with_irrelevant(mse: Vector, factors: Vector, pilot: Pilot, k: Vector, nobs: int) -> Vector:
    """Ŝ(k) with eq. 23's `factors` applied to S(k).

    Ŝ estimates S + σ²s. That constant is often most of it, and must not be multiplied. What is left
    is at least the squared bias.
    """
    net = np.maximum(mse - pilot.sigma2 * pilot.s, pilot.r_squared * k**2 / nobs)
    return mse + (factors - 1) * net
