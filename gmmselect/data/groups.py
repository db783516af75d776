"""Groupings of the rows, for clusters and absorbed effects."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Mask
from gmmselect.data.polars_frames import from_polars
from gmmselect.data.user_table import Rows, as_array
from gmmselect.data.values import as_labels, compact, warn_of_spellings
from gmmselect.errors import DataError


@dataclass(frozen=True, eq=False)
class Factor:
    """A grouping of the rows: `codes` run over 0 … n_levels − 1, and each code occurs."""

    name: str
    codes: Integers
    n_levels: int


def is_nested(factor: Factor, clusters: Factor) -> bool:
    """Whether each level of `factor` lies within one cluster."""
    cluster_of = np.empty(factor.n_levels, dtype=clusters.codes.dtype)
    cluster_of[factor.codes] = clusters.codes
    return bool((cluster_of[factor.codes] == clusters.codes).all())


class ColumnLookup(Protocol):
    """Rows whose columns can be looked up by name."""

    @property
    def rows(self) -> Rows: ...

    def __contains__(self, name: Hashable) -> bool: ...

    def column(self, name: Hashable) -> pd.Series: ...


@dataclass(frozen=True, eq=False)
class Effect:
    """The labels of a grouping's levels. Level i has entry i of each index in `labels`."""

    name: str
    #: The columns that are crossed; empty if the values came without a name.
    variables: tuple[str, ...]
    labels: tuple[pd.Index, ...]
    #: The same for the levels whose rows were all dropped; empty if there are none.
    dropped: tuple[pd.Index, ...] = ()

    def take(self, levels: Integers) -> Effect:
        dropped = self.dropped
        if len(levels) < len(self.labels[0]):
            gone = tuple(part.delete(levels) for part in self.labels)
            dropped = tuple(map(pd.Index.append, dropped, gone)) if dropped else gone
        labels = tuple(part[levels] for part in self.labels)
        return Effect(self.name, self.variables, labels, dropped)


@dataclass(frozen=True, eq=False)
class Grouping:
    """Each row's group code, −1 where missing, and the labels of the codes."""

    effect: Effect
    codes: Integers

    @property
    def n_levels(self) -> int:
        return len(self.effect.labels[0])

    @property
    def factor(self) -> Factor:
        return Factor(self.effect.name, self.codes, self.n_levels)

    def take(self, rows: Integers | None) -> Grouping:
        """Some rows, renumbered so that each code occurs."""
        codes, used = compact(self.codes if rows is None else self.codes[rows], self.n_levels)
        return Grouping(self.effect.take(used), codes)


def read_column(spec: Any, source: ColumnLookup, argument: str) -> pd.Series:
    """One value for each row, from a column's name or from the values themselves."""
    if isinstance(spec, str):
        return source.column(spec).rename(spec)
    columns = _read_values(spec, source.rows, argument)
    if len(columns) != 1:
        raise DataError(f"{argument} must be one column, not {len(columns)}.")
    return columns[0]


def described(column: pd.Series, argument: str) -> str:
    """An argument's name and its column's, for messages: ``weights (population)``."""
    named = isinstance(column.name, str) and column.name != argument
    return f"{argument} ({column.name})" if named else argument


def read_groupings(spec: Any, source: ColumnLookup, argument: str) -> list[Grouping]:
    """The groupings in a name, ``"a:b"``, values, or a list of these."""
    several = isinstance(spec, (list, tuple)) and _lists_groupings(spec, source)
    crossings: list[list[pd.Series]] = []
    for item in spec if several else [spec]:
        if isinstance(item, str):
            names = [item] if item in source else [part.strip() for part in item.split(":")]
            crossings.append([source.column(name).rename(name) for name in names])
        else:
            crossings += [[column] for column in _read_values(item, source.rows, argument)]
    numbered = len(crossings) > 1
    return [
        _cross(parts, f"{argument}{i}" if numbered else argument)
        for i, parts in enumerate(crossings, start=1)
    ]


def _lists_groupings(spec: Any, source: ColumnLookup) -> bool:
    """Whether a list holds names or columns, and not a value for each row."""
    if len(spec) != source.rows.n_given:
        return len(spec) < 20 and all(isinstance(s, str) or hasattr(s, "__len__") for s in spec)
    return all(isinstance(item, str) and item in source for item in spec)


def _read_values(values: Any, rows: Rows, argument: str) -> list[pd.Series]:
    by_position = not isinstance(values, (pd.Series, pd.DataFrame))
    values = from_polars(values)
    if isinstance(values, pd.MultiIndex):
        values = values.to_frame(index=False)
    elif isinstance(values, (pd.Index, pd.api.extensions.ExtensionArray)):
        values = pd.Series(values)
    elif not isinstance(values, (pd.Series, pd.DataFrame)):
        values = as_array(values)
        if values.ndim not in (1, 2):
            raise DataError(f"{argument} must be a column's name, or a value for each row.")
        values = pd.Series(values) if values.ndim == 1 else pd.DataFrame(values)
    if by_position:
        rows = Rows(rows.n_given, None, rows.positions)
    values = rows.align(values, argument)
    return [values] if isinstance(values, pd.Series) else [c for _, c in values.items()]


def _cross(parts: list[pd.Series], default_name: str) -> Grouping:
    variables = tuple(part.name for part in parts if isinstance(part.name, str))
    name = ":".join(variables) or default_name
    codes, levels = as_labels(parts[0], name)
    labels = [levels]
    for part in parts[1:]:
        more, levels = as_labels(part, name)
        present, width = (codes >= 0) & (more >= 0), max(len(levels), 1)
        cells, inverse = np.unique((codes * width + more)[present], return_inverse=True)
        codes = np.full(len(codes), -1)
        codes[present] = inverse
        labels = [*(earlier[cells // width] for earlier in labels), levels[cells % width]]
    codes, occurring = compact(codes, len(labels[0]))
    grouping = Grouping(Effect(name, variables, tuple(part[occurring] for part in labels)), codes)
    for used in grouping.effect.labels:
        warn_of_spellings(used.unique(), name)
    return grouping


def without_singletons(factors: list[Integers], keep: Mask) -> Mask:
    """The mask `keep` without singletons, which are dropped repeatedly until none is left."""
    rows = np.flatnonzero(keep)
    while len(rows):
        before = len(rows)
        for codes in factors:
            kept = codes[rows]
            rows = rows[np.bincount(kept)[kept] > 1]
        if len(rows) == before:
            break
    result = np.zeros(len(keep), dtype=bool)
    result[rows] = True
    return result
