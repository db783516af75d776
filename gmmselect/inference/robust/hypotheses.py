"""The values that a target may take, and the evidence on each."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.inference.robust.evidence import Evidence

#: Closed pieces of the line, in order; their ends may be infinite.
Pieces = list[tuple[float, float]]


class Hypotheses(ABC):
    """One target of one model, with the other parameters estimated afresh at each value.

    A search runs over places t, which stand for the values `centre` + `scale`·sinh(t).
    """

    centre: float
    scale: float
    #: The limits of the parameter space. The first and the last place of `grid` speak for them.
    limits: tuple[float, float] = (-np.inf, np.inf)
    #: The ends of `grid` that fall short, because the test cannot be computed beyond them.
    edges: tuple[float, ...] = ()
    #: Into how many parts a search divides a gap between places: more if they come cheap.
    parts: int = 2

    @abstractmethod
    def grid(self) -> Vector:
        """The places from which a search starts, in order."""

    @abstractmethod
    def evidence(self, values: Vector) -> Evidence:
        """The evidence on each of these values of the target."""

    def judged_at(self, value: float) -> float:
        """The value whose evidence stands for this one's: itself, unless it is out of reach."""
        return value

    def values_at(self, places: Vector) -> Vector:
        return np.clip(self.centre + self.scale * np.sinh(places), *self.limits)

    def ar_crossings(self, alpha: float) -> Vector | None:
        """Values that include all where AR has the p-value `alpha`, if there is a closed form."""
        return None
