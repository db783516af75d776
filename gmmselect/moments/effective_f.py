"""How strongly any moments identify each parameter: an effective F for their derivative."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from gmmselect.arrays import Matrix, Vector
from gmmselect.moments.interface import Fits
from gmmselect.moments.weighting import cholesky


def effective_strength(
    slopes: Matrix, lower: Matrix, noise: Callable[[Vector, Matrix], float]
) -> Vector:
    """For each column of `slopes`, net of the others, its squared length over its variance.

    `slopes` is √n times the derivative of the mean moments, and lengths are measured by Ω⁻¹, whose
    Cholesky factor is `lower`. `noise(v, A)` is the total variance of A·slopes·v. A parameter
    that the moments do not identify gives about one; a derivative with no variance, infinity.
    """
    whitener = solve_triangular(lower, np.eye(len(lower)), lower=True)
    whitened, found = whitener @ slopes, []
    sizes = np.linalg.norm(whitened, axis=0).clip(1e-300)
    for j in range(len(sizes)):
        others = np.arange(len(sizes)) != j
        unit, direction = (whitened / sizes)[:, others], np.ones(len(sizes))
        direction[others] = -np.linalg.lstsq(unit, whitened[:, j], rcond=None)[0] / sizes[others]
        free = np.linalg.qr(np.column_stack([unit, whitened[:, j]]), mode="complete")[0]
        signal = float(np.sum((whitened @ direction) ** 2))
        variance = noise(direction, free[:, len(sizes) - 1 :].T @ whitener)
        found.append(signal / variance if variance > 1e-12 * signal else np.inf if signal else 0.0)
    return np.array(found)


def derivative_strength(fits: Fits) -> Vector | None:
    """`effective_strength` at the first candidate's estimate; None if the moments have no rows."""
    moments, params = fits.moments, fits.params[0]
    rows = moments.contributions_at(params)
    if rows is None:
        return None
    span, slopes = moments.moments_of(fits.membership[0]), rows[1:].mean(axis=1)
    lower = cholesky(span @ moments.covariance_at(params) @ span.T, moments.covariance)

    def noise(direction: Vector, weights: Matrix) -> float:
        scores = (np.tensordot(direction, rows[1:], 1) - direction @ slopes) @ (weights @ span).T
        return float(moments.covariance.meat(lambda part: scores[part], len(weights)).trace())

    return effective_strength(np.sqrt(moments.nobs) * span @ slopes.T, lower, noise)
