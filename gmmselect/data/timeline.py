"""Where each row stands in time: its unit, and its period on the calendar."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Mask
from gmmselect.data.calendars import Period, read_calendar
from gmmselect.data.user_table import Frame
from gmmselect.data.values import as_labels, kind_of, warn_of_spellings
from gmmselect.errors import DataError, listed
from gmmselect.lazy import cached_property

#: The name of a time that is the data's index.
INDEX = "the index"


@dataclass(frozen=True, eq=False)
class Timeline:
    """The unit and the period of each row, each −1 where it is missing.

    Codes and periods are those of the whole data, so among some of its rows a code need not
    occur, and the first period need not be 0.
    """

    #: Codes into `unit_labels`; all 0 without a `unit`.
    units: Integers
    #: Positions on the calendar. Without a `time`, the row's number within its unit.
    periods: Integers
    unit: str | None = None
    time: str | None = None
    unit_labels: pd.Index | None = None
    #: The calendar: a time for each period that the data has, indexed by its position.
    times: pd.Series | None = None
    period: Period | None = None

    @classmethod
    def read(cls, frame: Frame, unit: Hashable = None, time: Hashable = None) -> Timeline:
        """From the names of columns or index levels. With neither, rows are periods."""
        for argument, name in (("unit", unit), ("time", time)):
            if not isinstance(name, str | None):
                raise DataError(
                    f"{argument} must be the name of one column or index level, not "
                    f"{type(name).__name__}. Add the values to the data as a column."
                )
        assert isinstance(unit, str | None)
        assert isinstance(time, str | None)
        if unit is not None and unit == time:
            raise DataError(f"unit and time are both {unit!r}. For one series, pass time alone.")
        units: Integers = np.zeros(len(frame), dtype=np.intp)
        labels = None
        if unit is not None:
            units, labels = as_labels(frame.column(unit), unit)
            warn_of_spellings(labels, unit)
        if time is None:
            return cls(units, number_within(units), unit, None, labels)
        calendar = read_calendar(_times(frame, time), f"time ({time})", units)
        return cls(units, calendar.positions, unit, time, labels, calendar.times, calendar.period)

    @property
    def period_note(self) -> str | None:
        """What one lag is, in a sentence."""
        return None if self.period is None or self.time is None else self.period.note(self.time)

    def take(self, rows: Integers | None) -> Timeline:
        """Some of the rows, on the same calendar."""
        if rows is None:
            return self
        return replace(self, units=self.units[rows], periods=self.periods[rows])

    def clock(self) -> Clock | None:
        """The calendar without its rows, for lags in `predict`; None without a `time`."""
        if self.time is None or self.times is None:
            return None
        return Clock(self.unit, self.time, pd.Index(self.times), self.period)

    def gaps(self) -> dict[str, Mask]:
        """Where the unit and the time are missing, by name, if they are anywhere."""
        masks = ((self.unit, self.units < 0), (self.time, self.periods < 0))
        return {name: mask for name, mask in masks if name is not None and mask.any()}

    def earlier(self, k: int) -> Integers:
        """For each row, the row of its unit that is `k` periods earlier; −1 if there is none."""
        self.require_distinct()
        rows, keys, seen = self._sorted
        found = np.full(len(self.periods), -1)
        if not len(rows) or abs(k) > seen[-1]:
            return found
        wanted = self.periods[rows] - k
        rank = np.searchsorted(seen, wanted).clip(max=len(seen) - 1)
        key = self.units[rows] * len(seen) + rank
        place = np.searchsorted(keys, key).clip(max=len(keys) - 1)
        there = (seen[rank] == wanted) & (keys[place] == key)
        found[rows[there]] = rows[place[there]]
        return found

    def repeated_row(self) -> int | None:
        """A row whose unit and period another row has too."""
        rows, keys, _ = self._sorted
        twice = np.flatnonzero(keys[1:] == keys[:-1])
        return int(rows[twice[0]]) if len(twice) else None

    def require_distinct(self) -> None:
        """Refuse two rows for one unit and period."""
        row = self.repeated_row()
        if row is None or self.times is None:
            return
        when = self.times.loc[self.periods[row]]
        if self.unit_labels is None:
            raise DataError(
                f"time ({self.time}) has repeated values, such as {when}, so it is not clear "
                "which row a lag means. For a panel, pass unit= too."
            )
        raise DataError(
            f"{self.unit} {self.unit_labels[self.units[row]]} has repeated rows for {self.time} "
            f"{when}. A panel has one row for each unit and period: drop the duplicates, or name "
            "a finer unit."
        )

    @cached_property
    def _sorted(self) -> tuple[Integers, Integers, Integers]:
        """The rows that have a place, by unit and period; their keys; and the periods seen."""
        rows = np.flatnonzero((self.units >= 0) & (self.periods >= 0))
        # Ranks keep the keys small, however sparse the calendar.
        seen, rank = np.unique(self.periods[rows], return_inverse=True)
        keys = self.units[rows].astype(np.int64) * len(seen) + rank
        order = np.argsort(keys, kind="stable")
        return rows[order], keys[order], seen


@dataclass(frozen=True, eq=False)
class Clock:
    """A sample's unit, time and length of a period, which `predict` needs for lags."""

    unit: str | None
    time: str
    #: Times of the data that was fitted, one for each period.
    times: pd.Index
    #: None in files that store no period. It is then the usual gap between the `times`.
    period: Period | None

    def timeline(self, frame: Frame) -> Timeline:
        """The timeline of new rows, whose own times may be too few to show the frequency."""
        if self.time == INDEX and frame.table.index.dtype.kind in "iuf":
            raise DataError("The lags follow the data's index of dates. Give the new rows one too.")
        names = (self.unit, self.time)
        if absent := [name for name in names if name not in (None, INDEX) and name not in frame]:
            raise DataError(f"The new rows lack {listed(absent)}, which the lags need. Add it.")
        name, own = f"time ({self.time})", Timeline.read(frame, self.unit)
        period = self._period
        new = _times(frame, self.time)
        other_calendar = DataError(
            f"The new rows' {self.time} does not lie on the calendar of the fitted data, so a "
            "lag would have another length. Give it the same frequency and format."
        )
        kinds = {kind_of(pd.Series(times)) for times in (self.times, as_labels(new, name)[1])}
        if len(kinds) > 1 and "number" in kinds and new.notna().any():
            raise other_calendar
        # Beside the fitted times, which belong to no unit, codes such as 199012 are read alike.
        every = pd.Series(self.times.append(pd.Index(new)))
        units = np.append(np.full(len(self.times), -1), own.units)
        calendar = read_calendar(every, name, units, period)
        if period is not None and calendar.period != period:
            raise other_calendar
        periods = calendar.positions[len(self.times) :]
        return replace(own, periods=periods, time=self.time, times=calendar.times)

    @property
    def _period(self) -> Period | None:
        if self.period is not None or len(self.times) < 2:
            return self.period
        try:
            return read_calendar(pd.Series(self.times), self.time).period
        except DataError:
            # Such a file counted uneven whole numbers in their greatest common divisor.
            if self.times.dtype.kind not in "iuf":
                raise
            return Period(float(np.gcd.reduce(np.diff(self.times).astype(np.int64))))


def _times(frame: Frame, time: str) -> pd.Series:
    return pd.Series(frame.table.index) if time == INDEX else frame.column(time)


def number_within(units: Integers) -> Integers:
    """0, 1, 2, … along the rows of each unit."""
    return pd.Series(units).groupby(units).cumcount().to_numpy()
