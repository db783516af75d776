"""The rows that a lag sees: those that `subset` cuts too, but not those of other units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gmmselect.arrays import Integers, Mask
from gmmselect.data.panel_shape import PanelShape, panel_shape
from gmmselect.data.timeline import Timeline, number_within
from gmmselect.data.user_table import Frame
from gmmselect.errors import GmmSelectError, OrderWarning, quiet, warn
from gmmselect.formula.factors import Evaluation, Numeric, Value
from gmmselect.formula.lags import LagEvaluation, called_names
from gmmselect.formula.row_order import STEPPING, calls_ordered_method, ordered_calls
from gmmselect.formula.rowwise import on_rows, same_values
from gmmselect.formula.scope import Borrowed
from gmmselect.formula.terms import bare_name

#: How many units are evaluated alone, to see whether a term reads other units' rows.
_UNITS_TRIED = 8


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
        own.index = self.frame.rows.index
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
        return Timeline.read(self.whole, self.unit, self.time)

    def of_subset(self) -> Timeline | None:
        """The timeline of the rows of `subset`, if there is a `unit` or a `time`."""
        if self.unit is None and self.time is None:
            return None
        timeline = self.timeline.take(self.picked)
        if self.unit is not None:
            timeline.require_distinct()
        return timeline

    def view(self, code: str, scope: Mapping[str, Any]) -> View | None:
        """The view of a factor whose code shows that it reads other periods; otherwise None."""
        if bare_name(code):
            return None
        if LagEvaluation(code, self.whole, Borrowed(), scope).takes_lags:
            return self.wide(grouped=self.unit is not None or self.time is not None)
        if calls := ordered_calls(code):
            return self.wide(grouped=all(calls.values()))
        if any(calls_ordered_method(scope[name]) for name in called_names(code) if name in scope):
            return self.wide(grouped=False)
        return None

    def wide(self, grouped: bool) -> View:
        """All rows. If `subset` is one unit of a panel, code that ignores units gets that unit."""
        units = None if grouped or self.picked is None else self._units
        if units is None or self.picked is None or np.ptp(units[self.picked]):
            return View(self.whole, self.picked, self.timeline)
        rows = np.flatnonzero(units == units[self.picked[0]])
        timeline = self.timeline.take(rows)
        if self.time is None:
            timeline = replace(timeline, periods=np.arange(len(rows)))
        return View(self.whole.take(rows), np.searchsorted(rows, self.picked), timeline)

    def warn_of_order(self, evaluation: LagEvaluation, value: Value, sample: Mask) -> None:
        """Warn if the rows in `sample` took values from other units, or from the wrong periods."""
        code = evaluation.code
        calls = ordered_calls(code)
        if evaluation.takes_lags and not calls and (self.unit or self.time):
            return
        is_whole = len(evaluation.frame) == len(self.whole)
        if is_whole and self._crosses_units(evaluation, value, sample):
            shape = self._shape if self.unit is None else None
            found = f"look like units: the data has {shape}" if shape else f"differ in {self.unit}"
            names = "Pass unit= and time=, and use" if shape else "Use"
            warn(
                f"{code} runs across rows that {found}. It then takes one unit's values for "
                f"another's. {names} lag(), lead() or diff(), which stay within a unit.",
                OrderWarning,
            )
        elif is_whole and self.time and STEPPING & calls.keys() and self._skips_periods(sample):
            warn(
                f"{code} counts rows, but neighbouring rows are not always consecutive periods of "
                f"{self.time}. Use lag(), lead() or diff(), which go by the calendar.",
                OrderWarning,
            )

    @cached_property
    def _shape(self) -> PanelShape | None:
        return panel_shape(self.whole.table.index, self.whole.table.items())

    @cached_property
    def _units(self) -> Integers | None:
        """Each row's unit, as named or as the data suggests."""
        if self.unit is not None:
            return self.timeline.units
        if self.time is not None and self.timeline.repeated_row() is None:
            return None
        return None if self._shape is None else self._shape.units

    def _crosses_units(self, evaluation: LagEvaluation, value: Value, sample: Mask) -> bool:
        calls = ordered_calls(evaluation.code)
        if calls and all(calls.values()) and not (evaluation.takes_lags and self.unit is None):
            return False
        if (units := self._units) is None or not np.ptp(units):
            return False
        if evaluation.takes_lags:
            return True
        present = np.unique(units[sample])
        tried = present[np.linspace(0, len(present) - 1, _UNITS_TRIED).round().astype(int)]
        for unit in np.unique(tried):
            rows = np.flatnonzero(units == unit)
            alone = _value_on(evaluation, value, rows)
            if alone is None:
                # The user's own function may need the whole data, and yet mind its units.
                return bool(calls)
            if not same_values(alone.take(np.flatnonzero(sample[rows])), value, rows[sample[rows]]):
                return True
        return False

    def _skips_periods(self, sample: Mask) -> bool:
        timeline = self.timeline
        if timeline.repeated_row() is not None:
            return False
        above = Timeline(timeline.units, number_within(timeline.units)).earlier(1)
        return bool((above != timeline.earlier(1))[sample].any())


def acts_as_lag(evaluation: Evaluation, value: Value) -> bool:
    """Whether the user's own function leaves rows missing for where they stand, as a lag does."""
    gaps = value.gaps()
    if gaps is None or not any(name.endswith("()") for name in evaluation.names):
        return False
    made = gaps.copy()
    for column in evaluation.columns.values():
        made &= column.notna().to_numpy()
    if not made.any():
        return False
    backwards = _value_on(evaluation, value, np.arange(len(gaps))[::-1])
    return backwards is not None and not np.array_equal(backwards.gaps(), gaps[::-1])  # type: ignore[arg-type]


def _value_on(evaluation: Evaluation, value: Value, rows: Integers) -> Value | None:
    try:
        with quiet():
            kind = "numbers" if isinstance(value, Numeric) else "labels"
            return on_rows(evaluation, rows).value(kind)
    except GmmSelectError:
        return None
