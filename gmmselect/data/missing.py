"""Which rows enter the sample: missing values, zero weights and singletons."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.data.groups import (
    ColumnLookup,
    Grouping,
    described,
    read_column,
    read_groupings,
    without_singletons,
)
from gmmselect.data.user_table import Rows
from gmmselect.data.values import as_numbers
from gmmselect.errors import DataError, counted, listed

POLICIES = ("drop", "raise")


@dataclass(frozen=True, eq=False)
class Attached:
    """The weights and absorbed effects that go with some rows."""

    weights: Vector | None = None
    weights_name: str = "weights"
    absorb: tuple[Grouping, ...] = ()

    @classmethod
    def read(cls, weights: Any, absorb: Any, source: ColumnLookup) -> Attached:
        name = "weights"
        if weights is not None:
            column = read_column(weights, source, name)
            name = described(column, name)
            weights = as_numbers(column, name).astype(float)
        effects = () if absorb is None else tuple(read_groupings(absorb, source, "absorb"))
        return cls(weights, name, effects)

    def take(self, rows: Integers | None) -> Attached:
        if rows is None:
            return self
        weights = None if self.weights is None else self.weights[rows]
        return Attached(weights, self.weights_name, tuple(g.take(rows) for g in self.absorb))


@dataclass(frozen=True, eq=False)
class Kept:
    """The rows that stay (None for all), and how many left for each reason."""

    rows: Integers | None = None
    n_missing: int = 0
    n_zero_weight: int = 0
    n_singletons: int = 0
    #: Each variable with missing values, and in how many rows; the most first.
    missing_in: tuple[tuple[str, int], ...] = ()


def screen(rows: Rows, gaps: dict[str, Mask], attached: Attached, missing: str) -> Kept:
    """The estimation sample: listwise deletion, then rows of zero weight, then singletons.

    `gaps` marks the missing values of each variable that has any.
    """
    weights, n_rows = attached.weights, len(rows)
    require_rows(rows)
    if not gaps and weights is None and not attached.absorb:
        return Kept()
    more = [(grouping.effect.name, grouping.codes < 0) for grouping in attached.absorb]
    if weights is not None:
        more.append((attached.weights_name, np.isnan(weights)))
    gaps = joined_gaps([*gaps.items(), *more])
    if gaps and missing == "raise":
        raise DataError(
            f"There are missing values in {_tally(gaps)}. Pass missing='drop' to drop those rows."
        )
    keep = np.ones(n_rows, dtype=bool)
    for mask in gaps.values():
        keep &= ~mask
    n_complete = int(keep.sum())
    if not n_complete:
        raise DataError(f"No rows are left: each has a missing value, in {_tally(gaps)}.")
    if weights is not None:
        bad = keep & ((weights < 0) | np.isinf(weights))
        if bad.any():
            raise DataError(
                f"{attached.weights_name} must be finite and not negative, but row "
                f"{rows.index[bad][0]} has {weights[bad][0]:g}. Correct or drop such rows."
            )
        keep &= weights > 0
    n_weighted = int(keep.sum())
    if not n_weighted:
        raise DataError(f"No rows are left: all {attached.weights_name} are zero.")
    if attached.absorb:
        keep = without_singletons([grouping.codes for grouping in attached.absorb], keep)
    kept = np.flatnonzero(keep)
    if not len(kept):
        names = listed(grouping.effect.name for grouping in attached.absorb)
        raise DataError(
            f"No rows are left: each is a singleton, alone in its group of {names}. Absorb "
            "coarser effects."
        )
    return Kept(
        rows=None if len(kept) == n_rows else kept,
        n_missing=n_rows - n_complete,
        n_zero_weight=n_complete - n_weighted,
        n_singletons=n_weighted - len(kept),
        missing_in=count_gaps(gaps),
    )


def require_rows(rows: Rows) -> None:
    if not len(rows):
        raise DataError("No rows are left: the data, or its subset, is empty.")


def joined_gaps(gaps: Iterable[tuple[str, Mask]]) -> dict[str, Mask]:
    """The masks that mark any row, by name. Different variables may share a name."""
    joined: dict[str, Mask] = {}
    for name, mask in gaps:
        if mask.any():
            joined[name] = joined.get(name, mask) | mask
    return joined


def count_gaps(
    gaps: dict[str, Mask], earlier: tuple[tuple[str, int], ...] = ()
) -> tuple[tuple[str, int], ...]:
    """The number of rows in which each variable is missing, added to `earlier` counts."""
    counts = Counter(dict(earlier)) + Counter({name: int(m.sum()) for name, m in gaps.items()})
    return tuple(counts.most_common())


def _tally(gaps: dict[str, Mask]) -> str:
    return listed(f"{name} ({counted(count, 'row')})" for name, count in count_gaps(gaps))


def all_finite(values: Matrix) -> bool:
    return values.dtype.kind != "f" or np.count_nonzero(np.isfinite(values)) == values.size


def in_any_column(mask: Mask) -> Mask:
    return mask if mask.ndim == 1 else np.asarray(mask.any(axis=1))


def require_finite(values: Matrix, name: str, rows: Rows) -> None:
    """Refuse infinite values in the rows that are kept."""
    if not all_finite(values):
        bad = in_any_column(~np.isfinite(values))
        cause = ", as the log of zero is" if np.isneginf(values).any() else ""
        raise DataError(
            f"{name} is infinite in {counted(int(bad.sum()), 'row')}{cause}; the first is row "
            f"{rows.index[bad][0]}. Drop those rows, or transform the variable in another way."
        )


def refuse_infinite(values: Matrix, name: str, rows: Rows) -> None:
    """Refuse infinite values, and let missing ones pass."""
    require_finite(np.where(np.isnan(values), 0.0, values), name, rows)
