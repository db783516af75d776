"""The test whose confidence set spans those of several candidates.

It holds if any one of them is valid, as in Kang, Lee, Cai and Small (2022).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.design.targets import Targets
from gmmselect.inference.default.base import DefaultTest
from gmmselect.inference.invertible import Intervals, Invertible, merged

#: A test is inverted only if it accepts one of these places, in lengths of the set so far beyond
#: its end. One evaluation costs far less than a set.
_PROBES = np.append(0, np.geomspace(1e-2, 1e6, 17))
#: The tests whose own estimates many weak instruments do not bias.
_UNBIASED = ("score", "jackknife-t", "two-sample")


@dataclass(frozen=True, eq=False)
class UnionTest(Invertible):
    """Accepts all between the candidates' estimates, and beyond them what any candidate accepts."""

    label = "Union"
    target: Targets
    #: Every candidate's estimate of the target.
    estimates: Vector
    #: Given −1 or 1, the candidates that may reach furthest down or up. They are tested on demand.
    outermost: Callable[[int], Sequence[DefaultTest]]

    def _edge(self, side: int) -> float:
        """The furthest estimate. Many instruments may bias every fit, but not every test."""
        unbiased = [own.estimate for own in self.outermost(side) if own.name in _UNBIASED]
        estimates = [*self.estimates, *unbiased]
        return side * float(np.nanmax(side * np.array(estimates)))

    def test(self, values: Vector) -> tuple[Vector, Vector]:
        """The statistic and the p-value of the candidate that is most content with each value."""
        statistics, pvalues = np.zeros(len(values)), np.ones(len(values))
        for side in (-1, 1):
            beyond = side * values > np.max(side * self.estimates)
            if beyond.any():
                beyond &= side * values > side * self._edge(side)
            if not beyond.any():
                continue
            found = [own.invertible.test(values[beyond]) for own in self.outermost(side)]
            every, chances = np.array(found).swapaxes(0, 1)
            best = chances.argmax(axis=0), np.arange(beyond.sum())
            statistics[beyond], pvalues[beyond] = every[best], chances[best]
        return statistics, pvalues

    def pieces(self, alpha: float) -> Intervals:
        low, high = self._edge(-1), self._edge(1)
        found = [(low, high)]
        for side, limits in ((-1, (-np.inf, low)), (1, (high, np.inf))):
            for place, own in enumerate(self.outermost(side)):
                ends = next(piece for piece in found if piece[0] <= low <= piece[1])
                if np.isinf(end := ends[side > 0]):
                    break
                length = max(abs(end - low), abs(end - high))
                if place and (own.invertible.test(end + side * length * _PROBES)[1] < alpha).all():
                    continue
                beyond = np.clip(np.reshape(own.invertible.pieces(alpha), (-1, 2)), *limits)
                found = merged([*found, *map(tuple, beyond.tolist())])
        return found
