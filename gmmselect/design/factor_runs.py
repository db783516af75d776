"""Evaluate each factor of a formula on the rows that it should see."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmmselect.arrays import Integers, Mask
from gmmselect.data.calendars import holds_distinct_dates
from gmmselect.data.missing import joined_gaps
from gmmselect.data.timeline import INDEX, Timeline
from gmmselect.data.user_table import Frame
from gmmselect.data.values import warn_of_spellings
from gmmselect.design.recipe import FactorRun, Recipe, View
from gmmselect.errors import DataError, FormulaError, counted, warn
from gmmselect.formula.factors import Categorical, Numeric, Value
from gmmselect.formula.lags import LagEvaluation, depends_on_order, is_reproducible
from gmmselect.formula.prediction import FittedFactor
from gmmselect.formula.reads import outside_columns
from gmmselect.formula.shift_share import shift_share_of, value_of
from gmmselect.formula.syntax import Syntax
from gmmselect.formula.terms import bare_name
from gmmselect.lazy import cached_property

_NAME_THE_TIME = (
    "Pass time= with the data, and for a panel unit= too. If the rows are consecutive periods, "
    "number them first: data.assign(t=range(len(data))), with time='t'."
)


@dataclass(frozen=True, eq=False)
class History:
    """The whole data with its `unit` and `time`. A lag sees the rows that `subset` cuts too."""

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
        """All rows, for a factor like ``w.shift()``. They must be consecutive in one series."""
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


@dataclass(frozen=True)
class FirstBuild:
    """The caller's scope and the whole data, which a design does not keep for a later build."""

    scope: Mapping[str, Any]
    history: History
    #: Whether the formula is all of a linear model, and no panel's or system's equation.
    stands_alone: bool = False


@dataclass(eq=False)
class FactorRunner:
    """Runs the factors of one formula. Transforms learn from the rows in `sample`."""

    syntax: Syntax
    recipe: Recipe
    frame: Frame
    sample: Mask

    def first(self, code: str, build: FirstBuild) -> FactorRun:
        """Run a factor for the first time, and find out which rows it needs."""
        if (name := bare_name(code)) and name in self.frame.floats:
            # There is no code to run, and only one way to read the values.
            fitted = FittedFactor(code, None, (), (name,), True)
            return FactorRun(Numeric(self.frame.floats[name]), fitted, frozenset())
        if term := shift_share_of(code, self.syntax, self.frame, build.scope):
            if not build.stands_alone:
                raise FormulaError(
                    f"{code} is for from_formula(), which has its standard errors and weights. "
                    "If you trust the shares, make shares @ shocks a column of the data."
                )
            fitted = FittedFactor(code, None, (), (), False)
            return FactorRun(value_of(term), fitted, frozenset(), shift_share=term)
        history, view = build.history, None
        if LagEvaluation(code, self.frame, self.recipe.borrowed, build.scope).takes_lags:
            view = history.view_for_lags(code)
        evaluation, value = self._evaluate(code, view, build)
        if depends_on_order(evaluation, value):
            view = history.view_in_order(code)
            evaluation, value = self._evaluate(code, view, build)
        return self._record(evaluation, value, view)

    def again(self, code: str, view: View | None) -> FactorRun:
        """Run a factor with what it borrowed the first time."""
        return self._record(*self._evaluate(code, view, None), view)

    def gaps(self, runs: Mapping[str, FactorRun]) -> dict[str, Mask]:
        """Where each factor, the unit and the time are missing, if anywhere."""
        own = [(code, mask) for code, r in runs.items() if (mask := r.value.gaps()) is not None]
        of_time = {} if self.recipe.timeline is None else self.recipe.timeline.gaps()
        return joined_gaps([*own, *of_time.items(), *self.recipe.late_gaps.items()])

    def narrow(self, runs: dict[str, FactorRun], rows: Integers | None) -> dict[str, FactorRun]:
        """Make these `rows` the sample, and let transforms learn from them alone."""
        if rows is None:
            return runs
        self.sample[:] = False
        self.sample[rows] = True
        return {
            code: self.again(code, r.view) if r.fitted.states else r for code, r in runs.items()
        }

    def warn_of_slips(self, values: Mapping[str, Value]) -> None:
        """Warn of misspelt levels."""
        for code, value in values.items():
            if isinstance(value, Categorical) and not value.listed:
                warn_of_spellings(value.levels, code)

    def _evaluate(
        self, code: str, view: View | None, build: FirstBuild | None
    ) -> tuple[LagEvaluation, Value]:
        view = view or View(self.frame, borrowed=self.recipe.borrowed)
        evaluation = view.evaluation(code, None if build is None else build.scope, self.sample)
        if build is not None and view.frame is not build.history.whole:
            evaluation.whole = build.history.whole
        return evaluation, evaluation.value(self._kind(code))

    def _kind(self, code: str) -> str:
        """The outcome must be numbers, and an endogenous boolean is 0 or 1."""
        if code == self.syntax.outcome:
            return "numbers"
        return "flag" if code in self._flags else "any"

    @cached_property
    def _flags(self) -> set[str]:
        syntax = self.syntax
        exogenous = {code for term in syntax.controls + syntax.baseline for code in term}
        return {c for t in syntax.endogenous for c in t if len(t) == 1 or c not in exogenous}

    @cached_property
    def _regressors(self) -> set[str]:
        return {code for term in self.syntax.controls + self.syntax.endogenous for code in term}

    def _record(self, evaluation: LagEvaluation, value: Value, view: View | None) -> FactorRun:
        code = evaluation.code
        takes_lags = view is not None and evaluation.takes_lags
        if evaluation.undefined and evaluation.scope is not None:
            _warn_of_undefined(evaluation, value, view)
        reproducible = code not in self._regressors or is_reproducible(evaluation, value)
        per_row = evaluation.names & evaluation.borrowed.per_row
        variables = (*evaluation.columns, *sorted(per_row))
        if not reproducible:
            borrowed = evaluation.borrowed.values
            variables += tuple(outside_columns(code, borrowed, len(evaluation.frame)))
        fitted = FittedFactor(code, None, tuple(evaluation.states), variables, reproducible)
        if view is not None and view.picked is not None:
            value = value.take(view.picked)
        return FactorRun(value, fitted, frozenset(evaluation.names), view, takes_lags)


def _warn_of_undefined(evaluation: LagEvaluation, value: Value, view: View | None) -> None:
    gaps = value.gaps()
    if gaps is None:
        return
    for column in evaluation.columns.values():
        gaps = gaps & column.notna().to_numpy()
    count = int((gaps if view is None or view.picked is None else gaps[view.picked]).sum())
    if count:
        # A lag is missing in a unit's first rows too.
        rows = f"up to {counted(count, 'row')}" if view else counted(count, "row")
        warn(
            f"{evaluation.code} is undefined in {rows}, as the log or root of a negative number "
            "is. Those rows count as missing."
        )
