"""Small matrices that the user gives, checked and put in the order of their labels."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gmmselect.arrays import Matrix
from gmmselect.errors import DataError, counted, listed, refuse_repeats

#: What lies along an axis, such as "moment", and the names.
Axis: TypeAlias = tuple[str, Sequence[str]]
#: Each argument's name, its value, and one of its axes.
Axes: TypeAlias = list[tuple[str, Any, int]]


def labels_of(index: pd.Index) -> tuple[str, ...] | None:
    """None where pandas only numbered the entries."""
    return None if index.equals(pd.RangeIndex(len(index))) else tuple(map(str, index))


def labels_among(index: pd.Index, names: Sequence[str]) -> tuple[str, ...] | None:
    """As `labels_of`; but pandas' numbers are labels too if `names` are those numbers."""
    numbers = tuple(map(str, range(len(index))))
    return labels_of(index) or (numbers if set(numbers) == set(names) else None)


def real_numbers(name: str, given: Any) -> np.ndarray:
    """A copy of `given` as finite floats."""
    try:
        if np.ma.isMaskedArray(given):
            given = np.ma.filled(given.astype(float), np.nan)
        if isinstance(given, pd.DataFrame | pd.Series):
            given = given.to_numpy(na_value=np.nan) if given.isna().to_numpy().any() else given
        values = np.array(given, dtype=float) if np.isrealobj(np.asarray(given)) else None
    except (TypeError, ValueError):
        values = None
    if values is None or given is None:
        raise DataError(f"{name} must hold real numbers, as an array or a pandas object.")
    if not np.isfinite(values).all():
        count = counted(int((~np.isfinite(values)).sum()), "missing or infinite value")
        raise DataError(f"{name} has {count}. Every entry must be a finite number.")
    return values


def labelled_matrix(name: str, given: Any, rows: Axis, columns: Axis | None) -> Matrix:
    """`given` in the order of `rows` and `columns`; with no `columns`, any number will do."""
    values = real_numbers(name, given)
    values = values.reshape(-1, 1) if values.ndim < 2 else values
    for number, axis in enumerate((rows, columns)):
        index = _index(given, number)
        if axis is not None and (labels := labels_among(index, axis[1])):
            values = values.take(_positions(name, labels, axis), axis=number)
    width = max(values.shape[1], 1) if columns is None else len(columns[1])
    if values.shape != (len(rows[1]), width):
        across = "" if columns is None else f", and a column for each of the {_size(columns)}"
        raise DataError(
            f"{name} must have a row for each of the {_size(rows)}{across}; its shape is "
            f"{' × '.join(map(str, values.shape))}."
        )
    return values


def _size(axis: Axis) -> str:
    return f"{counted(len(axis[1]), axis[0])} ({listed(axis[1], 5)})"


def _positions(name: str, labels: Sequence[str], axis: Axis) -> list[int]:
    kind, names = axis
    refuse_repeats(labels, f"{kind}s of {name}")
    places, known = {label: j for j, label in enumerate(labels)}, set(names)
    if places.keys() != known:
        lacks, extra = [n for n in names if n not in places], [n for n in labels if n not in known]
        faults = [f"lacks {listed(lacks)}"] if lacks else []
        faults += [f"also has {listed(extra)}"] if extra else []
        raise DataError(
            f"The {kind}s must be the same throughout, but {name} {', and '.join(faults)}. Label "
            "them alike; keep those that all have, as with index.intersection(); or pass a plain "
            "array in their order."
        )
    return [places[n] for n in names]


def _index(given: Any, axis: int) -> pd.Index:
    """Empty where there is none."""
    has_one = isinstance(given, pd.Series | pd.DataFrame) and axis < given.ndim
    return given.axes[axis] if has_one else pd.RangeIndex(0)


def names_along(kind: str, letter: str, count: int, axes: Axes) -> tuple[str, ...]:
    """The labels of the first of these axes that has as many."""
    for _, given, axis in axes:
        labels = labels_of(_index(given, axis))
        if labels is not None and len(labels) == count:
            refuse_repeats(labels, kind)
            return labels
    return tuple(f"{letter}{j}" for j in range(count))


def require_one_order(kind: str, names: tuple[str, ...], axes: Axes) -> None:
    """What has no labels goes by position, which says nothing if the others' orders differ."""
    orders = [(name, labels_among(_index(given, axis), names)) for name, given, axis in axes]
    plain = dict.fromkeys(name for name, order in orders if order is None)
    labelled = [(name, order) for name, order in orders if order is not None]
    if plain and any(order != names for _, order in labelled):
        raise DataError(
            f"The {kind} of {listed(plain)} have no labels, and their order is unclear: those of "
            f"{listed(dict.fromkeys(name for name, _ in labelled))} are labelled in different "
            "orders. Label them all, or put them all in one order."
        )
