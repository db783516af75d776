"""Whether a factor's value in a row depends on other rows, as ``I(w - w.mean())`` does."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers
from gmmselect.data.frames import Frame, Rows
from gmmselect.errors import GmmSelectError, quiet
from gmmselect.formula.factors import Categorical, Evaluation, Numeric, Value
from gmmselect.formula.scope import Borrowed
from gmmselect.formula.terms import bare_name


def is_row_wise(evaluation: Evaluation, value: Value) -> bool:
    """Whether a few telling rows, each evaluated without the others, keep their `value`."""
    if bare_name(evaluation.code) or re.fullmatch(r"C\(\w+\)", evaluation.code):
        return True
    kind = "numbers" if isinstance(value, Numeric) else "labels"
    for row in _telling_rows(evaluation, value):
        # Twice, because a user's function may squeeze a single row to a scalar.
        rows = np.array([row, row])
        try:
            with quiet():
                alone = _on_rows(evaluation, rows).value(kind)
        except GmmSelectError:
            return False
        if not _same(alone, value, rows):
            return False
    return True


def _telling_rows(evaluation: Evaluation, value: Value) -> set[int]:
    """The extremes, where centring, ranks and clipping show, and a row that was filled in."""
    if isinstance(value, Numeric):
        key = value.values.reshape(len(value.values), -1)[:, -1]
        usable = np.isfinite(key)
    else:
        key, usable = value.codes, value.codes >= 0
    rows = np.flatnonzero(usable)
    if not len(rows):
        return set()
    telling = {int(rows[key[rows].argmin()]), int(rows[key[rows].argmax()])}
    for column in evaluation.columns.values():
        telling.update(np.flatnonzero(usable & column.isna().to_numpy())[:1].tolist())
    return telling


def _on_rows(evaluation: Evaluation, rows: Integers) -> Evaluation:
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


def _same(alone: Value, whole: Value, rows: Integers) -> bool:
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
        alone.values, numbers, rtol=1e-6, atol=1e-9 * np.nanmax(np.abs(numbers)), equal_nan=True
    )
