"""What a file without rows keeps of a default test."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.design.targets import Targets
from gmmselect.inference.default.base import DefaultTest, NotStoredError
from gmmselect.inference.invertible import Intervals, Invertible
from gmmselect.labels import level_text

#: A file has the sets at these levels.
STORED_ALPHAS = (0.1, 0.05, 0.01)


def not_stored(wanted: str) -> NotStoredError:
    """The error for anything else."""
    return NotStoredError(
        "A result saved without its rows, or its moment function, keeps each parameter's p-value "
        f"at zero and its 90%, 95% and 99% sets, and not {wanted}. Fit the model again to get it."
    )


@dataclass(frozen=True, eq=False)
class StoredTest:
    """The answers of one target's `DefaultTest`."""

    target_name: str
    name: str
    label: str
    rests_on: str
    estimate: float
    statistic: float
    pvalue: float
    #: For each of `STORED_ALPHAS`, a row of ends for each piece; None if the set was not available.
    sets: tuple[Matrix | None, ...]
    cautions: tuple[str, ...]

    @classmethod
    def of(cls, target_name: str, test: DefaultTest) -> StoredTest:
        found = [test.conf_set(alpha) for alpha in STORED_ALPHAS]
        sets = tuple(np.reshape(own.intervals, (-1, 2)) if own else None for own in found)
        about = test.name, test.invertible.label, test.rests_on
        return cls(target_name, *about, test.estimate, *test.at_zero, sets, tuple(test.cautions))

    def restored(self, target: Targets) -> DefaultTest:
        answers = _Answers(self, target, self.label)
        return DefaultTest(
            self.name, answers, self.rests_on, lambda: self.estimate, list(self.cautions)
        )


@dataclass(frozen=True, eq=False)
class _Answers(Invertible):
    """A test that looks its answers up."""

    stored: StoredTest
    target: Targets
    label: str

    def test(self, values: Vector) -> tuple[Vector, Vector]:
        if values.any():
            raise not_stored(f"the test at {values[values != 0][0]:g}")
        return np.full(len(values), self.stored.statistic), np.full(len(values), self.stored.pvalue)

    def pieces(self, alpha: float) -> Intervals:
        for level, ends in zip(STORED_ALPHAS, self.stored.sets, strict=True):
            if math.isclose(level, alpha):
                return [] if ends is None else [(low, high) for low, high in ends.tolist()]
        raise not_stored(f"the {level_text(alpha)} set")
