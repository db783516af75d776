"""Comparisons in a formula: with a level that does not exist, and of single-precision numbers."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.data.user_table import Frame
from gmmselect.data.values import KEEP_CODES, kind_of
from gmmselect.errors import DataError, listed

#: By their size in bytes.
_NARROW: dict[int, type[np.floating[Any]]] = {2: np.float16, 4: np.float32}


def refuse_absent(
    code: str, column: Any, sought: Any, is_sample: bool, whole: Frame | None
) -> None:
    """Refuse `code` if it looks for a value, or one of a list, that is no level of `column`.

    A level may occur only in the `whole` data. New rows may well lack one: there, only a number
    sought among text is a slip, or text among numbers.
    """
    if not isinstance(column, pd.Series):
        return
    is_list = isinstance(sought, list | tuple | set | frozenset | range)
    wanted = [v for v in (sought if is_list else [sought]) if isinstance(v, str | Real | np.bool_)]
    kind = kind_of(column)
    if kind in ("number", "boolean"):
        wanted = [value for value in wanted if isinstance(value, str)]
    if not wanted or kind == "other":
        return
    levels = _levels(column)
    if whole is not None and column.name is not None and column.name in whole:
        levels |= _levels(whole.column(column.name))
    are_text = {isinstance(value, str) for value in levels}
    absent = [value for value in wanted if value not in levels and pd.notna(value)]
    if not is_sample:
        absent = [value for value in absent if isinstance(value, str) not in are_text]
    if not absent or not levels:
        return
    by_text = {str(level).casefold(): level for level in levels}
    nearest = difflib.get_close_matches(str(absent[0]).casefold(), by_text, n=1, cutoff=0.5)
    guess = f" Did you mean {by_text[nearest[0]]!r}?" if nearest else ""
    seeks_code = kind == "category" and not isinstance(absent[0], str) and True in are_text
    remedy = "Correct or remove it" if is_sample else "Code the new rows as the sample was coded"
    raise DataError(
        f"{code} compares {column.name or 'a factor'} with {listed(map(repr, absent))}, which it "
        f"never equals: its values are {listed(map(repr, levels))}.{guess} {remedy}."
        + (f" {KEEP_CODES}" if seeks_code else "")
    )


def _levels(column: pd.Series) -> dict[Any, None]:
    declared = getattr(column.dtype, "categories", None)
    return dict.fromkeys((column.dropna().unique() if declared is None else declared).tolist())


def narrow_dtype(values: Any) -> type[np.floating[Any]] | None:
    """The type of numbers with less than double precision, such as Stata's floats."""
    dtype: Any = getattr(values, "dtype", None)
    if getattr(dtype, "kind", None) != "f":
        return None
    return _NARROW.get(dtype.itemsize)


def at_precision(
    dtype: type[np.floating[Any]],
    compare: Callable[..., Any],
    arguments: Sequence[Any],
    options: Mapping[str, Any],
) -> Any:
    """Run `compare`. If its data are numbers of `dtype`, its cut-offs are rounded to that too."""

    def is_narrow(values: Any) -> bool:
        # A lag comes in double precision, with the values that it had.
        is_real = isinstance(values, pd.Series | np.ndarray) and values.dtype.kind == "f"
        return is_real and np.array_equal(values, values.astype(dtype), equal_nan=True)

    def rounded(value: Any) -> Any:
        if isinstance(value, list | tuple | set):
            return [rounded(each) for each in value]
        if isinstance(value, np.ndarray) and value.dtype.kind == "f":
            return value.astype(dtype).astype(float)
        return float(dtype(value)) if isinstance(value, float) else value

    if any(map(is_narrow, [getattr(compare, "__self__", None), *arguments[:2]])):
        arguments = [rounded(value) for value in arguments]
        options = {name: v if name == "labels" else rounded(v) for name, v in options.items()}
    result = compare(*arguments, **options)
    return result.astype(float) if narrow_dtype(result) else result
