"""Worst-case bias when suspect instruments' correlations with the error are bounded.

DiTraglia (2016, Appendix C) sketches the idea; the interval is Armstrong and Kolesár's (2021).
"""

from collections.abc import Callable

import numpy as np

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.inference.bisection import bisect
from gmmselect.moments.linear import LinearFits
from gmmselect.moments.projection import OVERLAP_TOLERANCE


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


def bias_aware_critical(
    ratio: Vector, alpha: float, cdf: Callable[[Vector], Vector], conventional: float
) -> Vector:
    """The 1 − α quantile of |Z + `ratio`|, where Z has `cdf` and the critical value given."""

    def excess(value: Vector) -> Vector:
        return alpha - cdf(ratio - value) - cdf(-ratio - value)

    return bisect(excess, np.maximum(ratio - conventional, 0), ratio + conventional, 52)
