"""The user's table: finding its columns, and lining other values up with its rows."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Vector
from gmmselect.data.polars_frames import Unread, from_polars
from gmmselect.errors import DataError, counted, listed, unknown
from gmmselect.lazy import cached_property

#: Up to this many cells, copying a whole table is quicker than asking pandas for a few columns.
_SMALL_TABLE = 50_000


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of the data as it was given. `labels` is None where that had no index."""

    n_given: int
    labels: pd.Index | None = None
    #: None for all rows.
    positions: Integers | None = None

    def __len__(self) -> int:
        return self.n_given if self.positions is None else len(self.positions)

    @property
    def index(self) -> pd.Index:
        labels = pd.RangeIndex(self.n_given) if self.labels is None else self.labels
        return labels if self.positions is None else labels[self.positions]

    def take(self, rows: Integers | None) -> Rows:
        if rows is None:
            return self
        positions = rows if self.positions is None else self.positions[rows]
        return Rows(self.n_given, self.labels, positions)

    def align(self, values: Any, name: str) -> Any:
        """These rows of `values`: pandas objects by index, and arrays by position."""
        labelled = isinstance(values, (pd.Series, pd.DataFrame))
        if labelled and self.labels is not None and not values.index.equals(self.labels):
            return self._by_label(values, name)
        if len(values) != self.n_given:
            raise DataError(
                f"{name} has {counted(len(values), 'row')}, but the data has {self.n_given:,}. "
                "Give a value for every row of the data, before any is dropped."
            )
        if self.positions is None:
            return values
        return values.iloc[self.positions] if labelled else values[self.positions]

    def _by_label(self, values: Any, name: str) -> Any:
        index = self.index
        if values.index.equals(index):
            return values
        remedy = "Give it the data's index, or pass .to_numpy() to match rows by position."
        if not values.index.is_unique:
            raise DataError(f"The index of {name} repeats, and is not that of the data. {remedy}")
        comparable = values.index.nlevels == index.nlevels
        found = values.index.get_indexer(index) if comparable else np.full(len(index), -1)
        if (found < 0).any():
            absent = listed(index[found < 0], 3)
            raise DataError(f"The index of {name} lacks rows of the data ({absent}). {remedy}")
        return values.iloc[found]


@dataclass(frozen=True, eq=False)
class Frame:
    """The rows of a table that a formula sees. Named levels of the index count as columns."""

    table: pd.DataFrame
    rows: Rows
    #: Entries of a dict that are not columns, such as matrices.
    extras: Mapping[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.table)

    def __contains__(self, name: Hashable) -> bool:
        return name in self.table.columns or name in self.table.index.names

    @cached_property
    def floats(self) -> dict[Hashable, Vector]:
        """The float64 columns of a small table of numbers, read at once. They may be views."""
        table, names = self.table, self.names
        if len(self.rows) * len(names) > _SMALL_TABLE or len(set(names)) < len(names):
            return {}
        dtypes = table.dtypes.tolist()
        if not all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in dtypes):
            return {}
        columns = zip(names, dtypes, table.to_numpy(float).T, strict=True)
        return {name: values for name, dtype, values in columns if dtype == np.float64}

    @cached_property
    def names(self) -> list[Hashable]:
        """The names of the table's columns."""
        return self.table.columns.to_numpy(object).tolist()

    def column(self, name: Hashable) -> pd.Series:
        if name not in self:
            raise DataError(unknown_column(name, self.table.columns))
        if name not in self.table.columns:
            index = self.table.index
            return pd.Series(index.get_level_values(index.names.index(name)), index=index)
        return single_column(self.table, name)

    def take(self, rows: Integers) -> Frame:
        """The rows at some positions."""
        return Frame(self.table.iloc[rows], self.rows.take(rows), self.extras)

    def subset(self, subset: Any) -> Frame:
        """The rows that a mask or some labels pick out of the whole data; all for None."""
        return self if subset is None else self.take(_subset_positions(subset, self.rows))


def single_column(table: pd.DataFrame, name: Hashable) -> pd.Series:
    values = table[name]
    if isinstance(values, pd.DataFrame):
        raise DataError(
            f"The data has {values.shape[1]} columns named {name!r}. Rename or drop the duplicates."
        )
    if isinstance(values.array, Unread):
        return pd.Series(values.array.read(), values.index, name=name)
    return values


def unknown_column(name: object, columns: Iterable[object]) -> str:
    """The message for an absent column, with the columns that exist."""
    headers = [str(column) for column in columns]
    parts = [part.strip() for part in re.split(r"[#^+]", str(name))]
    if len(parts) > 1 and set(parts) <= set(headers):
        return (
            f"Unknown column {name!r}. For these columns' combinations write {':'.join(parts)!r}, "
            f"and for each on its own {parts}."
        )
    return unknown("column", name, headers)


def as_frame(data: Any) -> Frame:
    """A DataFrame, polars frame, dict of columns or record array."""
    labelled = isinstance(data, pd.DataFrame)
    extras: dict[str, Any] = {}
    data = from_polars(data, on_demand=True)
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = pd.DataFrame(data)
    elif isinstance(data, Mapping):
        data, extras, labelled = _from_mapping(data)
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"data must be a DataFrame or a dict of columns, not {type(data).__name__}."
        )
    if data.columns.nlevels > 1:
        raise DataError("The data's columns have several levels. Give each column one name.")
    rows = Rows(len(data), data.index.copy(deep=True) if labelled else None)
    return Frame(data, rows, extras)


def _from_mapping(data: Mapping[Any, Any]) -> tuple[pd.DataFrame, dict[str, Any], bool]:
    columns: dict[str, Any] = {}
    extras: dict[str, Any] = {}
    for name, values in data.items():
        if isinstance(values, (list, tuple, range)):
            values = as_array(values)
        (columns if getattr(values, "ndim", 0) == 1 else extras)[name] = values
    labels = next((v.index for v in columns.values() if isinstance(v, pd.Series)), None)
    n_rows = len(next(iter(columns.values()), ())) if labels is None else len(labels)
    rows = Rows(n_rows, labels)
    aligned = {name: rows.align(values, str(name)) for name, values in columns.items()}
    bare = {name: v.array if isinstance(v, pd.Series) else v for name, v in aligned.items()}
    return pd.DataFrame(bare, index=rows.index, copy=False), extras, labels is not None


def as_array(values: Any) -> Any:
    """An array in which masked entries are missing, and numbers beside text stay numbers."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float if values.dtype.kind in "fiub" else object), np.nan)
    if isinstance(values, np.ndarray):
        return np.asarray(values)
    try:
        array = np.asarray(values)
    except ValueError:
        raise DataError("The rows of a nested list differ in length. Pass an array.") from None
    return np.asarray(values, dtype=object) if array.dtype.kind in "US" else array


def _subset_positions(subset: Any, rows: Rows) -> Integers:
    """Positions of the rows that ``data.loc[subset]`` picks."""
    remedy = "subset must be a boolean mask, such as data.year > 1990, or labels of the index."
    if not isinstance(subset, slice):
        if not pd.api.types.is_list_like(subset) or getattr(subset, "ndim", 1) != 1:
            raise DataError(remedy)
        values = subset if isinstance(subset, pd.Series) else pd.Series(list(subset))
        if pd.api.types.infer_dtype(values) == "boolean":
            mask = values.astype("boolean").fillna(False).astype(bool)
            by_label = isinstance(subset, pd.Series)
            return np.flatnonzero(rows.align(mask if by_label else mask.to_numpy(), "subset"))
        subset = values.tolist()
        if len(subset) > 2 and set(subset) <= {0, 1}:
            raise DataError("subset holds only 0 and 1. For a mask, pass it as .astype(bool).")
    try:
        return pd.Series(np.arange(rows.n_given), index=rows.index).loc[subset].to_numpy()
    except (KeyError, TypeError, IndexError):
        raise DataError(f"subset has labels that the data's index lacks. {remedy}") from None
