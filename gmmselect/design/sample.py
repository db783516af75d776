"""The rows of a design, and the columns that a fit may ask for later."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Mask, Vector
from gmmselect.data.calendars import read_calendar
from gmmselect.data.columns import Columns
from gmmselect.data.groups import Factor, described, read_column, read_groupings
from gmmselect.data.missing import Kept, count_gaps
from gmmselect.data.timeline import Timeline
from gmmselect.data.user_table import Rows, single_column, unknown_column
from gmmselect.design.recipe import Recipe
from gmmselect.errors import DataError
from gmmselect.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Held:
    """A data column that is also a design column, so only its dropped rows are stored here."""

    position: int
    dtype: np.dtype[Any]
    dropped: Vector


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A private copy of the data, which shares what it can with the design's `columns`."""

    #: The columns that are not `held`, with the rows before any was dropped.
    others: pd.DataFrame
    #: The rows of `others` that the design kept; None for all.
    kept: Integers | None
    held: dict[Hashable, Held]
    columns: Columns
    #: The columns that the model reads. The rest are held in case a fit names one.
    used: frozenset[Hashable] = frozenset()
    #: Whether the rest are gone, as from a pickle.
    is_trimmed: bool = False

    @classmethod
    def of_table(
        cls, table: pd.DataFrame, kept: Integers | None, used: frozenset[Hashable] = frozenset()
    ) -> Snapshot:
        """A copy that shares nothing."""
        others = table.copy()
        others.index = pd.RangeIndex(len(others))
        no_columns = Columns.of((), np.empty((len(others if kept is None else kept), 0)))
        return cls(others, kept, {}, no_columns, used)

    def trimmed(self) -> Snapshot:
        """Without the columns that the model does not read."""
        others = self.others.loc[:, [name in self.used for name in self.others.columns]]
        others.attrs = {}
        return replace(self, others=others, is_trimmed=True)

    @property
    def names(self) -> list[Hashable]:
        return [*self.held, *self.others.columns]

    def column(self, name: Hashable) -> pd.Series:
        """A column on the kept rows."""
        if name in self.held:
            return pd.Series(self._verbatim(name).astype(self.held[name].dtype))
        values = single_column(self.others, name)
        return values if self.kept is None else values.iloc[self.kept]

    def table(self) -> pd.DataFrame:
        """The data as it was before any row was dropped."""
        whole = {name: self._whole(name) for name in self.held}
        held_part = pd.DataFrame(whole, index=self.others.index, copy=False)
        return pd.concat([held_part, self.others], axis=1)

    def take(self, rows: Integers, columns: Columns) -> Snapshot:
        """The snapshot for a subset of the rows, whose design matrix is `columns`."""
        kept = rows if self.kept is None else self.kept[rows]
        dropped = np.delete(np.arange(len(self.others)), kept)
        held = {n: replace(h, dropped=self._whole(n)[dropped]) for n, h in self.held.items()}
        return replace(self, kept=kept, held=held, columns=columns)

    def _whole(self, name: Hashable) -> Vector:
        held = self.held[name]
        dropped = np.ones(len(self.others), dtype=bool)
        dropped[slice(None) if self.kept is None else self.kept] = False
        whole = np.empty(len(dropped), dtype=held.dtype)
        whole[~dropped], whole[dropped] = self._verbatim(name), held.dropped
        return whole

    def _verbatim(self, name: Hashable) -> Vector:
        return self.columns.array(np.array([self.held[name].position]))[:, 0]


@dataclass(frozen=True, eq=False)
class Sample:
    """Which rows of the data a design uses, and why the others were dropped."""

    rows: Rows
    n_missing: int = 0
    n_zero_weight: int = 0
    n_singletons: int = 0
    #: The policy for missing values: "drop" or "raise".
    missing: str = "raise"
    snapshot: Snapshot | None = field(default=None, repr=False)
    #: What builds the design again on fewer rows, where slicing it is not enough.
    recipe: Recipe | None = field(default=None, repr=False)
    #: Each variable with missing values, and in how many rows; the most first.
    missing_in: tuple[tuple[str, int], ...] = ()
    #: The unit and period of each kept row, if the model was given `unit` or `time`.
    timeline: Timeline | None = field(default=None, repr=False)
    #: Whether the order of the rows may stand for time, as it does for arrays but not a formula.
    follows_rows: bool = True

    @classmethod
    def of_rows(cls, n: int, index: pd.Index | None = None) -> Sample:
        """All of `n` rows, with no columns to look up."""
        return cls(Rows(n, index))

    @classmethod
    def of_kept(cls, rows: Rows, kept: Kept, missing: str, **more: Any) -> Sample:
        """The `rows` that `screen` left, with its counts. `more` are further fields."""
        counts = kept.n_missing, kept.n_zero_weight, kept.n_singletons
        return cls(rows, *counts, missing, missing_in=kept.missing_in, **more)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle only the columns that the model reads, since a pickle may be shared."""
        state = vars(self) | {"snapshot": self.snapshot and self.snapshot.trimmed()}
        if recipe := self.recipe:
            scopes = [recipe.borrowed, *(view.borrowed for view in recipe.views.values())]
            if any(scope.may_hold_tables for scope in scopes):
                state["recipe"] = None
        return state

    def __deepcopy__(self, memo: dict[int, Any]) -> Sample:
        """The sample itself: it is immutable, and a copy through `pickle` would lose columns."""
        return self

    def without(self, gaps: dict[str, Mask]) -> tuple[Integers, Sample]:
        """The rows that have no `gaps`, and their sample. Its snapshot must share no columns."""
        kept = np.flatnonzero(~np.logical_or.reduce(list(gaps.values())))
        snapshot = self.snapshot and self.snapshot.take(kept, self.snapshot.columns.take(kept))
        return kept, replace(
            self,
            rows=self.rows.take(kept),
            n_missing=self.n_missing + len(self.rows) - len(kept),
            missing_in=count_gaps(gaps, self.missing_in),
            snapshot=snapshot,
            timeline=self.timeline and self.timeline.take(kept),
        )

    @cached_property
    def index(self) -> pd.Index:
        """The labels of the kept rows."""
        return self.rows.index

    def groupings(self, spec: Any) -> tuple[Factor, ...]:
        """Cluster groups from a name, ``"a:b"``, values, or a list of these.

        Code −1 marks a missing value. A Series or DataFrame aligns by index, and an array by
        position in the data as it was given.
        """
        groupings = read_groupings(spec, self, "groups")
        if not groupings:
            raise DataError("groups is empty. Give a column's name, or a value for each row.")
        return tuple(grouping.factor for grouping in groupings)

    def periods(self, spec: Any, units: Integers | None = None) -> tuple[Integers, str | None]:
        """Each row's position on a regular grid of time that starts at 0, and what a period is.

        A missing time is −1, and rows may share a period. One period is the usual gap within the
        `units`. The model's own `time` keeps the calendar of the whole data.
        """
        timeline = self.timeline
        if timeline is not None and isinstance(spec, str) and spec == timeline.time:
            if units is None or timeline.unit is not None or timeline.times is None:
                return timeline.periods - timeline.periods.min(), timeline.period_note
            column = timeline.times.loc[pd.Index(timeline.periods)].rename(spec)
        else:
            column = read_column(spec, self, "time")
        if units is None and timeline is not None and timeline.unit is not None:
            units = timeline.units
        calendar = read_calendar(column, described(column, "time"), units)
        name = column.name if isinstance(column.name, str) else "time"
        return calendar.positions, calendar.period.note(name) if calendar.period else None

    def __contains__(self, name: Hashable) -> bool:
        return name in self._column_names or name in self._level_names

    def column(self, name: Hashable) -> pd.Series:
        """The kept rows of a column, or of a named level of the index."""
        if self.snapshot is not None and name in self._column_names:
            return self.snapshot.column(name)
        if name in self._level_names:
            return pd.Series(self.index.get_level_values(self._level_names.index(name)))
        if self.snapshot is None:
            raise DataError(
                f"This model holds no data frame in which to look up {name!r}. Pass the values."
            )
        if self.snapshot.is_trimmed:
            raise DataError(
                f"This model has no column {name!r}: it was pickled, as for a worker, and so keeps "
                "only the columns that it reads. Pass the values."
            )
        raise DataError(unknown_column(name, self._column_names + self._level_names))

    @property
    def _column_names(self) -> list[Hashable]:
        return [] if self.snapshot is None else self.snapshot.names

    @property
    def _level_names(self) -> list[Hashable]:
        labels = self.rows.labels
        return [] if labels is None or not any(labels.names) else list(labels.names)


def reported_mean(values: Vector, weights: Vector | None) -> float:
    """The weighted mean for a table: zero where it is only rounding, as for centred data."""
    mean = float(np.average(values, weights=weights))
    return mean if abs(mean) > 1e-12 * np.average(np.abs(values), weights=weights) else 0.0
