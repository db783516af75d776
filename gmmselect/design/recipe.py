"""What a design keeps of its formula, so that it can be built again on fewer rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gmmselect.arrays import Integers, Mask
from gmmselect.data.missing import Attached
from gmmselect.data.shift_share import ShiftShare
from gmmselect.data.timeline import Timeline
from gmmselect.data.user_table import Frame, Rows
from gmmselect.formula.factors import Value
from gmmselect.formula.lags import LagEvaluation
from gmmselect.formula.prediction import FittedFactor
from gmmselect.formula.scope import Borrowed


@dataclass(frozen=True, eq=False)
class View:
    """The rows on which one factor is evaluated, and where those of `subset` are among them."""

    frame: Frame
    #: None if the rows are those of `subset`.
    picked: Integers | None = None
    timeline: Timeline | None = None
    borrowed: Borrowed = field(default_factory=Borrowed)

    def evaluation(self, code: str, scope: Mapping[str, Any] | None, sample: Mask) -> LagEvaluation:
        """An evaluation whose transforms learn from `sample`, a mask on the rows of `subset`."""
        earlier = None if self.timeline is None else self.timeline.earlier
        mask = self.spread(sample)
        return LagEvaluation(code, self.frame, self.borrowed, scope, mask, earlier=earlier)

    def spread(self, sample: Mask) -> Mask:
        """A mask on the rows of `subset`, as a mask on these rows."""
        if self.picked is None:
            return sample
        mask = np.zeros(len(self.frame), dtype=bool)
        mask[self.picked[sample]] = True
        return mask

    def kept(self, variables: tuple[str, ...]) -> View:
        """A private copy, with only the columns that the factor reads."""
        table = self.frame.table
        own = table[[name for name in variables if name in table.columns]].copy()
        own.index, own.attrs = self.frame.rows.index, {}
        return replace(self, frame=Frame(own, self.frame.rows))


@dataclass(frozen=True, eq=False)
class FactorRun:
    """An evaluated factor: its value on the rows of `subset`, and its inputs."""

    value: Value
    fitted: FittedFactor
    #: The names that the code took from the caller's scope.
    names: frozenset[str]
    #: The rows that the code saw, if it reads other periods.
    view: View | None = None
    #: Whether it calls `lag`, `lead` or `diff`.
    takes_lags: bool = False
    shift_share: ShiftShare | None = None


@dataclass(frozen=True, eq=False)
class Recipe:
    """The formula and options, without the data. Arrays have the rows of `subset`."""

    formula: str
    rows: Rows
    attached: Attached
    missing: str
    term_blocks: bool
    #: None if the model has no `unit` and no `time`.
    timeline: Timeline | None = None
    left_out: str | None = None
    #: The names of markers that are functions of the caller's own.
    own_functions: frozenset[str] = frozenset()
    borrowed: Borrowed = field(default_factory=Borrowed)
    #: The values of factors that ran the user's own code, which is not run twice.
    evaluated: dict[str, FactorRun] = field(default_factory=dict)
    #: The rows seen by each factor that reads other periods.
    views: dict[str, View] = field(default_factory=dict)
    #: Rows found to be incomplete after the design was first built, by the variable they lack.
    late_gaps: dict[str, Mask] = field(default_factory=dict)
    #: What stands before the name of each column but the outcome, as ``supply.`` does.
    prefix: str = ""
