"""Whether a table looks like a panel, judged by its values and never by its names."""

from __future__ import annotations

import calendar
import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers
from gmmselect.data.values import as_numbers, kind_of

#: Two columns are a key by design if chance would have given at least so many equal pairs.
_TELLING = 7
#: Each further equal pair that chance would have given excuses this much of a duplicated row.
_EXCUSED = 0.05
#: The share of the rows that may be duplicates, or lack a period, in what is still a panel.
_UNTIDY = 0.02
#: Rows that are looked at first, so that most columns and pairs cost next to nothing.
_HEAD = 1000
#: Beyond this many columns that could be units or periods, only the likely ones are paired.
_MOST_COLUMNS = 60
#: The numbers of half-years, quarters, months, hours, weeks and days in a longer period.
_SEASONS = (2, 4, 12, 24, 52, 53, 365, 366)
#: So few labels within each month or week, in the order of time, may be the days of one series.
_MOST_DAYS = 31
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
    #: Positions in `levels`; one past the last where the label is missing.
    codes: Integers
    levels: pd.Index

    @property
    def is_ordered(self) -> bool:
        return _holds_dates(self.levels) or self.levels.dtype.kind in "fiu" or self._dated_text

    @cached_property
    def is_dated(self) -> bool:
        levels = self.levels
        years = levels.dtype.kind in "fiu" and levels.min() >= 1500 and levels.max() <= 2500
        return years or _holds_dates(self.levels) or self._dated_text

    @cached_property
    def is_season(self) -> bool:
        if self.levels.dtype.kind in "fiu":
            low, high = min(self.levels), max(self.levels)
            return low in (0, 1) and high - low + 1 in _SEASONS
        return {str(level)[:3].lower() for level in self.levels} <= _SEASON_WORDS

    @cached_property
    def match_chance(self) -> float:
        """The chance that two different rows have the same label."""
        sizes, n_rows = np.bincount(self.codes), len(self.codes)
        return float(sizes @ (sizes - 1)) / (n_rows * (n_rows - 1))

    @property
    def n_runs(self) -> int:
        return int(np.count_nonzero(np.diff(self.codes))) + 1

    @property
    def in_blocks(self) -> bool:
        return self.n_runs == len(self.levels)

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
        if len(keys) >= _MOST_COLUMNS and (len(keys) >= 2 * _MOST_COLUMNS or not _likely(values)):
            continue
        if key := _as_key(str(name), values):
            keys.append(key)
    pairs = [pair for pair in itertools.combinations(keys, 2) if _identify_rows(*pair)]
    pairs = pairs or _pairs_with_seasons(keys)
    if not pairs:
        in_index = {str(name) for name, _ in levels}
        return next(filter(None, (_from_one(key, key.name in in_index) for key in keys)), None)
    if any(_is_one_series(*pair) or _is_one_series(*pair[::-1]) for pair in pairs):
        return None
    # Dates make the time. Failing that, the unit is what stays the same from row to row.
    unit, time = sorted(pairs[0], key=lambda key: (key.is_dated, key.is_ordered, key.n_runs))
    return PanelShape(f"one row for each {unit.name} and {time.name}", unit.codes)


def _likely(values: pd.Series) -> bool:
    """Whether the first rows hold dates, or labels in blocks."""
    key = _as_key("", values.iloc[:_HEAD], fewest=1)
    return key is not None and (key.is_dated or key.in_blocks)


def _pairs_with_seasons(keys: list[_Key]) -> list[tuple[_Key, _Key]]:
    """Units, and times that take two columns: a year, and its quarter or month."""
    years = [key for key in keys if key.is_dated and key.levels.dtype.kind in "fiu"]
    seasons = [key for key in keys if len(key.levels) > 2 and key.is_season]
    pairs = []
    for year, season in itertools.islice(itertools.product(years, seasons), _MOST_COLUMNS):
        codes, both = pd.factorize(year.codes * (len(season.levels) + 1) + season.codes)
        # Any dates will do as labels: they only mark this key as the time.
        time = _Key(f"{year.name} and {season.name}", codes, pd.to_datetime(np.arange(len(both))))
        for unit in keys:
            if unit is not year and unit is not season and _identify_rows(unit, time):
                if time.in_blocks and len(unit.levels) <= _MOST_DAYS:
                    return []
                pairs.append((unit, time))
    return pairs


def _from_one(key: _Key, is_index: bool) -> PanelShape | None:
    """Dates that start again and again, or an index of labels that come in blocks."""
    count = len(key.levels)
    if key.is_dated and count > 2 and key.levels.is_monotonic_increasing:
        units, place = np.divmod(np.arange(len(key.codes)), count)
        if np.array_equal(key.codes, place):
            return PanelShape(f"dates in {key.name} that start again", units)
    elif is_index and not key.is_dated and key.in_blocks and count > 2:
        return PanelShape(f"a block of rows for each label in {key.name}", key.codes)
    return None


def _holds_dates(values: pd.Series | pd.Index) -> bool:
    return values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)


def _as_key(name: str, values: pd.Series, fewest: int = 2) -> _Key | None:
    head = values.iloc[:_HEAD]
    kind = kind_of(head)
    if kind == "number":
        # Quarters and months may be written as fractions of a year.
        twelfths = 12.0 * as_numbers(head, name)
        if np.isinf(twelfths).any() or (np.abs(twelfths - twelfths.round()) > 0.07).any():
            return None
    try:
        codes, levels = pd.factorize(values)
    except (TypeError, NotImplementedError):
        return None
    if not fewest <= len(levels) <= len(values) * 2 / 3:
        return None
    labels = levels.tolist()
    if all(isinstance(label, str) and label.isdecimal() and len(label) <= 4 for label in labels):
        labels = [int(label) for label in labels]
    codes = np.where(codes < 0, len(labels), codes)
    return _Key(name, codes, pd.Index(labels, tupleize_cols=False))


def _identify_rows(first: _Key, second: _Key) -> bool:
    """Whether next to no two rows share both labels, though by chance many would."""
    n_rows, width = len(first.codes), len(second.levels) + 1
    if len(first.levels) * len(second.levels) < (1 - _UNTIDY) * n_rows:
        return False
    by_chance = n_rows**2 / 2 * first.match_chance * second.match_chance
    excused = min(_EXCUSED * (by_chance - _TELLING), _UNTIDY * n_rows)
    if excused < 0 or not (first.is_ordered or second.is_ordered):
        return False
    for rows in (slice(_HEAD), slice(20 * _HEAD), slice(None)):
        cells = first.codes[rows] * width + second.codes[rows]
        sizes = np.bincount(pd.factorize(cells)[0])
        if (sizes * (sizes - 1)).sum() / 2 > min(excused, _UNTIDY * len(cells)):
            return False
    return True


def _is_one_series(outer: _Key, inner: _Key) -> bool:
    """Years and their months, or days and their hours, in the order of time."""
    in_order = outer.in_blocks and outer.levels.is_monotonic_increasing
    days_of_months = outer.is_season and set(np.bincount(outer.codes)[1:-1]) >= {30, 31}
    return bool(in_order and ((outer.is_dated and inner.is_season) or days_of_months))
