"""The rows that a lag sees, those that `subset` cuts too, and the time that it needs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gmmselect.arrays import Integers, Mask
from gmmselect.data.calendars import holds_distinct_dates
from gmmselect.data.timeline import INDEX, Timeline
from gmmselect.data.user_table import Frame
from gmmselect.errors import DataError
from gmmselect.formula.lags import LagEvaluation
from gmmselect.formula.scope import Borrowed
from gmmselect.lazy import cached_property

_NAME_THE_TIME = (
    "Pass time= to from_formula, and for a panel unit= too. If the rows are consecutive periods, "
    "number them first: data.assign(t=range(len(data))), with time='t'."
)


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
class History:
    """The whole data, with the `unit` and `time` that the user named."""

    whole: Frame
    #: The rows of `subset`; None for all.
    picked: Integers | None
    unit: str | None
    time: str | None

    @cached_property
    def timeline(self) -> Timeline:
        """Without a `time`, an index of distinct dates is the time."""
        if self.time is None and holds_distinct_dates(self.whole.table.index):
            return Timeline.read(self.whole, self.unit, INDEX)
        return Timeline.read(self.whole, self.unit, self.time)

    def of_subset(self) -> Timeline | None:
        """The timeline of the rows of `subset`, if there is a `unit` or a `time`."""
        if self.unit is None and self.time is None:
            return None
        named = self.timeline if self.time else Timeline.read(self.whole, self.unit)
        timeline = named.take(self.picked)
        if self.unit is not None:
            timeline.require_distinct()
        return timeline

    def view_for_lags(self, code: str) -> View:
        """All rows, for a factor that calls `lag`, `lead` or `diff`."""
        if self.timeline.time is None:
            raise DataError(f"{code} needs each row's period. {_NAME_THE_TIME}")
        return View(self.whole, self.picked, self.timeline)

    def view_in_order(self, code: str) -> View:
        """All rows, for a factor that counts them. They must be consecutive periods of one unit."""
        timeline = self.timeline
        instead = "Use lag(), lead() or diff(), which go by the calendar, or make the column first."
        if timeline.time is None:
            cause = "nothing says that they are consecutive periods of one series"
            instead = f"{_NAME_THE_TIME} {instead}"
        elif np.ptp(timeline.units):
            cause = f"they hold a series for each {timeline.unit}"
        elif timeline.repeated_row() is not None:
            cause = f"{timeline.time} has repeated values"
            instead = f"For a panel, pass unit= too. {instead}"
        elif timeline.periods[0] < 0 or (np.diff(timeline.periods) != 1).any():
            cause = f"they are not consecutive periods of {timeline.time}, from first to last"
        else:
            return View(self.whole, self.picked, timeline)
        raise DataError(f"{code} depends on the order of the rows, but {cause}. {instead}")
