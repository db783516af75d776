"""Whether a table looks like a panel, judged by its values and never by its names."""

from __future__ import annotations

import calendar
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers
from gmmselect.data.values import as_numbers, kind_of

#: Two columns are a key by design if chance would have given at least so many equal pairs.
_TELLING = 7
#: Rows that are looked at first, so that most columns and pairs cost next to nothing.
_HEAD = 1000
#: How many columns that could be units or periods are paired.
_MOST_COLUMNS = 60
#: The numbers of half-years, quarters, months, hours, weeks and days in a longer period.
_SEASONS = (2, 4, 12, 24, 52, 53, 365, 366)
_SEASON_WORDS = {f"q{j}" for j in range(1, 5)} | {m.lower() for m in calendar.month_abbr[1:]}


@dataclass(frozen=True, eq=False)
class PanelShape:
    """What shows the panel, in words that follow "the data has", and each row's unit."""

    evidence: str
    units: Integers

    def __str__(self) -> str:
        return self.evidence


@dataclass(frozen=True, eq=False)
class _Key:
    """A column of labels that repeat."""

    name: str
    codes: Integers
    levels: pd.Index

    @property
    def is_ordered(self) -> bool:
        return _holds_dates(self.levels) or self.levels.dtype.kind in "fiu" or self._dated_text

    @property
    def is_dated(self) -> bool:
        years = self.levels.dtype.kind in "fiu" and 1500 <= min(self.levels) <= 2500
        return years or _holds_dates(self.levels) or self._dated_text

    @property
    def is_season(self) -> bool:
        if self.levels.dtype.kind in "fiu":
            low, high = min(self.levels), max(self.levels)
            return low in (0, 1) and high - low + 1 in _SEASONS
        return {str(level)[:3].lower() for level in self.levels} <= _SEASON_WORDS

    @cached_property
    def match_chance(self) -> float:
        """The chance that two rows have the same label."""
        return float(((np.bincount(self.codes) / len(self.codes)) ** 2).sum())

    @property
    def n_runs(self) -> int:
        return int(np.count_nonzero(np.diff(self.codes))) + 1

    @property
    def _dated_text(self) -> bool:
        return all(str(level)[:4].isdigit() and not str(level).isdigit() for level in self.levels)


def panel_shape(index: pd.Index, columns: Iterable[tuple[object, pd.Series]]) -> PanelShape | None:
    """A unit and a time that both repeat and together identify the rows, if there are such."""
    levels = [
        (f"index level {j}" if name is None else name, pd.Series(index.get_level_values(j)))
        for j, name in enumerate(index.names)
    ]
    keys: list[_Key] = []
    for name, values in itertools.chain(levels, columns):
        if _holds_dates(values) and values.is_unique and values.is_monotonic_increasing:
            return None
        if len(keys) < _MOST_COLUMNS and (key := _as_key(str(name), values)):
            keys.append(key)
    pairs = list(_identifying_pairs(keys))
    if not pairs:
        in_index = {str(name) for name, _ in levels}
        return next(filter(None, (_from_one(key, key.name in in_index) for key in keys)), None)
    if any(_is_one_series(*pair) or _is_one_series(*pair[::-1]) for pair in pairs):
        return None
    # Dates make the time. Failing that, the unit is what stays the same from row to row.
    unit, time = sorted(pairs[0], key=lambda key: (key.is_dated, key.is_ordered, key.n_runs))
    return PanelShape(f"one row for each {unit.name} and {time.name}", unit.codes)


def _from_one(key: _Key, is_index: bool) -> PanelShape | None:
    """Dates that start again and again, or an index of labels that come in blocks."""
    count = len(key.levels)
    if key.is_dated and count > 2 and key.levels.is_monotonic_increasing:
        units, place = np.divmod(np.arange(len(key.codes)), count)
        if np.array_equal(key.codes, place):
            return PanelShape(f"dates in {key.name} that start again", units)
    elif is_index and not key.is_dated and key.n_runs == count > 2:
        return PanelShape(f"a block of rows for each label in {key.name}", key.codes)
    return None


def _holds_dates(values: pd.Series | pd.Index) -> bool:
    return values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)


def _as_key(name: str, values: pd.Series) -> _Key | None:
    head = values.iloc[:_HEAD]
    kind = kind_of(head)
    if kind == "number":
        # Quarters and months may be written as fractions of a year.
        twelfths = 12.0 * as_numbers(head, name)
        if not np.isfinite(twelfths).all() or (np.abs(twelfths - twelfths.round()) > 0.07).any():
            return None
    try:
        codes, levels = pd.factorize(values, use_na_sentinel=False)
    except (TypeError, NotImplementedError):
        return None
    if not 2 <= len(levels) <= len(values) * 2 / 3:
        return None
    return _Key(name, codes, pd.Index(levels.tolist(), tupleize_cols=False))


def _identifying_pairs(keys: list[_Key]) -> Iterator[tuple[_Key, _Key]]:
    for first, second in itertools.combinations(keys, 2):
        n_rows, width = len(first.codes), len(second.levels)
        by_chance = n_rows**2 / 2 * first.match_chance * second.match_chance
        if len(first.levels) * width < n_rows or by_chance < _TELLING:
            continue
        distinct = all(
            pd.Index(first.codes[rows] * width + second.codes[rows]).is_unique
            for rows in (slice(_HEAD), slice(None))
        )
        if distinct and (first.is_ordered or second.is_ordered):
            yield first, second


def _is_one_series(outer: _Key, inner: _Key) -> bool:
    """Years and their months, or days and their hours, in the order of time."""
    in_order = outer.n_runs == len(outer.levels) and outer.levels.is_monotonic_increasing
    days_of_months = outer.is_season and set(np.bincount(outer.codes)[1:-1]) >= {30, 31}
    return bool(in_order and ((outer.is_dated and inner.is_season) or days_of_months))
