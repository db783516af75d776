"""Bonferroni's test of a sum whose terms have tests of their own, as in different equations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from gmmselect.arrays import Vector
from gmmselect.design.targets import Targets
from gmmselect.inference.invertible import Intervals, Invertible

#: The levels between which a p-value is searched for. It is never reported below the first.
_LEVELS = (1e-8, 1 - 1e-9)


@dataclass(frozen=True, eq=False)
class SumOfSets(Invertible):
    """With m terms, each has a set at level α/m, and their ends add up. No joint law is needed."""

    target: Targets
    terms: Sequence[Invertible]
    label = "Bonferroni"

    def pieces(self, alpha: float) -> Intervals:
        sets = [term.pieces(alpha / len(self.terms)) for term in self.terms]
        if not all(sets):
            return []
        return [(sum(own[0][0] for own in sets), sum(own[-1][1] for own in sets))]

    def test(self, values: Vector) -> tuple[Vector, Vector]:
        """It has no statistic. The p-value is the largest level whose set holds the value."""
        return np.full(len(values), np.nan), np.array([self._pvalue(own) for own in values])

    def _pvalue(self, value: float) -> float:
        def inside(log_level: float) -> float:
            ((low, high),) = self.pieces(np.exp(log_level)) or [(np.inf, np.inf)]
            return float(np.arctan(min(value - low, high - value)))

        least, most = np.log(_LEVELS)
        if inside(most) >= 0:
            return 1.0
        return float(
            np.exp(least if inside(least) <= 0 else brentq(inside, least, most, xtol=1e-6))
        )
