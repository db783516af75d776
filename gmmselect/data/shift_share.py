"""The shares and shocks of a shift-share term, checked and lined up with the data's rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.data.groups import Factor
from gmmselect.data.labelled import labels_among, labels_of
from gmmselect.data.polars_frames import from_polars
from gmmselect.data.user_table import Rows, as_array
from gmmselect.data.values import as_labels, as_numbers
from gmmselect.errors import DataError, counted, listed, refuse_repeats


@dataclass(frozen=True, eq=False)
class ShiftShare:
    """The variable `shares` @ `shocks`."""

    #: The term as written, which names its column.
    name: str
    #: Rows × sectors. Before incomplete rows are dropped, theirs are NaN.
    shares: sparse.csr_array
    shocks: Vector
    sectors: tuple[str, ...]
    #: Each sector's industry, as `by` gave it; without `by`, the sector itself.
    by: Factor
    industries: tuple[int | str, ...]
    #: Whether the design has a column for each industry, and none for their sum.
    is_split: bool = False

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of its columns in the design."""
        if self.is_split:
            return tuple(f"{self.by.name} {label}" for label in self.industries)
        return (self.name,)

    def take(self, rows: Integers | None) -> ShiftShare:
        return self if rows is None else replace(self, shares=self.shares[rows])

    def parts(self) -> sparse.csr_array:
        """Rows × industries: each one's part of the variable."""
        places = np.arange(len(self.shocks)), self.by.codes
        shape = len(self.shocks), self.by.n_levels
        return self.shares @ sparse.csr_array((self.shocks, places), shape)


def read_shift_share(name: str, rows: Rows, shares: Any, shocks: Any, by: Any = None) -> ShiftShare:
    """The term `name` on these `rows`. Labels align rows and sectors, where there are any."""
    shocks = _series(shocks, "shocks")
    matrix, sectors = _read_shares(shares, rows)
    if sectors is None:
        numbers = tuple(map(str, range(matrix.shape[1])))
        labels = tuple(map(_text, shocks.index))
        sectors = labels if len(labels) == len(numbers) and set(labels) != set(numbers) else numbers
    refuse_repeats(sectors, "sectors", "Give each its own label, such as its industry and period.")
    _check_shares(matrix, sectors, rows)
    shocks = by_sector(shocks, sectors, "shocks")
    values = as_numbers(shocks, "shocks").astype(float)
    if (infinite := np.isinf(values)).any():
        raise DataError(
            f"shocks is infinite for {_some(sectors, infinite)}. Give each a finite shock, or "
            "drop its column of shares."
        )
    codes: Integers = np.arange(len(sectors))
    noun = "sector"
    levels = shocks.index if tuple(map(_text, shocks.index)) == sectors else pd.Index(sectors)
    if by is not None:
        column = by_sector(by, sectors, "by")
        codes, levels = as_labels(column.astype(object), "by")
        refuse_repeats(
            map(_text, levels), "values of by", "Give by one type, as with .astype(str)."
        )
        noun = column.name if isinstance(column.name, str) else "industry"
    industries = tuple(map(_label, levels))
    return ShiftShare(
        name, matrix, values, sectors, Factor(noun, codes, len(industries)), industries
    )


def by_sector(values: Any, sectors: tuple[str, ...], name: str) -> pd.Series:
    """A value for each sector, none missing: by label from a Series or dict, else by position."""
    series = _series(values, name)
    if labels_among(series.index, sectors) is not None:
        labels = tuple(map(_text, series.index))
        refuse_repeats(labels, f"entries of {name}", "Give one for each column of the shares.")
        found = pd.Index(labels).get_indexer(pd.Index(sectors))
        if (found < 0).any():
            raise DataError(
                f"{name} lacks {_some(sectors, found < 0)}; its labels are {listed(labels, 3)}. "
                "Label it as the columns of the shares are, and keep only sectors among those."
            )
        series = series.iloc[found]
    elif len(series) != len(sectors):
        raise DataError(
            f"{name} has {counted(len(series), 'value')}, but the shares have "
            f"{counted(len(sectors), 'column')}. Give a value for each sector."
        )
    if series.hasnans:
        raise DataError(
            f"{name} is missing for {_some(sectors, series.isna().to_numpy())}. Fill it in, or "
            "drop those columns of the shares."
        )
    return series


def _label(label: Any) -> int | str:
    """A whole number or text. A code that a merge made 3571.0 is 3571 still."""
    is_number = isinstance(label, int | float | np.number) and not isinstance(label, bool)
    return int(label) if is_number and label % 1 == 0 else str(label)


def _text(label: Any) -> str:
    return str(_label(label))


def _some(sectors: tuple[str, ...], where: Any) -> str:
    names = [sectors[j] for j in np.flatnonzero(where)]
    return f"{counted(len(names), 'sector')} ({listed(names, 3)})"


def _series(values: Any, name: str) -> pd.Series:
    values = from_polars(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if isinstance(values, pd.Series | dict):
        return pd.Series(values)
    if (array := as_array(values)).ndim != 1:
        raise DataError(
            f"{name} must be a Series with a value for each sector, such as sectors['name'], not "
            f"a {type(values).__name__}. Over several periods, each sector and period is a sector."
        )
    return pd.Series(array)


def _read_shares(shares: Any, rows: Rows) -> tuple[sparse.csr_array, tuple[str, ...] | None]:
    """A copy of these rows of the shares, and the labels of its columns."""
    labels = shares.index if isinstance(shares, pd.DataFrame) else None
    shares = from_polars(shares)
    if not (isinstance(shares, pd.DataFrame) or sparse.issparse(shares)):
        shares = as_array(shares)
    if shares.ndim != 2 or not shares.shape[1]:
        raise DataError(
            "shares must have a row for each row of the data and a column for each sector. Pass a "
            "DataFrame, such as data[columns], an array or a sparse matrix."
        )
    order: Any = np.arange(shares.shape[0])
    if labels is not None:
        order = pd.Series(order, labels)
    order, sectors = np.asarray(rows.align(order, "shares")), None
    if not sparse.issparse(shares):
        frame = pd.DataFrame(shares)
        sectors = labels_of(frame.columns) and tuple(map(_text, frame.columns))
        shares = sparse.hstack([_compressed(part) for part in _in_parts(frame)], format="csr")
    return sparse.csr_array(shares, dtype=float)[order], sectors


def _in_parts(frame: pd.DataFrame) -> list[pd.DataFrame]:
    """A few columns at a time, so that a sparse frame is never dense as a whole."""
    step = max(1, 2_000_000 // max(len(frame), 1))
    return [frame.iloc[:, j : j + step] for j in range(0, frame.shape[1], step)]


def _compressed(frame: pd.DataFrame) -> sparse.csc_array:
    values: Matrix = np.empty(frame.shape)
    if all(dtype.kind in "fiub" for dtype in frame.dtypes):
        values[:] = frame.to_numpy(float, na_value=np.nan)
    else:
        for j, (label, column) in enumerate(frame.items()):
            values[:, j] = as_numbers(column, f"The column {label} of shares")
    return sparse.csc_array(values)


def _check_shares(shares: sparse.csr_array, sectors: tuple[str, ...], rows: Rows) -> None:
    """A row with no share at all is a missing row. One that lacks only some is ambiguous."""
    shares.sum_duplicates()
    row, lacking = np.repeat(np.arange(len(rows)), np.diff(shares.indptr)), np.isnan(shares.data)
    is_partial = np.bincount(row[lacking], minlength=len(rows)) < len(sectors)
    for bad, what, remedy in (
        (
            lacking & is_partial[row],
            "missing",
            "If such a place has none of the sector, use shares.fillna(0). If its share is "
            "unknown, drop the row from the data.",
        ),
        (np.isinf(shares.data), "infinite", "Look for a total of zero in those rows."),
        (shares.data < 0, "negative", "Put the sign in the shock, or recode what marks a gap."),
    ):
        if bad.any():
            where = np.bincount(shares.indices[bad], minlength=len(sectors))
            labels = rows.index[np.unique(row[bad])]
            raise DataError(
                f"shares is {what} for {_some(sectors, where)} in {counted(len(labels), 'row')} "
                f"({listed(labels, 3)}). {remedy}"
            )
