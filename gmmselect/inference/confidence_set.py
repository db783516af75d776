"""A confidence set for one number, which need not be an interval."""

from __future__ import annotations

import math
from dataclasses import dataclass

from gmmselect.arguments import whole_number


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

    def __format__(self, spec: str) -> str:
        """``f"{confidence_set:.2f}"`` writes each end in that way."""
        spec = spec or ".4g"
        pieces = [
            f"{'(' if math.isinf(lower) else '['}{lower:{spec}}, "
            f"{upper:{spec}}{')' if math.isinf(upper) else ']'}"
            for lower, upper in self.intervals
        ]
        return " U ".join(pieces) or "empty"

    def __repr__(self) -> str:
        return format(self)

    def summary(self) -> str:
        """The set in one line, with what its shape means."""
        if self.is_empty:
            return f"{self}: the test rejects every value, and so the moments themselves"
        return f"{self}" if self.is_bounded else f"{self}: the data do not bound the target"

    def to_latex(self, digits: int = 3) -> str:
        """The set in maths mode, for a paper's text, with `digits` decimals."""
        text = format(self, f".{whole_number('digits', digits, 0)}f")
        for plain, command in ((" U ", r" \cup "), ("inf", r"\infty"), ("empty", r"\emptyset")):
            text = text.replace(plain, command)
        return f"${text}$"
