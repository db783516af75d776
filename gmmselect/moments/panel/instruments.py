"""A panel's matrix of instruments, held by equation, since most columns serve only one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.errors import DataError
from gmmselect.moments.panel.design import Instrument, PanelDesign
from gmmselect.moments.panel.grid import MAX_CELLS
from gmmselect.moments.panel.unit_effects import TRANSFORMS

MAX_INSTRUMENTS = 5000
FEWER = "Use collapse=True in gmm() and levels(), or fewer lags, as in gmm(y, 2, 4)."

#: A column's name, and its values over the units in each equation where it has any.
Column = tuple[str, dict[int, Vector]]


@dataclass(frozen=True, eq=False)
class InstrumentMatrix:
    """Z. A unit's equations are its transformed periods, and in a system then its level ones."""

    width: int
    #: For each equation, the columns that are not zero there, and their values × units.
    columns: list[Integers]
    values: list[Matrix]

    @classmethod
    def of(cls, columns: list[Column], n_equations: int, n_units: int) -> InstrumentMatrix:
        places: list[list[int]] = [[] for _ in range(n_equations)]
        for j, (_, cells) in enumerate(columns):
            for equation in cells:
                places[equation].append(j)
        values = [
            np.array([columns[j][1][equation] for j in own]).reshape(len(own), n_units)
            for equation, own in enumerate(places)
        ]
        return cls(len(columns), [np.array(own, dtype=np.intp) for own in places], values)

    def scaled(self, kept: Mask, scale: Vector) -> InstrumentMatrix:
        """The `kept` columns, each over its `scale`."""
        place, pairs = kept.cumsum() - 1, zip(self.columns, self.values, strict=True)
        values = [own[kept[j]] / scale[j[kept[j]], None] for j, own in pairs]
        return InstrumentMatrix(int(kept.sum()), [place[j[kept[j]]] for j in self.columns], values)

    def of_units(self, part: slice) -> InstrumentMatrix:
        return InstrumentMatrix(self.width, self.columns, [own[:, part] for own in self.values])

    def by_equation(self) -> Iterator[tuple[int, Integers, Matrix]]:
        """Each equation that has instruments, with their columns and values."""
        return ((t, j, self.values[t]) for t, j in enumerate(self.columns) if len(j))

    def gram(self, pattern: Matrix) -> Matrix:
        """ΣZ_i'HZ_i."""
        total = np.zeros((self.width, self.width))
        for t, rows, left in self.by_equation():
            for s in np.flatnonzero(pattern[t, : t + 1]):
                part = pattern[t, s] * (left @ self.values[s].T)
                total[np.ix_(rows, self.columns[s])] += part / 2 if s == t else part
        return total + total.T

    def cross(self, variables: Stack, weights: Vector | None = None) -> Matrix:
        """Σw_i·X_i'Z_i, for `variables` × equations × units."""
        total = np.zeros((len(variables), self.width))
        for t, j, values in self.by_equation():
            own = variables[:, t] if weights is None else variables[:, t] * weights
            total[:, j] += own @ values.T
        return total

    def scores(self, series: Matrix) -> Matrix:
        """Z_i'e_i, as columns × units, for a `series` of equations × units."""
        total = np.zeros((self.width, series.shape[1]))
        for t, columns, values in self.by_equation():
            if series[t].any():
                for j, own in zip(columns, values, strict=True):
                    total[j] += own * series[t]
        return total

    def times(self, weights: Vector) -> Matrix:
        """Z_i·w, as equations × units."""
        pairs = zip(self.columns, self.values, strict=True)
        return np.array([weights[j] @ values for j, values in pairs])


def own_column(name: str, stacked: Matrix, equation: str, n_periods: int) -> Column:
    """A variable as one instrument, from its values in every equation."""
    first = n_periods if equation == "level" else 0
    last = n_periods if equation == "transformed" else len(stacked)
    suffix = {"transformed": "", "level": " (level)", "both": " (both)"}[equation]
    return name + suffix, {t: stacked[t] for t in range(first, last) if stacked[t].any()}


def column_label(instrument: Instrument, name: str) -> str:
    """What tells one of its columns from every other."""
    return f"{name} of {instrument.term}"


def stacked(design: PanelDesign, values: Stack) -> Stack:
    """Values on the complete rows, as each equation has them."""
    transformed = TRANSFORMS[design.transform][0](values, design.complete)
    return np.concatenate([transformed, values], axis=-2) if design.is_system else transformed


def columns_of(design: PanelDesign, instrument: Instrument) -> list[Column]:
    """Those that are not zero. A missing lag counts as zero (Holtz-Eakin, Newey and Rosen 1988)."""
    layout, n_periods, values = instrument.layout, len(design.complete), instrument.values
    if layout.first is None:
        column = own_column(instrument.name, stacked(design, values), layout.equation, n_periods)
        return [column] if column[1] else []
    name, offset, present = instrument.name, 0, TRANSFORMS[design.transform][1](design.complete)
    if layout.equation == "level":
        name, offset, present = f"diff({name})", n_periods, design.complete
        values = np.diff(values, axis=0, prepend=np.nan)
    values = np.where(np.isnan(values), 0, values)
    found: dict[tuple[int, int], dict[int, Vector]] = {}
    for t, lags in periods_and_lags(design, instrument, present):
        for lag in lags:
            if (own := values[design.start + t - lag] * present[t]).any():
                found.setdefault((-1 if layout.collapse else t, lag), {})[offset + t] = own
    labels = dict(zip(design.timed.tolist(), design.times, strict=True))
    return [
        (f"lag({name}, {lag})" + ("" if t < 0 else f"[{labels.get(t, f'period {t + 1}')}]"), own)
        for (t, lag), own in sorted(found.items())
    ]


def periods_and_lags(
    design: PanelDesign, instrument: Instrument, present: Mask
) -> Iterator[tuple[int, range]]:
    """Each period in which any unit is `present`, and its lags that lie on the calendar."""
    first, last, length = instrument.layout.first, instrument.layout.last, len(instrument.values)
    assert first is not None
    for t in np.flatnonzero(present.any(axis=1)).tolist():
        deepest = min(length if last is None else last, design.start + t)
        yield t, range(max(first, design.start + t - length + 1), deepest + 1)


def written_size(design: PanelDesign, instruments: Iterable[Instrument]) -> tuple[int, int]:
    """About how many columns and values the lags of `instruments` make."""
    width = cells = 0
    for own in instruments:
        if own.layout.first is not None:
            lags = [span for _, span in periods_and_lags(design, own, design.complete)]
            width += len(set().union(*lags)) if own.layout.collapse else sum(map(len, lags))
            cells += sum(map(len, lags)) * design.n_units
    return width, cells


def require_room(design: PanelDesign) -> None:
    """Refuse, before they are built, more instruments than could be fitted."""
    width, cells = written_size(design, design.instruments)
    if width > MAX_INSTRUMENTS or cells > MAX_CELLS:
        raise DataError(
            f"The formula makes about {width:,} instruments, with {cells:,} values, and the limits "
            f"are {MAX_INSTRUMENTS:,} and {MAX_CELLS:,}. {FEWER}"
        )
