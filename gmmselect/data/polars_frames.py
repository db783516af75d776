"""Polars frames and series as pandas objects, read through narwhals and without pyarrow."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from narwhals.dependencies import is_polars_dataframe, is_polars_lazyframe, is_polars_series
from narwhals.series import Series

from gmmselect.arrays import Integers, Mask
from gmmselect.errors import DataError


def from_polars(values: Any, on_demand: bool = False) -> Any:
    """The pandas form of a polars frame or series. Anything else passes through.

    With `on_demand`, a frame's columns are `Unread`, but for numbers, which need no conversion.
    """
    if is_polars_series(values):
        return _converted(nw.from_native(values, series_only=True))
    if is_polars_lazyframe(values):
        values = values.collect()
    if not is_polars_dataframe(values):
        return values
    columns = {
        column.name: Unread(column.to_native(), np.arange(len(column)))
        if on_demand and not _is_shared(column)
        else _converted(column)
        for column in nw.from_native(values, eager_only=True).iter_columns()
    }
    return pd.DataFrame(columns, copy=False)


def _is_shared(column: Series[Any]) -> bool:
    return column.dtype in (nw.Float64, nw.Float32, nw.Int64, nw.Int32) and not column.null_count()


def _converted(column: Series[Any]) -> pd.Series:
    dtype, name = column.dtype, column.name or None
    if dtype.is_nested() or (dtype == nw.Unknown and not column.is_null().all()):
        raise DataError(
            f"{name or 'A polars series'} has the type {column.to_native().dtype}, but a column "
            "must hold one number, label or date in each row. Unnest or cast it first."
        )
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        universal = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.Series(
            pd.DatetimeIndex(universal, tz="UTC").tz_convert(dtype.time_zone), name=name
        )
    if dtype.is_integer() and column.null_count():
        whole = pd.Series(column.fill_null(0).to_numpy(), name=name).convert_dtypes()
        return whole.mask(column.is_null().to_numpy())
    series = pd.Series(column.to_numpy(), name=name, copy=False)
    if isinstance(dtype, nw.Enum):
        return series.astype(pd.CategoricalDtype(list(dtype.categories)))
    return series.astype("category") if dtype == nw.Categorical else series


class _UnreadType(pd.api.extensions.ExtensionDtype):
    name = "polars"
    type = object

    @classmethod
    def construct_array_type(cls) -> Any:
        return Unread


class Unread(pd.api.extensions.ExtensionArray):
    """Some rows of a polars column, which a pandas table carries until they are asked for.

    A fit may name any column as its clusters, so the formula does not say which ones are used.
    """

    def __init__(self, column: Any, rows: Integers) -> None:
        self._column, self._rows = column, rows

    def read(self) -> Any:
        """The values, as a pandas array."""
        return _converted(nw.from_native(self._column, series_only=True)[self._rows]).array

    @property
    def dtype(self) -> _UnreadType:
        return _UnreadType()

    @property
    def nbytes(self) -> int:
        return self._rows.nbytes

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, item: Any) -> Any:
        rows = self._rows[item]
        return Unread(self._column, rows) if np.ndim(rows) else self._column[int(rows)]

    def take(self, indices: Sequence[int] | Integers, **_: Any) -> Unread:  # type: ignore[override]
        return Unread(self._column, self._rows[indices])

    def copy(self) -> Unread:
        return Unread(self._column, self._rows)

    def isna(self) -> Mask:
        return np.asarray(self._column.is_null().to_numpy()[self._rows])
