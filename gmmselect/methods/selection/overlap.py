"""Groups of overlapping confidence intervals (Windmeijer, Liang, Hartwig and Bowden 2021)."""

from collections.abc import Iterator

import numpy as np

from gmmselect.arrays import Mask, Vector


def cim_level(nobs: int) -> float:
    """0.1/ln n: Windmeijer, Liang, Hartwig and Bowden's (2021) level for each J test."""
    return 0.1 / float(np.log(nobs))


def shrinking_groups(estimates: Vector, errors: Vector) -> Iterator[Mask]:
    """The largest groups of the intervals estimate ± ψ·error that overlap, as ψ falls.

    Each step lowers ψ until all of the last step's groups have split. It ends when no two overlap.
    """
    gaps, reach = np.abs(estimates[:, None] - estimates), errors[:, None] + errors
    # Two intervals overlap while ψ is above their entry.
    breaks = gaps / reach.clip(1e-150)
    groups, psi = np.ones((1, len(estimates)), dtype=bool), np.inf
    while groups[0].sum() > 1:
        yield groups
        psi = min(psi * (1 - 1e-12), *(breaks[np.ix_(group, group)].max() for group in groups))
        lower = estimates - psi * errors
        # Intervals that overlap in pairs all hold the greatest of their lower ends.
        groups = (breaks < psi) & (lower <= lower[:, None])
        sizes = groups.sum(axis=1)
        groups = np.unique(groups[sizes == sizes.max()], axis=0)
