"""Evaluate the factors of a formula, each to numbers or to labels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Mask, Matrix, State
from gmmselect.data.missing import all_finite, in_any_column
from gmmselect.data.user_table import Frame, as_array, unknown_column
from gmmselect.data.values import (
    as_labels,
    as_numbers,
    compact,
    kind_of,
    match_levels,
    mistaken_labels,
    not_numbers,
)
from gmmselect.errors import DataError, FormulaError, GmmSelectError, GmmSelectWarning
from gmmselect.formula.comparisons import at_precision, narrow_dtype, refuse_absent
from gmmselect.formula.expressions import CALLED, OPERATIONS, compile_factor
from gmmselect.formula.missing_reads import TRACKER, MissingReads
from gmmselect.formula.scope import STANDARD, Borrowed
from gmmselect.formula.terms import bare_name
from gmmselect.formula.transforms import Memory, is_stateful
from gmmselect.lazy import cached_property

_STATA = {
    "i": "C(name)",
    "c": "the name alone",
    "L": "lag(name)",
    "F": "lead(name)",
    "D": "diff(name)",
}


@dataclass(frozen=True, eq=False)
class Numeric:
    """A vector or matrix, NaN where missing. It may be a view of the user's data."""

    values: Matrix
    #: What its columns are called, and their labels; None to number them after the code.
    labels: tuple[str, tuple[int | str, ...]] | None = None
    #: What `Evaluation.value` is asked for, to give the like again.
    kind: ClassVar[str] = "numbers"

    @property
    def width(self) -> int:
        return 1 if self.values.ndim == 1 else self.values.shape[1]

    @cached_property
    def is_finite(self) -> bool:
        return all_finite(self.values)

    def gaps(self) -> Mask | None:
        return None if self.is_finite else in_any_column(np.isnan(self.values))

    def take(self, rows: Integers | None) -> Numeric:
        return self if rows is None else Numeric(self.values[rows], self.labels)


@dataclass(frozen=True, eq=False)
class Categorical:
    """Codes, −1 where missing, with what C() was told."""

    codes: Integers
    levels: pd.Index
    contrast: Any = None
    #: Whether the user listed the levels, which then stay even where they do not occur.
    listed: bool = False
    kind: ClassVar[str] = "labels"

    def gaps(self) -> Mask | None:
        return self.codes < 0 if (self.codes < 0).any() else None

    def take(self, rows: Integers | None) -> Categorical:
        codes = self.codes if rows is None else self.codes[rows]
        if self.listed:
            return replace(self, codes=codes)
        codes, used = compact(codes, len(self.levels))
        return replace(self, codes=codes, levels=self.levels[used])


Value: TypeAlias = Numeric | Categorical


@dataclass(frozen=True, eq=False)
class _Marked:
    """The result of C()."""

    data: Any
    contrast: Any
    levels: Any


def _mark(data: Any, contrast: Any = None, levels: Any = None) -> _Marked:
    if not isinstance(data, _Marked):
        return _Marked(data, contrast, levels)
    contrast = data.contrast if contrast is None else contrast
    return _Marked(data.data, contrast, data.levels if levels is None else levels)


@dataclass(eq=False)
class Evaluation:
    """One run of one factor's code. Names resolve to the data, then the scope, then patsy."""

    code: str
    frame: Frame
    borrowed: Borrowed
    #: The caller's scope, or None once `borrowed` has all that is needed.
    scope: Mapping[str, Any] | None = None
    #: The rows that stateful transforms learn from; None to apply `states`.
    sample: Mask | None = None
    states: list[State] = field(default_factory=list)
    #: The columns that the code read, as it saw them, and the names that it borrowed.
    columns: dict[str, pd.Series] = field(default_factory=dict)
    names: set[str] = field(default_factory=set)
    #: Whether an operation such as the log of a negative number gave NaN.
    undefined: bool = False
    #: The rows that lack a value which the code read.
    _lacking: Mask | None = field(default=None, init=False)
    #: The data before `subset`, if `frame` is a part of it. A level may occur there alone.
    whole: Frame | None = field(default=None, kw_only=True)

    def value(self, kind: str = "any") -> Value:
        """The factor's value. `kind` may demand ``"numbers"`` or ``"labels"``.

        With ``"flag"``, booleans are 0 and 1; with ``"any"`` they are labels, as in patsy.
        """
        try:
            name = bare_name(self.code)
            if name is not None and self._is_column(name):
                result = self.columns[name] = self.frame.column(name)
            else:
                result = self._run() if name is None else self._variable(name, standard={})
            return self._blanked(self._interpret(result, kind))
        except (GmmSelectError, GmmSelectWarning):
            raise
        except Exception as error:  # The formula is the user's code, and may raise anything.
            self._refuse_text_columns()
            message = f"Cannot evaluate {self.code}: {type(error).__name__}: {error}"
            raise FormulaError(message) from error

    def _run(self) -> Any:
        expression = compile_factor(self.code)
        memory = Memory(self.frame.table.index, self.sample, self.states)
        names = {CALLED + name: self._function(name, memory) for name in expression.functions}
        names |= {name: self._variable(name) for name in expression.variables}
        reads = MissingReads(self.frame.table.index)
        hooks = {
            "_as_stored": self._as_stored,
            "_compare": self._compare,
            "_match_level": self._match_level,
        }
        with np.errstate(all="ignore", invalid="call", call=self._note_undefined):
            result = eval(expression.code, names | OPERATIONS | hooks | {TRACKER: reads})
        self._lacking = reads.gaps
        return result

    def _note_undefined(self, kind: str, flag: int) -> None:
        self.undefined = True

    def _is_column(self, name: str) -> bool:
        settled = name in self.borrowed.values and name not in self.borrowed.per_row
        return name in self.frame and not (settled and self.scope is None)

    def _borrow(self, name: str) -> bool:
        """Whether the caller's scope has `name`."""
        if name not in self.borrowed.values:
            for source in (self.frame.extras, {} if self.scope is None else self.scope):
                if name in source:
                    self.borrowed.borrow(name, source[name], self.frame.rows)
                    break
        return name in self.borrowed.values

    def _variable(self, name: str, standard: Mapping[str, Any] = STANDARD) -> Any:
        if self._is_column(name):
            self.columns[name] = _computable(self.frame.column(name), name)
            return self.columns[name]
        if self._borrow(name):
            value = self.borrowed.get(name)
            if value is not standard.get(name):
                self.names.add(name)
            return value
        if name in standard:
            return standard[name]
        if name in _STATA and self.code.startswith(f"{name}."):
            raise FormulaError(f"{self.code} is Stata's notation. Write {_STATA[name]}.")
        if self.code in self.frame:
            raise FormulaError(f'To use the column {self.code}, write Q("{self.code}").')
        raise FormulaError(unknown_column(name, self.frame.table.columns))

    def _function(self, name: str, memory: Memory) -> Any:
        # A function has its own key, as a column may share its name.
        key, scope = f"{name}()", {} if self.scope is None else self.scope
        if name in scope and callable(scope[name]):
            self.borrowed.borrow(key, scope[name], self.frame.rows)
        function = self.borrowed.get(key) if key in self.borrowed.values else STANDARD.get(name)
        if function is None:
            hint = f" Write np.{name}()." if hasattr(np, name) else ""
            hint = " Write C() for a factor." if name in ("factor", "i", "c") else hint
            hint = " Write x + I(x**2) for a polynomial." if name == "poly" else hint
            if name in ("suspect", "shift_share"):
                hint = f" {name}() cannot stand inside a call."
            raise FormulaError(f"Unknown function {name!r} in {self.code}.{hint}")
        if function is not STANDARD.get(name):
            self.names.add(key)
        if is_stateful(function):
            return lambda *arguments, **options: memory.call(function, arguments, options)
        if function is STANDARD["C"]:
            return _mark
        return self._variable if function is STANDARD["Q"] else function

    def _as_stored(self, values: Any) -> Any:
        """A column in the precision that it has in the data, where 0.1 is not above 0.1."""
        for name, column in self.columns.items():
            if values is column and (dtype := narrow_dtype(self.frame.column(name))):
                return column.astype(dtype)
        return values

    def _compare(self, compare: Any, /, *arguments: Any, **options: Any) -> Any:
        """Run a comparison, with its cut-offs rounded as the data were."""
        stored = (narrow_dtype(self.frame.column(name)) for name in self.columns)
        if dtype := next(filter(None, stored), None):
            return at_precision(dtype, compare, arguments, options)
        return compare(*arguments, **options)

    def _match_level(self, compare: Any, /, *arguments: Any, **options: Any) -> Any:
        """Run a test of equality or membership, unless it seeks a level that does not exist."""
        owner = getattr(compare, "__self__", None)
        sides = [owner] if isinstance(owner, pd.Series) else []
        sides += [*arguments, *options.values()]
        is_first_run = self.scope is not None
        if len(sides) > 1 and (is_first_run or self.sample is None):
            refuse_absent(self.code, sides[0], sides[1], is_first_run, self.whole)
            refuse_absent(self.code, sides[1], sides[0], is_first_run, self.whole)
        return self._compare(compare, *arguments, **options)

    def _blanked(self, value: Value) -> Value:
        """The value, missing wherever the code read a missing value."""
        gaps = self._lacking
        if gaps is None or not gaps.any():
            return value
        if isinstance(value, Categorical):
            return replace(value, codes=np.where(gaps, -1, value.codes))
        return Numeric(np.where(gaps, np.nan, value.values.T).T)

    def _refuse_text_columns(self) -> None:
        """Name a column of numbers held as text, which is the likely cause of a failure."""
        for name, column in self.columns.items():
            if error := mistaken_labels(column, name):
                raise error

    def _interpret(self, result: Any, kind: str) -> Value:
        marked = result if isinstance(result, _Marked) else None
        values = self._by_row(marked.data if marked else result)
        if values.ndim == 2:
            if marked or kind == "labels":
                raise FormulaError(f"{self.code} has several columns, so it cannot be a factor.")
            parts = [as_numbers(column, self.code) for _, column in values.items()]
            return Numeric(np.column_stack(parts))
        if marked and kind == "numbers":
            raise FormulaError(f"{self.code} must be numbers. Remove C(), or code it as 0 and 1.")
        if marked:
            return self._categorical(values, marked)
        held = kind_of(values)
        if kind == "labels":
            return Categorical(*as_labels(values, self.code))
        if held == "number" or kind == "numbers" or (held == "boolean" and kind == "flag"):
            return Numeric(as_numbers(values, self.code))
        if held == "other":
            raise not_numbers(values, self.code)
        if error := mistaken_labels(values, self.code):
            self._refuse_text_columns()
            raise error
        return Categorical(*as_labels(values, self.code))

    def _by_row(self, result: Any) -> Any:
        """A Series, or a DataFrame of several columns, with the rows of the frame."""
        for name, column in self.columns.items():
            # Integers with missing values are floats in arithmetic, but not as levels.
            if result is column and column.dtype == float and not bare_name(self.code):
                whole = pd.api.types.infer_dtype(self.frame.column(name)) == "integer"
                return column.astype("Int64") if whole else column
        index = self.frame.table.index
        if isinstance(result, (pd.Series, pd.DataFrame)):
            labelled = self.frame.rows.labels is not None
            if len(result) == len(index) and labelled and not result.index.equals(index):
                raise DataError(
                    f"The index of {self.code} is not that of the data. Give it the data's index, "
                    "or use .to_numpy() to match rows by position."
                )
        elif isinstance(result, (pd.Index, pd.api.extensions.ExtensionArray)):
            result = pd.Series(result)
        elif (result := as_array(result)).ndim in (1, 2):
            result = pd.Series(result) if result.ndim == 1 else pd.DataFrame(result)
        if result.ndim not in (1, 2) or len(result) != len(index) or not result.size:
            if name := bare_name(self.code) or "":
                hint = unknown_column(name, self.frame.table.columns)
                raise FormulaError(f"{hint} The {name} in your scope has no value for each row.")
            raise FormulaError(f"{self.code} must give a value for each of {len(index):,} rows.")
        return result.iloc[:, 0] if result.shape[1:] == (1,) else result

    def _categorical(self, values: pd.Series, marked: _Marked) -> Categorical:
        codes, levels = as_labels(values, self.code)
        if marked.levels is None:
            return Categorical(codes, levels, marked.contrast)
        known = pd.Index(list(marked.levels), tupleize_cols=False)
        if not known.is_unique:
            raise FormulaError(f"{self.code} lists a level twice. List each once.")
        matched = match_levels(codes, levels, known)
        if (matched == -2).any():
            stray = levels.tolist()[codes[matched == -2][0]]
            raise DataError(f"{self.code} has the value {stray!r}. Add it to the levels.")
        return Categorical(matched, known, marked.contrast, listed=True)


def _computable(column: pd.Series, name: str) -> pd.Series:
    """Numbers as 64-bit NumPy values, so that arithmetic neither overflows nor rounds early."""
    kind = kind_of(column)
    if kind == "boolean":
        return column.astype("boolean" if column.hasnans else bool)
    if kind != "number":
        return column.copy()
    whole = pd.api.types.infer_dtype(column) == "integer" and not column.hasnans
    values = column.to_numpy(np.int64) if whole else as_numbers(column, name)
    # The copy keeps a user's function from changing their data.
    return pd.Series(values.astype(np.int64 if whole else float), index=column.index, name=name)
