"""Which of a new panel's regressors and instruments cannot be used. The design keeps the answer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gmmselect.arrays import Mask
from gmmselect.moments.panel.design import PanelDesign
from gmmselect.moments.panel.equations import Equations, build_equations
from gmmselect.moments.panel.grid import outnumbering
from gmmselect.moments.panel.instruments import column_label, columns_of
from gmmselect.moments.panel.unit_effects import TRANSFORMS


def usable_equations(design: PanelDesign) -> Equations:
    """The equations of `design`, less what the period effects span or too few units inform.

    Their own `design` lists what was dropped, so a resample or a saved file drops the same.
    """
    equations = with_usable_regressors(design)
    if sparse := _sparse_columns(equations):
        return build_equations(replace(equations.design, dropped_instruments=sparse))
    return equations


def with_usable_regressors(design: PanelDesign) -> Equations:
    """The equations of `design`, whose own `design` lists the regressors that were dropped."""
    equations = build_equations(design, dummies_first=True)
    kept = equations.param_names
    dropped = tuple(name for name in design.regressors if name not in kept)
    return replace(equations, design=replace(design, dropped_regressors=dropped))


def _sparse_columns(equations: Equations) -> tuple[str, ...]:
    """Columns that are zero outside a set of units which they outnumber.

    The covariance of their moments is a sum over those units, so it is singular. Dropping them all,
    and not only the excess, leaves nothing to the order in which they were written.
    """
    design, count = equations.design, len(equations.coordinates)
    if count >= design.n_units:
        return ()
    units = outnumbering(_small_supports(equations, count))[1]
    if not units.any():
        return ()
    return tuple(
        column_label(instrument, name)
        for instrument in design.instruments
        for name, cells in columns_of(design, instrument)
        if not any(values[~units].any() for values in cells.values())
    )


def _small_supports(equations: Equations, limit: int) -> Mask:
    """Instruments × units: where each is not zero, of those that may have under `limit` units."""
    design, matrix = equations.design, equations.instruments
    is_small = np.isin(np.arange(matrix.width), equations.coordinates)
    for columns, values in zip(matrix.columns, matrix.values, strict=True):
        is_small[columns[np.count_nonzero(values, axis=1) >= limit]] = False
    # The period dummies span an indicator of each equation, which has fewer units than they have.
    own = [j for j in equations.regressors if design.own_equations[j]]
    is_dummy = np.flatnonzero(equations.origin < 0)[
        sum(j < len(design.regressors) - design.n_dummies for j in own) :
    ]
    is_small[is_dummy] = False
    supports, place = np.zeros((is_small.sum(), design.n_units), dtype=bool), is_small.cumsum() - 1
    for columns, values in zip(matrix.columns, matrix.values, strict=True):
        supports[place[columns[is_small[columns]]]] |= values[is_small[columns]] != 0
    if not design.n_dummies:
        return supports
    rows = design.complete
    if design.own_equations[-1] == "transformed":
        rows = TRANSFORMS[design.transform][1](rows)
    sizes = rows.sum(axis=1)
    return np.vstack([supports, rows[(sizes > 0) & (sizes < limit)]])
