"""Downward and upward testing (Andrews 1999, §4 and §5), on columns of J statistics."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.methods.weights import lowest
from gmmselect.moments.j_statistic import j_critical

TESTS = {"downward": "Downward testing", "upward": "Upward testing"}


def default_level(nobs: int) -> float:
    """5% at n = 250, and shrinking with n, as Assumption T asks."""
    return 0.276 / float(np.log(nobs))


@dataclass(frozen=True, eq=False)
class SizeGroups:
    """Candidates grouped by their number of over-identifying moments, `df`, smallest first."""

    df: Integers
    members: list[Integers]
    critical: Vector

    @classmethod
    def of(cls, overid: Integers, level: float, clusters: int | None = None) -> SizeGroups:
        """A just-identified set is never rejected. `clusters` is that of `j_pvalue`."""
        df = np.unique(overid)
        critical = np.where(df > 0, j_critical(np.maximum(df, 1), level, clusters), 1.0)
        return cls(df, [np.flatnonzero(overid == size) for size in df], critical)

    def leaders(self, j: Matrix) -> tuple[Integers, Mask]:
        """For each size and each column of `j`: the set of smallest J, and whether it passes."""
        leaders = np.array([members[lowest(j[members])] for members in self.members])
        return leaders, np.take_along_axis(j, leaders, axis=0) <= self.critical[:, None]


def last_step(direction: str, passes: Mask, absent: Mask | bool = False) -> Integers:
    """The size at which a rule stops, by column; −1 if it accepts none. It skips `absent` sizes."""
    if direction == "upward":
        passes = passes & np.logical_and.accumulate(passes | absent, axis=0)
    return (passes * np.arange(1, len(passes) + 1)[:, None]).max(axis=0) - 1
