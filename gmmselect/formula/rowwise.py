"""Whether a factor's value in a row depends on other rows, as ``I(w - w.mean())`` does."""

import ast
import copy
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from scipy import sparse

from gmmselect.arrays import Integers
from gmmselect.data.user_table import Frame, Rows
from gmmselect.data.values import kind_of
from gmmselect.errors import GmmSelectError, quiet
from gmmselect.formula import known_functions as known
from gmmselect.formula.factors import Categorical, Evaluation, Numeric, Value
from gmmselect.formula.scope import Borrowed
from gmmselect.formula.terms import bare_name, syntax_tree

#: Unknown code is tried on this many single rows, and on all rows in this many groups.
_SINGLES, _GROUPS = 32, 4
_FILTERS_LOCK = threading.RLock()

_Run = TypeVar("_Run", bound=Evaluation)


def is_known_row_wise(evaluation: Evaluation) -> bool:
    """Whether the code is a name, or only arithmetic and known functions of the data's columns."""
    if bare_name(evaluation.code):
        return True
    is_own = any(name.endswith("()") or name == "np" for name in evaluation.names)
    return not is_own and _only_known_functions(evaluation.code)


@lru_cache(maxsize=1024)
def _only_known_functions(code: str) -> bool:
    for node in ast.walk(syntax_tree(code)):
        match node:
            case ast.Attribute(ast.Name("np"), name):
                is_known = name in known.ROW_WISE_NUMPY
            case ast.Call(ast.Name(name)):
                is_known = name in known.ROW_WISE or name in known.LAGS
            case ast.Attribute(_, name):
                is_known = name in known.ROW_WISE_METHODS
            case _:
                is_known = not isinstance(node, ast.Subscript | ast.MatMult | ast.In | ast.NotIn)
        if not is_known:
            return False
    return True


@contextmanager
def trial_run() -> Iterator[None]:
    """Run a term on rows of our choosing, where a warning says nothing about the user's data."""
    # Python's filters are shared by all threads, and two that restored them out of turn would leak.
    with _FILTERS_LOCK, warnings.catch_warnings(), quiet():
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def is_row_wise(evaluation: Evaluation, value: Value) -> bool:
    """Whether each row would have its `value` whatever the other rows were.

    Code that is not known to be so must give the same values when the rows are taken apart.
    """
    if is_known_row_wise(evaluation):
        return True
    for rows in _trials(evaluation, value):
        try:
            with trial_run():
                apart = on_rows(evaluation, rows).value(value.kind)
        except GmmSelectError:
            return False
        if not same_values(apart, value, rows):
            return False
    return True


def _trials(evaluation: Evaluation, value: Value) -> Iterator[Integers]:
    """Single rows, with the extremes and rows that were filled in; then groups of like rows."""
    if isinstance(value, Numeric):
        matrix = value.values.reshape(len(value.values), -1)
        key, usable = matrix[:, -1], np.isfinite(matrix).all(axis=1)
    else:
        key, usable = value.codes, value.codes >= 0
    rows = np.flatnonzero(usable)
    if not len(rows):
        return
    inputs = [column.iloc[rows] for column in evaluation.columns.values()]
    keys = [key[rows], *(column.to_numpy() for column in inputs if kind_of(column) == "number")]
    orders = [rows[np.argsort(each)] for each in keys]
    spread = np.linspace(0, len(rows) - 1, _SINGLES).round().astype(int)
    singles = [orders[0][spread], *(order[[0, -1]] for order in orders)]
    singles += [rows[column.isna().to_numpy()][[0, -1]] for column in inputs if column.hasnans]
    for row in np.unique(np.concatenate(singles)):
        # Twice, because a user's function may squeeze a single row to a scalar.
        yield np.array([row, row])
    if len(rows) > _SINGLES:
        # No such group has the statistics of the whole, or keeps a row's neighbours.
        for order in (orders[0][::-1], *orders[1:]):
            yield from np.array_split(order, _GROUPS)


def on_rows(evaluation: _Run, rows: Integers) -> _Run:
    """An evaluation of the same code on some rows alone, with what it has learned."""

    def cut(values: Any) -> Any:
        return values.iloc[rows] if isinstance(values, pd.Series | pd.DataFrame) else values[rows]

    borrowed, table = evaluation.borrowed, evaluation.frame.table
    own = evaluation.names & borrowed.per_row
    if len(rows) == len(table) < evaluation.frame.rows.n_given:
        # An array may have a value for each row of `subset` alone.
        shapes = {name: getattr(borrowed.values[name], "shape", ()) for name in evaluation.names}
        own |= {name for name, shape in shapes.items() if shape[:1] == (len(table),)}
    values = borrowed.values | {name: cut(borrowed.values[name]) for name in own}
    return replace(
        evaluation,
        frame=Frame(table.iloc[rows], Rows(len(rows))),
        borrowed=Borrowed(values, set(borrowed.per_row)),
        scope=None,
        sample=None,
        columns={},
        names=set(),
    )


def in_order(evaluation: _Run, order: Integers) -> _Run:
    """An evaluation of the same code with all rows in another order, wherever they are held."""
    moved = on_rows(evaluation, order)
    for name in evaluation.names:
        moved.borrowed.values[name] = _permuted(evaluation.borrowed.values[name], order)
    return moved


def _permuted(value: Any, order: Integers, depth: int = 3) -> Any:
    """`value` with each axis that runs over the rows reordered, in its items and attributes too.

    That covers ``m[0]``, ``study.data.w`` and the weights of a spatial lag, ``W @ w``.
    """
    if sparse.issparse(value):
        matrix = cast(Any, value).tocsr()
        rows, columns = (order if size == len(order) else slice(None) for size in matrix.shape)
        return matrix[rows][:, columns]
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
        for axis in np.flatnonzero(np.equal(value.shape, len(order))).tolist():
            value = value.take(order, axis=cast(Any, axis))
        return value
    if isinstance(value, pd.Index | pd.Categorical):
        return value[order] if len(value) == len(order) else value
    if isinstance(value, list) and len(value) == len(order):
        return [value[row] for row in order]
    if not depth or callable(value) or isinstance(value, ModuleType):
        return value
    if isinstance(value, list | tuple):
        items = [_permuted(item, order, depth - 1) for item in value]
        return getattr(value, "_make", list if isinstance(value, list) else tuple)(items)
    is_dict = isinstance(value, dict)
    parts = value if is_dict else getattr(value, "__dict__", {})
    moved = {key: _permuted(part, order, depth - 1) for key, part in parts.items()}
    if all(moved[key] is part for key, part in parts.items()):
        return value
    twin = copy.copy(value)
    if twin is not value:
        (twin if is_dict else vars(twin)).update(moved)
    return twin


def same_values(alone: Value, whole: Value, rows: Integers) -> bool:
    """Whether `alone` is what `whole` has in `rows`, and is missing where that is."""
    if isinstance(alone, Categorical) and isinstance(whole, Categorical):
        codes = whole.codes[rows]
        found, expected = (
            alone.levels[alone.codes[alone.codes >= 0]],
            whole.levels[codes[codes >= 0]],
        )
        return np.array_equal(alone.codes < 0, codes < 0) and found.tolist() == expected.tolist()
    if not (isinstance(alone, Numeric) and isinstance(whole, Numeric)):
        return False
    numbers = whole.values[rows].astype(float)
    size = np.abs(numbers[np.isfinite(numbers)]).max(initial=0)
    return alone.values.shape == numbers.shape and np.allclose(
        alone.values, numbers, rtol=1e-6, atol=1e-9 * size, equal_nan=True
    )
