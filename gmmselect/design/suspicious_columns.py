"""Refusals of columns that could be fitted, but are a slip in the data."""

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.design.linear_design import LinearDesign
from gmmselect.errors import DataError, FormulaError


def refuse_endogenous_constant(design: LinearDesign) -> None:
    """Refuse a constant in a formula's bracket: the errors would not need a mean of zero."""
    for column in design.endogenous:
        # Beside another constant it is not identified, and gets that error.
        if design.is_constant(column) and not (
            design.absorb or any(map(design.is_constant, design.controls))
        ):
            raise FormulaError(
                f"{design.columns.names[column]} is a constant, but is taken as endogenous. Move "
                "it out of the bracket: a constant is its own instrument."
            )


def refuse_totals(design: LinearDesign) -> None:
    """Refuse a spreadsheet's line of totals: the last row, or after sorting the largest."""
    if design.nobs < 10:
        return
    outcome = design.columns.column(design.outcome)
    columns = (design.outcome, *design.endogenous)
    for row in {design.nobs - 1, int(np.abs(outcome).argmax())}:
        if all(_is_total(design.columns.column(column), row) for column in columns):
            raise DataError(
                f"Row {design.sample.rows.index[row]} is a line of totals: its "
                f"{design.columns.names[-1]} and endogenous regressors are the sums of the other "
                "rows. Drop it."
            )


def _is_total(values: Vector, row: int) -> bool:
    is_sum = abs(2 * values[row] - values.sum()) < 1e-4 * abs(values[row])
    return bool(is_sum and np.count_nonzero(values) > 3)
