"""Put a panel's rows on one calendar."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.data.timeline import Timeline
from gmmselect.errors import DataError, counted

#: The most periods on the calendar, and numbers in the arrays of variables × periods × units.
MAX_PERIODS, MAX_CELLS = 1000, 1 << 28
#: Variation below these shares of a variable's size is rounding, in double and single precision.
_ROUNDING, _ROUNDING_SINGLE = 1e-13, 4e-7


@dataclass(frozen=True, eq=False)
class PanelGrid:
    """Where rows stand in an array of periods × units."""

    whole: Timeline
    #: Which complete rows are of a unit that has an equation, and the unit and period of those.
    is_used: Mask
    units: Integers
    periods: Integers
    #: The data's code of each unit.
    codes: Integers
    start: int
    complete: Mask

    @classmethod
    def of(cls, whole: Timeline, rows: Timeline, transform: str, is_system: bool) -> PanelGrid:
        assert whole.unit_labels is not None
        length, count = int(whole.periods.max()) + 1, len(whole.unit_labels)
        if length > MAX_PERIODS:
            raise DataError(
                f"The calendar of {whole.time} has {length:,} periods, and a dynamic panel may "
                f"have {MAX_PERIODS:,}. Number the periods 1, 2, 3, …, or use from_formula()."
            )
        _require_room(1, length, count)
        complete = np.zeros((length, count), dtype=bool)
        complete[rows.periods, rows.units] = True
        pairs = (complete[1:] & complete[:-1]).any(axis=0)
        has_equation = pairs if transform == "difference" else complete.sum(axis=0) > 1
        if not has_equation.any():
            which = "consecutive " if transform == "difference" else ""
            raise DataError(
                f"There are too few periods: no {whole.unit} has two {which}periods of "
                f"{whole.time} in which every variable and lag is present, so the unit effects "
                "cannot be removed. Use fewer lags or more periods"
                + (", or transform='orthogonal' across gaps." if which else ".")
            )
        keeps = np.asarray(complete.any(axis=0) if is_system else has_equation)
        if keeps.sum() < 2:
            raise DataError(
                f"A dynamic panel needs many units, and only one {whole.unit} has an equation. "
                "For one series, use from_formula() with time=."
            )
        is_used, codes = keeps[rows.units], np.flatnonzero(keeps)
        periods = rows.periods[is_used]
        start = int(periods.min())
        complete = complete[start : periods.max() + 1].take(codes, axis=1)
        units = (keeps.cumsum() - 1)[rows.units[is_used]]
        return cls(whole, is_used, units, periods - start, codes, start, complete)

    @property
    def labels(self) -> pd.Index:
        assert self.whole.unit_labels is not None
        return self.whole.unit_labels[self.codes]

    @property
    def timed(self) -> Integers:
        return np.flatnonzero(self.complete.any(axis=1))

    @property
    def times(self) -> pd.Index:
        assert self.whole.times is not None
        return pd.Index(self.whole.times.loc[pd.Index(self.start + self.timed)])

    def filled(self, columns: Matrix, spare: int = 0) -> Stack:
        """Columns of the complete rows, and `spare` more of zeros, each as periods × units."""
        shape = (columns.shape[1] + spare, *self.complete.shape)
        _require_room(*shape)
        filled, places = np.zeros(shape), self.periods * shape[2] + self.units
        for target, column in zip(filled, columns.T, strict=False):
            target.put(places, _levelled(column, self.units, shape[2]))
        return filled

    def on_calendar(self, columns: Matrix) -> Stack:
        """Columns of all the data's rows, on the whole calendar."""
        whole = self.whole
        assert whole.unit_labels is not None
        shape = (columns.shape[1], int(whole.periods.max()) + 1, len(self.codes))
        _require_room(*shape)
        place = np.full(len(whole.unit_labels) + 1, -1)
        place[self.codes] = np.arange(len(self.codes))
        units = place[whole.units]
        rows = np.flatnonzero((units >= 0) & (whole.periods >= 0))
        filled, places = np.full(shape, np.nan), whole.periods[rows] * shape[2] + units[rows]
        for target, column in zip(filled, columns.T, strict=True):
            target.put(places, _levelled(column[rows], units[rows], shape[2]))
        return filled


def _levelled(values: Vector, units: Integers, n_units: int) -> Vector:
    """The values; or, if they vary within units by rounding alone, one of them for each unit."""
    known = ~np.isnan(values)
    given, each = values[known], np.zeros(n_units)
    each[units[known]] = given
    size = np.abs(given).max(initial=0)
    spread = np.abs(given - each[units[known]]).max(initial=0)
    if not 0 < spread <= _ROUNDING_SINGLE * size:
        return values
    is_single = size < 1e38 and (given.astype(np.float32) == given).all() and (given % 1).any()
    if is_single or spread <= _ROUNDING * size:
        return np.where(known, each[units], np.nan)
    return values


def outnumbering(supports: Mask) -> tuple[Mask, Mask]:
    """The rows that outnumber the units in which they are True, and those units.

    They are the rows that some largest matching of rows to units leaves out: the under-determined
    part of Dulmage and Mendelsohn's decomposition, which does not depend on the rows' order.
    """
    rows, units = np.zeros(len(supports), dtype=bool), np.zeros(supports.shape[1], dtype=bool)
    small = np.flatnonzero(supports.sum(axis=1) < len(supports))
    if not len(small):
        return rows, units
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import maximum_bipartite_matching

    partner = maximum_bipartite_matching(csr_matrix(supports[small]), perm_type="column")
    reached = small[partner < 0]
    while len(reached):
        rows[reached] = True
        units |= supports[reached].any(axis=0)
        reached = small[~rows[small] & units[partner]]
    return rows, units


def _require_room(n_variables: int, n_periods: int, n_units: int) -> None:
    if n_variables * n_periods * n_units > MAX_CELLS:
        raise DataError(
            f"{counted(n_variables, 'variable')} for {counted(n_units, 'unit')} and "
            f"{counted(n_periods, 'period')} exceed the limit of {MAX_CELLS:,} numbers. Use fewer "
            "dummies, periods or units."
        )
