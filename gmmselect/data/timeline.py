"""Where each row stands in time: its unit, and its period on the calendar."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Mask
from gmmselect.data.calendars import calendar_of, distinct_times
from gmmselect.data.spelling import warn_of_spellings
from gmmselect.data.user_table import Frame
from gmmselect.data.values import as_labels
from gmmselect.errors import DataError, listed, quiet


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
    #: The calendar: each time that the data has, indexed by its position.
    times: pd.Series | None = None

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
        codes, times = distinct_times(frame.column(time), f"time ({time})")
        positions = calendar_of(times, f"time ({time})")
        calendar = pd.Series(times, index=positions).sort_index()
        return cls(units, np.append(positions, -1)[codes], unit, time, labels, calendar)

    def take(self, rows: Integers | None) -> Timeline:
        """Some of the rows, on the same calendar."""
        if rows is None:
            return self
        return replace(self, units=self.units[rows], periods=self.periods[rows])

    def clock(self) -> Clock | None:
        """What places new rows on this calendar; None without a `time`."""
        if self.time is None or self.times is None:
            return None
        return Clock(self.unit, self.time, pd.Index(self.times))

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
    """What places new rows on the calendar of a sample."""

    unit: str | None
    time: str
    #: The distinct times of the data that was fitted.
    times: pd.Index

    def timeline(self, frame: Frame) -> Timeline:
        """The timeline of new rows, whose own times may be too few to show the frequency."""
        if absent := [name for name in (self.unit, self.time) if name and name not in frame]:
            raise DataError(f"The new rows lack {listed(absent)}, which the lags need. Add it.")
        name = f"time ({self.time})"
        codes, new = distinct_times(frame.column(self.time), name)
        every = self.times.append(new[~new.isin(self.times)]) if len(new) else self.times
        with quiet():
            before, positions = calendar_of(self.times, name), calendar_of(every, name)
        if np.ptp(positions[: len(before)] - before):
            raise DataError(
                f"The new rows' {self.time} does not lie on the calendar of the fitted data, so a "
                "lag would have another length. Give it the same frequency and format."
            )
        return replace(
            Timeline.read(frame, self.unit),
            periods=np.append(positions[every.get_indexer(new)], -1)[codes],
            time=self.time,
            times=pd.Series(every, index=positions),
        )


def number_within(units: Integers) -> Integers:
    """0, 1, 2, … along the rows of each unit."""
    return pd.Series(units).groupby(units).cumcount().to_numpy()
