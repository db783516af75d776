"""Warnings of columns that can be fitted, but look like a slip in the data."""

import numpy as np

from gmmselect.design.linear_design import LinearDesign
from gmmselect.errors import warn


def warn_of_constants(design: LinearDesign) -> None:
    """Warn of a constant among the endogenous regressors."""
    for column in design.endogenous:
        # Beside another constant it is not identified, and gets that error.
        if design.is_constant(column) and not (
            design.absorb or any(map(design.is_constant, design.controls))
        ):
            remedy = "Move it out of the bracket" if design.formula else "Add it to instrument too"
            warn(
                f"{design.columns.names[column]} is a constant, but is taken as endogenous, so the "
                f"errors need not have mean zero. {remedy}: a constant is its own instrument."
            )


def warn_of_totals(design: LinearDesign) -> None:
    """Warn if the last row is a spreadsheet's line of totals."""
    if design.nobs < 10:
        return
    for column in (design.outcome, *design.endogenous):
        values = design.columns.column(column)
        last, others = values[-1], values[:-1]
        if not abs(last - others.sum()) < 1e-4 * abs(last) or np.count_nonzero(others) < 3:
            return
    warn(
        f"The last row's {design.columns.names[-1]} and regressors are the sums of the other rows. "
        "If it is a line of totals, drop it."
    )
