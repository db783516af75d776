"""The whole set of instruments, fitted by an estimator that works on the rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from gmmselect.errors import NotAvailableError
from gmmselect.methods.base import Decision, Explanation
from gmmselect.methods.fixed_set import FixedSet


@dataclass(frozen=True, eq=False)
class RowSet(FixedSet):
    """No choice. The estimate does not come from the model's `Moments`."""

    #: What a summary says of the estimator.
    notes: tuple[str, ...] = ()
    #: Whether it is a jackknife.
    leaves_out: bool = True

    refits: ClassVar[bool] = False

    def explain(self, decision: Decision, blocks: Sequence[str], nobs: int) -> Explanation:
        return Explanation(notes=list(self.notes))

    def require_repeatable(self) -> None:
        if not self.leaves_out:
            return
        raise NotAvailableError(
            "bootstrap() shows how stable a choice of instruments is, and this fit made none. A "
            "resample also repeats rows, which a jackknife cannot leave out. Use conf_int()."
        )
