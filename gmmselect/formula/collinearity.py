"""Relations among a sample's controls and effects. A prediction that breaks one is arbitrary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.errors import DataError, counted, listed

if TYPE_CHECKING:
    from gmmselect.design.linear_design import LinearDesign


@dataclass(frozen=True, eq=False)
class Collinearity:
    """In the sample, regressors·`weights` is the sum of the row's `effects`, within `tolerance`.

    This is a generic combination of the relations, so a row that breaks any of them breaks it.
    """

    dropped: tuple[str, ...]
    #: On the controls, then the endogenous regressors.
    weights: Vector
    effects: tuple[Vector, ...]
    tolerance: float

    def require(self, regressors: Matrix, codes: Sequence[Integers], index: pd.Index) -> None:
        """Refuse new rows that break a relation. Rows of NaN pass."""
        gap = regressors @ self.weights
        for effect, own in zip(self.effects, codes, strict=True):
            gap -= effect[own]
        rounding = 1e-11 * (np.abs(regressors) @ np.abs(self.weights))
        broken = np.abs(gap) > self.tolerance + rounding
        if broken.any():
            causes = [
                f"the fit dropped {listed(self.dropped, 4)} as collinear, and there the relation "
                "does not hold, as in a cell of an interaction that the sample lacks"
            ] * bool(self.dropped)
            causes += ["no rows connect those levels of the effects"] * (len(self.effects) > 1)
            raise DataError(
                f"The sample does not determine a prediction for {counted(broken.sum(), 'row')} "
                f"({listed(index[broken], 3)}): {'; or '.join(causes)}. Drop those rows, or the "
                "collinear terms."
            )


def find_collinearity(
    design: LinearDesign,
    kept: Integers,
    on_kept: Matrix,
    effects: Sequence[Matrix],
    free: Sequence[Vector],
) -> Collinearity | None:
    """From the coefficients of the dropped controls on those `kept`, and each column's effects.

    `free` has effects that add up to zero in every row of the sample, if there are any.
    """
    if len(kept) == design.n_controls and not free:
        return None
    columns, dropped = design.columns, np.setdiff1d(design.controls, kept)
    weights = np.zeros(len(columns.names))
    weights[dropped] = np.random.default_rng(0).uniform(1, 2, len(dropped))
    for j in dropped[~columns.is_sparse[dropped]]:
        weights[j] /= _unit(columns.array(np.array([j])))
    weights[kept] = -on_kept @ weights[dropped]
    by_level, gap = tuple(effect @ weights for effect in effects), columns.times(weights)
    if free:
        by_level = tuple(map(np.add, by_level, free))
    for effect, factor in zip(by_level, design.absorb, strict=True):
        gap -= effect[factor.codes]
    return Collinearity(
        dropped=tuple(design.names(dropped)),
        weights=weights[np.concatenate([design.controls, design.endogenous])],
        effects=by_level,
        tolerance=1e-6 + 100 * float(np.abs(gap).max()),
    )


def _unit(column: Matrix) -> float:
    """A column's range; for a constant, its size."""
    spread, size = float(np.ptp(column)), float(np.abs(column).max())
    return spread if spread > 1e-9 * size else size or 1.0
