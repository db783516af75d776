"""Whether a factor's value in a row depends on other rows, as ``I(w - w.mean())`` does."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers
from gmmselect.data.user_table import Frame, Rows
from gmmselect.data.values import kind_of
from gmmselect.errors import GmmSelectError, quiet
from gmmselect.formula.factors import Categorical, Evaluation, Numeric, Value
from gmmselect.formula.reach import leaves_row, stays_in_row
from gmmselect.formula.scope import Borrowed

#: Code of unknown reach is tried on this many single rows, and on all rows in this many groups.
_SINGLES, _GROUPS = 32, 4


def is_row_wise(evaluation: Evaluation, value: Value) -> bool:
    """Whether each row would have its `value` whatever the other rows were.

    The syntax settles this for arithmetic and for well-known functions. Other code, such as the
    user's own, must give the same values when the rows are taken apart.
    """
    code, names = evaluation.code, evaluation.names
    variables = {*evaluation.columns, *(names & evaluation.borrowed.per_row)}
    if stays_in_row(code, variables, names):
        return True
    if leaves_row(code, variables):
        return False
    kind = "numbers" if isinstance(value, Numeric) else "labels"
    for rows in _trials(evaluation, value):
        try:
            with quiet():
                apart = on_rows(evaluation, rows).value(kind)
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


def on_rows(evaluation: Evaluation, rows: Integers) -> Evaluation:
    """An evaluation of the same code on some rows alone, with what it has learned."""

    def cut(values: Any) -> Any:
        return values.iloc[rows] if isinstance(values, pd.Series | pd.DataFrame) else values[rows]

    borrowed, table = evaluation.borrowed, evaluation.frame.table
    own = evaluation.names & borrowed.per_row
    values = borrowed.values | {name: cut(borrowed.values[name]) for name in own}
    return replace(
        evaluation,
        frame=Frame(table.iloc[rows], Rows(len(rows))),
        borrowed=Borrowed(values, set(borrowed.per_row)),
        scope=None,
        sample=None,
        columns={},
        names=set(),
        _compared_gaps=None,
    )


def same_values(alone: Value, whole: Value, rows: Integers) -> bool:
    """Whether `alone` is what `whole` has in `rows`, where it is not missing."""
    if isinstance(alone, Categorical) and isinstance(whole, Categorical):
        found, expected = (
            alone.levels[alone.codes[alone.codes >= 0]],
            whole.levels[whole.codes[rows]],
        )
        return found.tolist() == expected.tolist()
    if not (isinstance(alone, Numeric) and isinstance(whole, Numeric)):
        return False
    numbers = whole.values[rows].astype(float)
    return alone.values.shape == numbers.shape and np.allclose(
        alone.values, numbers, rtol=1e-6, atol=1e-9 * np.abs(numbers).max()
    )
