"""The relations that made a fit drop controls, for `predict` to check in new rows."""

from collections.abc import Sequence

import numpy as np

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.design.linear_design import LinearDesign
from gmmselect.formula.prediction import Collinearity


def find_collinearity(
    design: LinearDesign,
    kept: Integers,
    on_kept: Matrix,
    effects: Sequence[Matrix],
    free: Sequence[Vector],
) -> Collinearity | None:
    """The relations among the controls and absorbed effects, or None if there are none.

    `on_kept` has the coefficients of the dropped controls on those `kept`, and `effects` each
    column's absorbed effects. `free` has effects that sum to zero in every row, if there are any.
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
        weights=weights[design.predicted_columns],
        effects=by_level,
        tolerance=1e-6 + 100 * float(np.abs(gap).max()),
    )


def _unit(column: Matrix) -> float:
    """A column's range; for a constant, its size."""
    spread, size = float(np.ptp(column)), float(np.abs(column).max())
    return spread if spread > 1e-9 * size else size or 1.0
