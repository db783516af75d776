"""The test that serves one target, and the stand-in for one that cannot be had."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError, NotAvailableError, noted, quiet
from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.inference.invertible import Intervals, Invertible
from gmmselect.lazy import cached_property

NOT_AVAILABLE = "not available"
#: What a summary calls each test.
TITLES = {
    "conventional": "conventional",
    "clr": "CLR",
    "ar": "Anderson-Rubin",
    "score": "jackknife score",
    "two-sample": "two-sample score",
    "shift-share": "shift-share score",
    "jackknife-t": "jackknife t",
    "guided": "guided CLR",
    "union": "union",
    "sampling": "sampling",
    "bonferroni": "Bonferroni",
    NOT_AVAILABLE: NOT_AVAILABLE,
}

Value = TypeVar("Value")


class NotStoredError(NotAvailableError):
    """A level or a value at which a file without rows has no answer."""


@dataclass(frozen=True, eq=False)
class DefaultTest:
    """One target's test. What it cannot compute is NaN or None, and `cautions` then says why."""

    #: A key of `TITLES`.
    name: str
    invertible: Invertible
    #: What it rests on, such as "the 5 baseline instruments"; or why there is no test.
    rests_on: str
    #: Computes `estimate`.
    estimator: Callable[[], float] = lambda: np.nan
    #: What it has warned of so far.
    cautions: list[str] = field(default_factory=list)
    #: The limit on BLAS's threads under which it computes.
    threads: AbstractContextManager[None] = field(default_factory=nullcontext, repr=False)
    _sets: dict[float, ConfidenceSet | None] = field(default_factory=dict, init=False, repr=False)

    @property
    def target_name(self) -> str:
        return self.invertible.target.names[0]

    @cached_property
    def estimate(self) -> float:
        """The estimate that belongs to the test, around which its set lies."""
        return self._attempt(lambda: float(self.estimator()), np.nan)

    def test(self, value: float) -> tuple[float, float]:
        """The statistic and the p-value of target = `value`."""
        missing = np.full(1, np.nan), np.full(1, np.nan)
        statistic, pvalue = self._attempt(lambda: self.invertible.test(np.array([value])), missing)
        return float(statistic[0]), float(pvalue[0])

    @cached_property
    def at_zero(self) -> tuple[float, float]:
        return self.test(0.0)

    @property
    def pvalue(self) -> float:
        """Of target = 0."""
        return self.at_zero[1]

    def conf_set(self, alpha: float) -> ConfidenceSet | None:
        """The values that it accepts; None if they cannot be had."""
        if alpha not in self._sets:
            pieces = self._attempt(lambda: self.invertible.pieces(alpha), None)
            if pieces is None or (not pieces and np.isnan(self.pvalue)):
                self._sets[alpha] = None
            else:
                self._sets[alpha] = ConfidenceSet([(float(a), float(b)) for a, b in pieces])
        return self._sets[alpha]

    def _attempt(self, compute: Callable[[], Value], otherwise: Value) -> Value:
        try:
            with quiet(), noted(self.cautions), self.threads:
                return compute()
        except NotStoredError:
            raise
        except GmmSelectError as error:
            caution = f"The test of {self.target_name} is {NOT_AVAILABLE}. {error}"
            if caution not in self.cautions:
                self.cautions.append(caution)
            return otherwise


@dataclass(frozen=True, eq=False)
class NoTest(Invertible):
    """It has no p-value and no set."""

    target: Targets
    reason: str
    label = "No"

    def test(self, values: Vector) -> tuple[Vector, Vector]:
        return np.full(len(values), np.nan), np.full(len(values), np.nan)

    def pieces(self, alpha: float) -> Intervals:
        return []

    def note_on(self, value: float) -> str:
        return self.reason


def not_available(target: Targets, reason: object) -> DefaultTest:
    """The last resort, for a target that no test serves."""
    return DefaultTest(NOT_AVAILABLE, NoTest(target, str(reason)), str(reason))
