"""A dynamic panel as plain arrays, with every unit on one calendar."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.data.columns import Block
from gmmselect.design.sample import Sample
from gmmselect.formula.panel_terms import Layout


@dataclass(frozen=True, eq=False)
class Instrument:
    """One variable behind some columns of instruments."""

    #: The term as it was written, and this variable's name within it.
    term: str
    name: str
    layout: Layout
    #: Periods × units, with NaN where missing. Those with lags span the whole calendar.
    values: Matrix
    #: Its place among the suspect blocks; −1 for the baseline.
    block: int = -1


@dataclass(frozen=True, eq=False)
class PanelDesign:
    """The model in levels, before the unit effects are removed.

    Its periods run from the first in which a row is complete to the last.
    """

    outcome: str
    #: The constant of a system, the exogenous regressors, the endogenous ones, the period dummies.
    regressors: tuple[str, ...]
    #: The equation in which each regressor instruments itself; empty for an endogenous one.
    own_equations: tuple[str, ...]
    n_dummies: int
    #: The outcome and the regressors, × periods × units; zero where a row is not `complete`.
    variables: Stack
    complete: Mask
    #: Where its first period stands on the whole calendar.
    start: int
    instruments: tuple[Instrument, ...]
    suspects: tuple[str, ...]
    #: Blocks that set coefficients to zero; their `columns` count the regressors.
    doubtful: tuple[Block, ...]
    transform: str
    #: One for each unit, or None.
    weights: Vector | None
    formula: str
    #: The labels of the units, and of the periods that have any row, with those periods.
    units: pd.Index
    times: pd.Index
    timed: Integers
    #: The complete rows of the data, and the unit of each.
    sample: Sample
    unit_of_row: Integers
    #: Regressors that add nothing, and the labels of columns that too few units inform.
    dropped_regressors: tuple[str, ...] = ()
    dropped_instruments: tuple[str, ...] = ()

    @property
    def n_units(self) -> int:
        return self.complete.shape[1]

    @property
    def is_system(self) -> bool:
        """Whether the equation in levels is stacked under the transformed one."""
        return any(own.layout.equation != "transformed" for own in self.instruments)

    @property
    def has_constant(self) -> bool:
        """Whether the first regressor is a system's constant."""
        return self.n_dummies < len(self.regressors) and self.own_equations[0] == "level"

    def take(self, units: Integers) -> PanelDesign:
        """Some of the units, which may repeat. `sample` still describes the original ones."""
        return replace(
            self,
            variables=self.variables.take(units, axis=2),
            complete=self.complete.take(units, axis=1),
            instruments=tuple(
                replace(own, values=own.values.take(units, axis=1)) for own in self.instruments
            ),
            weights=None if self.weights is None else self.weights[units],
            units=self.units[units],
        )
