"""A system's residuals and fitted values, with a column for each equation or index."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Vector
from gmmselect.formula.prediction import FormulaPredictor
from gmmselect.moments.equations.design import Equation, EquationSystem, Index


def linear_parts(system: EquationSystem) -> tuple[Index, ...]:
    """What can be predicted: each formula's right side, under its name, and each index."""
    parts: dict[str, Index] = {}
    for equation in system.equations:
        own = Index(equation.name, equation.params, equation.design.predictor)
        for index in [own] if equation.residual is None else equation.indexes:
            parts.setdefault(index.name, index)
    return tuple(parts.values())


def residuals(system: EquationSystem, params: Vector) -> pd.DataFrame:
    """Unweighted, and NaN in the rows that an equation lacks."""
    found = {own.name: np.full(system.nobs, np.nan) for own in system.equations}
    for equation in system.equations:
        design, own = equation.design, params[equation.params]
        found[equation.name][equation.rows] = (
            design.columns.column(design.outcome) - _fitted(equation, own)[equation.name]
            if equation.residual is None
            else equation.residual.values(own)
        )
    return pd.DataFrame(found, system.sample.index)


def fitted_values(system: EquationSystem, params: Vector) -> pd.DataFrame:
    """The `linear_parts`, on the rows of their equations."""
    found = {own.name: np.full(system.nobs, np.nan) for own in linear_parts(system)}
    for equation in system.equations:
        for name, values in _fitted(equation, params[equation.params]).items():
            found[name][equation.rows] = values
    return pd.DataFrame(found, system.sample.index)


def _fitted(equation: Equation, own: Vector) -> dict[str, Vector]:
    if equation.residual is not None:
        unknowns = equation.residual.unknowns(own)
        return {index.name: unknowns[index.name] for index in equation.indexes}
    weights = np.zeros(len(equation.design.columns.names))
    weights[equation.regressors] = own
    return {equation.name: equation.design.columns.times(weights)}


def predictions(
    parts: Sequence[Index], param_names: Sequence[str], params: Vector, new: Any
) -> pd.DataFrame:
    """The `parts` in `new` rows."""
    found = {}
    for part in parts:
        assert isinstance(part.predictor, FormulaPredictor)
        regressors, rows = part.predictor.regressors(new)
        built = [f"{part.name}.{name}" for name in part.predictor.names]
        kept = [built.index(param_names[j]) for j in part.params]
        found[part.name] = regressors[:, kept] @ params[part.params]
    return pd.DataFrame(found, rows)
