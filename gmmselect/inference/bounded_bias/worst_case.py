"""Worst-case bias when suspect instruments' correlations with the error are bounded.

DiTraglia (2016, Appendix C) sketches the idea; the interval is Armstrong and Kolesár's (2021).
"""

import numpy as np

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.inference.bisection import bisect
from gmmselect.moments.conventional import cdf, critical_value, delta_errors
from gmmselect.moments.linear.moments import LinearFits
from gmmselect.moments.linear.projection import OVERLAP_TOLERANCE


def max_bias(fits: LinearFits, loading: Stack, bounds: Vector) -> Matrix:
    """The largest bias of each row of `loading`, when |E[z·u]|/sd(z) is within `bounds`.

    The bias is linear in those means, so its worst case over the box is a sum of absolute values.
    """
    system, start = fits.system, fits.system.n_baseline
    standard = system.coordinates[:, start:] / np.linalg.norm(system.coordinates[:, start:], axis=0)
    directions, on_suspects = standard[start:], loading[:, :, start : system.rank]
    if not system.overlapping:
        return np.abs(on_suspects @ np.linalg.inv(directions).T) @ bounds
    # A candidate's own instruments may repeat each other. Any way to write its loading in them
    # bounds the bias; the shortest one is taken, counting a tightly bounded instrument as cheap.
    cost = np.maximum(bounds / (bounds.max() or 1), 1e-3)
    worst = np.zeros(loading.shape[:2])
    for c, has in enumerate(system.instruments_in(fits.membership)[:, start:]):
        own = directions[:, has] / cost[has]
        shares = np.linalg.lstsq(own, on_suspects[c].T, rcond=OVERLAP_TOLERANCE * 1e-3)[0]
        worst[c] = (bounds / cost)[has] @ np.abs(shares)
    return worst


def worst_cases(
    fits: LinearFits, reference: LinearFits, gradient: Matrix | Stack, correlations: Vector
) -> dict[str, Vector]:
    """Each candidate's standard error and largest bias; sd(ε) is that of `reference`.

    `gradient` is the target's, for all candidates or for each. `distortion` is the share of their
    own size by which the bias can move the residuals.
    """
    error_sd = np.sqrt(fits.system.mean_square(reference.residuals)[0])
    if gradient.ndim == 2:
        error, loading = fits.std_errors(gradient)[:, 0], fits.loading(gradient)
    else:
        every = np.eye(gradient.shape[2])
        covariances = fits.variance(every, reported=True) / fits.moments.nobs
        error = np.concatenate([*map(delta_errors, gradient, covariances)])
        loading = gradient @ fits.loading(every)
    return {
        "std_err": error,
        "max_bias": error_sd * max_bias(fits, loading, correlations)[:, 0],
        "distortion": np.linalg.norm(max_bias(fits, fits.estimate.loading, correlations), axis=1),
    }


def worst_mse(bias: Vector, error: Vector) -> Vector:
    """The mean squared error at the largest `bias`."""
    return bias**2 + error**2


def bias_aware_reach(bias: np.ndarray, error: Vector, alpha: float, df: int | None) -> np.ndarray:
    """Half the interval's width: `error` times the 1 − α quantile of |t + bias/error|."""
    ratio, usual = bias / error, critical_value(alpha, df)

    def excess(value: Vector) -> Vector:
        return alpha - cdf(ratio - value, df) - cdf(-ratio - value, df)

    return error * bisect(excess, np.maximum(ratio - usual, 0), ratio + usual, 52)
