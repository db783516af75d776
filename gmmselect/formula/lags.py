"""`lag`, `lead` and `diff` in a formula."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers
from gmmselect.data.values import as_numbers, kind_of
from gmmselect.errors import FormulaError, GmmSelectError
from gmmselect.formula import known_functions as known
from gmmselect.formula.expressions import compile_factor
from gmmselect.formula.factors import Evaluation, Value
from gmmselect.formula.rowwise import (
    in_order,
    is_known_row_wise,
    is_row_wise,
    same_values,
    trial_run,
)
from gmmselect.formula.terms import bare_name
from gmmselect.formula.transforms import Memory

#: Gives, for each row, the row that is so many periods earlier; −1 if there is none.
Earlier: TypeAlias = Callable[[int], Integers]


@dataclass(eq=False)
class LagEvaluation(Evaluation):
    """An evaluation that knows `lag`, `lead` and `diff`, unless the caller has their own."""

    earlier: Earlier | None = field(default=None, kw_only=True)
    #: How many times the code went to another period.
    n_shifts: int = field(default=0, kw_only=True)

    @property
    def takes_lags(self) -> bool:
        """Whether the code calls one of the three."""
        return any(map(self._is_ours, called_names(self.code)))

    def _is_ours(self, name: str) -> bool:
        in_scope = self.scope is not None and name in self.scope and callable(self.scope[name])
        return name in known.LAGS and not in_scope and f"{name}()" not in self.borrowed.values

    def _function(self, name: str, memory: Memory) -> Any:
        if not self._is_ours(name):
            return super()._function(name, memory)
        return {"lag": self.lag, "lead": self.lead, "diff": self.diff}[name]

    def lag(self, x: Any, k: int = 1) -> pd.Series:
        """`x`, `k` periods earlier."""
        return self._shifted(self._series(x), self._steps(k))

    def lead(self, x: Any, k: int = 1) -> pd.Series:
        """`x`, `k` periods later."""
        return self._shifted(self._series(x), -self._steps(k))

    def diff(self, x: Any, k: int = 1) -> pd.Series:
        """The change in `x` over `k` periods."""
        if not self._steps(k):
            raise FormulaError(f"{self.code} is a change over no time. Use k of 1 or more.")
        series = self._series(x)
        level = pd.Series(as_numbers(series, f"The argument of {self.code}"), series.index, float)
        return level - self._shifted(level, k).to_numpy()

    def _steps(self, k: Any) -> int:
        if isinstance(k, bool) or not isinstance(k, numbers.Integral):
            raise FormulaError(
                f"In {self.code}, the number of periods must be one whole number. Among a "
                "formula's terms, it may also be a list or range of them."
            )
        return int(k)

    def _series(self, x: Any) -> pd.Series:
        if np.shape(x) != (len(self.frame),):
            raise FormulaError(
                f"In {self.code}, a lag needs one value for each row. Take the lag first, as in "
                "C(lag(x)) or bs(lag(x), 4)."
            )
        return x if isinstance(x, pd.Series) else pd.Series(x, self.frame.table.index)

    def _shifted(self, series: pd.Series, k: int) -> pd.Series:
        assert self.earlier is not None
        self.n_shifts += k != 0
        kind = kind_of(series)
        if kind == "number":
            series = pd.Series(as_numbers(series, self.code), series.index, float)
        elif kind == "boolean":
            series = series.astype("boolean")
        return pd.Series(series.array.take(self.earlier(k), allow_fill=True), series.index)


class _SameRow(LagEvaluation):
    """Takes each lag as the row's own value, so that the rest of the code can be tested alone."""

    def diff(self, x: Any, k: int = 1) -> pd.Series:
        return self._series(x)

    def _shifted(self, series: pd.Series, k: int) -> pd.Series:
        return series


def is_reproducible(evaluation: LagEvaluation, value: Value) -> bool:
    """Whether `predict` can compute the factor on new rows as it was computed on the sample.

    Other rows must enter through lags alone, and a missing lag must leave the value missing.
    """
    if not evaluation.takes_lags:
        return is_row_wise(evaluation, value)
    given = evaluation.code, evaluation.frame, evaluation.borrowed
    same_row = _SameRow(*given, states=evaluation.states)
    nowhere = np.full(len(evaluation.frame), -1)
    no_row = LagEvaluation(
        *given,
        states=evaluation.states,
        earlier=lambda k: nowhere if k else np.arange(len(nowhere)),
    )
    try:
        with trial_run():
            is_local = is_row_wise(same_row, same_row.value(value.kind))
            unlagged = no_row.value(value.kind)
    except GmmSelectError:
        return False
    gaps = unlagged.gaps()
    return is_local and ((gaps is not None and bool(gaps.all())) or not no_row.n_shifts)


def depends_on_order(evaluation: LagEvaluation, value: Value) -> bool:
    """Whether some row's `value` changes when the rows are reversed, or shuffled.

    Code that fails in another order depends on it too.
    """
    if is_known_row_wise(evaluation):
        return False
    n_rows = len(evaluation.frame)
    for order in (np.arange(n_rows)[::-1], np.random.default_rng(0).permutation(n_rows)):
        moved = replace(in_order(evaluation, order), earlier=_reordered(evaluation.earlier, order))
        try:
            with trial_run():
                if not same_values(moved.value(value.kind), value, order):
                    return True
        except GmmSelectError:
            return True
    return False


def _reordered(earlier: Earlier | None, order: Integers) -> Earlier | None:
    place = np.append(np.argsort(order), -1)
    return earlier and (lambda k: place[earlier(k)[order]])


def called_names(code: str) -> tuple[str, ...]:
    """The functions that a factor calls by a plain name."""
    return () if bare_name(code) else compile_factor(code).functions
