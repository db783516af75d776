"""A confidence set for one number, which need not be an interval."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class ConfidenceSet:
    """The values that a test does not reject. It may be empty, unbounded, or in pieces.

    ``value in confidence_set`` tells whether it holds a value.

    Attributes
    ----------
    intervals : list of (float, float)
        The disjoint pieces, in increasing order. An end may be infinite.
    """

    intervals: list[tuple[float, float]]

    @property
    def is_empty(self) -> bool:
        """Whether every value is rejected."""
        return not self.intervals

    @property
    def is_bounded(self) -> bool:
        """Whether no piece runs to infinity."""
        return all(math.isfinite(end) for piece in self.intervals for end in piece)

    @property
    def lower(self) -> float:
        """The least value in the set; NaN if it is empty."""
        return self.intervals[0][0] if self.intervals else math.nan

    @property
    def upper(self) -> float:
        """The greatest value in the set; NaN if it is empty."""
        return self.intervals[-1][1] if self.intervals else math.nan

    @property
    def length(self) -> float:
        """The total length of the pieces."""
        return float(sum(upper - lower for lower, upper in self.intervals))

    def __contains__(self, value: float) -> bool:
        return any(lower <= value <= upper for lower, upper in self.intervals)

    def __repr__(self) -> str:
        pieces = [
            f"{'(' if math.isinf(lower) else '['}{lower:.4g}, "
            f"{upper:.4g}{')' if math.isinf(upper) else ']'}"
            for lower, upper in self.intervals
        ]
        return " U ".join(pieces) or "empty"
