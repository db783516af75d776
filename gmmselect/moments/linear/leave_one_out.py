"""Leave-one-out errors of first stages, in closed form. The controls are refitted too."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from gmmselect.arrays import Integers, Matrix, Stack, Vector
from gmmselect.errors import DataError, GmmSelectError
from gmmselect.moments.chunks import row_slices
from gmmselect.moments.linear.nested import NestedModels
from gmmselect.moments.linear.system import LinearSystem

#: A row whose leverage is this close to one cannot be predicted from the others.
ALONE = 1e-8


def refuse_several_effects(system: LinearSystem) -> None:
    if len(system.design.absorb) > 1:
        raise GmmSelectError(
            "Cross-validation refits the absorbed effects without the rows left out, which it can "
            "do for one effect only. Absorb one and write the others as C() controls, or use "
            "another criterion."
        )


def leave_one_out_rows(
    system: LinearSystem, combinations: Matrix
) -> Iterator[tuple[Matrix, Matrix, Vector]]:
    """Chunks of Q_z/√n, of combinations of X°, and of the leverage of the controls and effects."""
    design, rank, width = system.design, system.rank, system.to_moments.shape[1]
    refuse_several_effects(system)
    absorbed = np.zeros(design.nobs)
    for factor in design.absorb:
        weights = np.ones(design.nobs) if design.weights is None else design.weights
        absorbed = weights / np.bincount(factor.codes, weights)[factor.codes]
    regressors = system.to_residuals[:, : system.n_endog] @ combinations.T
    product = system.rows.product(np.hstack([system.to_moments / np.sqrt(design.nobs), regressors]))
    for part in row_slices(design.nobs, width):
        chunk = product[part]
        leverage = absorbed[part] + (chunk[:, rank:width] ** 2).sum(axis=1)
        # A row that a control fits exactly has no error in any first stage.
        yield chunk[:, :rank], chunk[:, width:], np.where(leverage > 1 - ALONE, 0, leverage)


def leave_one_out_errors(
    rows: Matrix, values: Matrix, leverage: Vector, slopes: Matrix, ends: Integers
) -> Stack:
    """e/(1 − h) of the regressions on the first `ends` columns of `rows`: ends × rows × values."""
    room = 1 - leverage[:, None] - np.cumsum(rows**2, axis=1)[:, ends - 1]
    if room.min() < ALONE:
        raise DataError(
            "A row cannot be predicted from the others: an instrument fits it exactly, "
            "as a dummy for one row does. Merge such tiny cells, or use another criterion."
        )
    fitted = np.cumsum(rows[:, :, None] * slopes.T, axis=1)[:, ends - 1]
    return ((values[:, None] - fitted) / room[:, :, None]).swapaxes(0, 1)


def nested_leave_one_out(nested: NestedModels, combinations: Matrix) -> Vector:
    """The mean squared leave-one-out error of each nested first stage."""
    system, total = nested.system, np.zeros(len(nested.sizes))
    slopes = np.sqrt(system.nobs) * combinations @ nested.coordinates
    for rows, values, leverage in leave_one_out_rows(system, combinations):
        total += (
            leave_one_out_errors(rows @ nested.basis.T, values, leverage, slopes, nested.sizes) ** 2
        ).sum(axis=(1, 2))
    return total / system.nobs


def spans_leave_one_out(
    system: LinearSystem, spans: Sequence[Matrix], combinations: Matrix
) -> Vector:
    """The same for any first stages, each given as orthonormal rows on Q_z."""
    total = np.zeros(len(spans))
    slopes = np.sqrt(system.nobs) * combinations @ system.cross[:-1]
    for rows, values, leverage in leave_one_out_rows(system, combinations):
        for j, span in enumerate(spans):
            whole = np.array([len(span)])
            errors = leave_one_out_errors(rows @ span.T, values, leverage, slopes @ span.T, whole)
            total[j] += (errors**2).sum()
    return total / system.nobs
