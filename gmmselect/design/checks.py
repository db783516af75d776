"""Checks of a design that could be fitted, but is probably not what the user meant."""

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.design.linear_design import LinearDesign
from gmmselect.errors import (
    DataError,
    FormulaError,
    IdentificationError,
    UnreliableChoiceWarning,
    listed,
    warn,
)

#: Why the choice of a reference matters, and how to do without one that is trusted.
TRUSTED_REFERENCE = (
    "The reference is taken as valid, and if it is not, every other level looks invalid. Pick one "
    "that you trust, or fit MomentSelection with several and keep the lowest criterion."
)


def warn_of_references(design: LinearDesign, every_factor: bool = False) -> None:
    """Warn of factors that are judged level by level, against a reference that nobody chose.

    Those are the ones that several blocks share, or else `every_factor` among the instruments.
    """
    suspects = {block.name for block in design.blocks}
    optional = {j for own in design.doubtful if own.name not in suspects for j in own.columns}
    terms = []
    for term, columns in zip(design.factor_terms, design.factor_columns, strict=False):
        first = design.n_controls + columns[0]
        is_split = sum(not set(columns).isdisjoint(block.columns) for block in design.blocks) > 1
        by_default = "[T." in design.columns.names[first] and "Treatment(" not in term
        if by_default and (is_split or (every_factor and first not in optional)):
            terms.append(term)
    if terms:
        warn(
            f"The levels of {listed(terms)} are each compared with the first, which has no dummy. "
            f"{TRUSTED_REFERENCE} Name it as in C(judge, Treatment(3)).",
            UnreliableChoiceWarning,
        )


def require_endogenous(design: LinearDesign, allows_ols: bool) -> None:
    """Refuse a design with no endogenous regressor, unless it is OLS and the model fits that."""
    if design.n_endog or (allows_ols and not design.n_instruments):
        return
    raise IdentificationError(
        "No regressor is endogenous: each equals a column of the instruments. To ask whether "
        "one may instrument itself, pass it as suspect= and not in instrument. For OLS, use "
        "LinearIV(endog, exog, exog)."
    )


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
        if not all(_is_total(design.columns.column(column), row) for column in columns):
            continue
        # An outcome of whole numbers may add up by chance, so OLS asks a regressor too.
        if design.n_endog or any(_is_total(design.columns.column(j), row) for j in design.controls):
            others = "endogenous regressors" if design.n_endog else "a regressor"
            raise DataError(
                f"Row {design.sample.rows.index[row]} is a line of totals: its "
                f"{design.columns.names[-1]} and {others} are the sums of the other rows. Drop it."
            )


def _is_total(values: Vector, row: int) -> bool:
    is_sum = abs(2 * values[row] - values.sum()) < 1e-4 * abs(values[row])
    return bool(is_sum and np.count_nonzero(values) > 3)
