"""Drop the columns of an equation that add nothing, as a model of one formula would."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gmmselect.data.columns import Block
from gmmselect.design.collinear_controls import find_collinearity
from gmmselect.design.linear_design import LinearDesign
from gmmselect.errors import IdentificationError, counted
from gmmselect.moments.equations.design import ConstrainedEquation, EquationSystem
from gmmselect.moments.linear.adjusted_rows import AdjustedRows
from gmmselect.moments.linear.system import (
    Factored,
    kept_exogenous,
    rank_test,
    require_estimable,
    room_for_columns,
)


@dataclass(frozen=True, eq=False)
class Pruned:
    """A design without its redundant columns. Its predictor still builds those."""

    design: LinearDesign
    dropped: list[str]
    #: The design's factor, if it lost no column.
    factor: Factored | None
    #: The controls that a dropped control was a combination of.
    recoded: Sequence[str] = ()


def pruned(design: LinearDesign, has_outcome: bool) -> Pruned:
    """An index has no outcome, and neither have a residual's instruments."""
    with room_for_columns(design):
        factor, noise = AdjustedRows(design).factor()
    adding = rank_test(factor, noise)
    spanning, controls, instruments = kept_exogenous(design, adding)
    if has_outcome:
        require_estimable(design, adding, spanning, controls, 0)
    elif len(spanning) >= design.nobs:
        raise IdentificationError(
            f"There are {counted(design.outcome, 'column')} of instruments, or in an index, for "
            f"only {counted(design.nobs, 'complete row')}. Use fewer."
        )
    order = np.concatenate([controls, instruments, design.endogenous, [design.outcome]])
    if len(order) == len(noise):
        return Pruned(design, [], (factor, noise))

    units = np.linalg.norm(factor[:, controls], axis=0)
    lost = factor[:, np.delete(design.controls, controls)]
    on_kept = np.linalg.pinv(factor[:, controls] / units) @ lost / units[:, None]
    collinearity = find_collinearity(design, controls, on_kept, [], [])
    places = {j - design.n_controls: place for place, j in enumerate(instruments.tolist())}
    blocks = (
        Block(block.name, tuple(places[j] for j in block.columns if j in places))
        for block in design.blocks
    )
    smaller = replace(
        design,
        columns=design.columns.select(order),
        n_controls=len(controls),
        blocks=tuple(block for block in blocks if block.columns),
        param_order=tuple(range(len(controls) + design.n_endog)),
        factor_terms=(),
        factor_columns=(),
        predictor=replace(design.predictor, collinearity=collinearity),
    )
    dropped = design.names(np.delete(np.arange(len(noise)), order))
    return Pruned(smaller, dropped, None, design.names(controls) if on_kept.any() else ())


def without_redundant(system: EquationSystem) -> tuple[EquationSystem, list[str]]:
    """Formulas on a resample, which may lose a rare dummy; and the parameters that this recodes.

    Constraints name their parameters, so under them nothing is dropped.
    """
    if any(isinstance(own, ConstrainedEquation) or not len(own.rows) for own in system.equations):
        return system, []
    equations, names, recoded = [], list[str](), list[str]()
    for equation in system.equations:
        own, first = pruned(equation.design, has_outcome=True), len(names)
        names += [f"{equation.name}.{c}" for c in own.design.names(own.design.narrow_regressors)]
        recoded += [f"{equation.name}.{column}" for column in own.recoded]
        params = np.arange(first, len(names))
        equations.append(replace(equation, design=own.design, params=params).knowing(own.factor))
    far = np.full(len(names), np.inf)
    smaller = replace(system, equations=tuple(equations), param_names=tuple(names))
    return replace(smaller, start=np.zeros(len(names)), lower=-far, upper=far), recoded
