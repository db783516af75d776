"""Places where a search may stop that are no estimate, and what to tell the user of them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import eigh

from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import FormulaError, listed
from gmmselect.moments.equations.design import Equation

if TYPE_CHECKING:
    from gmmselect.moments.equations.expression import Expression

#: The share of its usual size at which a residual or a slope has vanished: to refuse a point
#: where a search has settled, and to explain one that has failed.
SURELY, NEARLY = 1e-10, 1e-4
#: A root may be spurious if less than this share of the rows carry the derivative, and is so if
#: fewer than this many do while most others have no part in it.
THIN, _HANDFUL = 0.05, 5


def require_row_wise(residual: Expression, start: Vector) -> None:
    """Refuse a residual in which a parameter reaches other rows, as in ``xb - xb.mean()``."""
    largest = [np.abs(matrix[:200]).max(axis=0) for matrix in residual.indexes.values()]
    sizes = np.concatenate([np.ones(len(residual.scalars)), *largest])
    at = start + 1e-2 * np.sqrt(np.arange(1, len(start) + 1)) / np.where(sizes > 0, sizes, 1)
    some = np.arange(min(residual.nobs, 200))[::-2]
    whole, part = residual.values(at)[some], residual.take(some).values(at)
    allowed = 1e-9 * np.abs(whole[np.isfinite(whole)]).max(initial=0)
    if not np.allclose(part, whole, rtol=0, atol=allowed, equal_nan=True):
        raise FormulaError(
            f"{residual.text} mixes rows where it has parameters, so its standard errors would be "
            "wrong. Apply lags, means and sums to columns alone; a mean that depends on the "
            "parameters is one more parameter, with an equation of its own."
        )


def vanishes(residuals: Vector, slopes: Matrix, params: Vector, share: float) -> bool:
    """Whether every residual is zero, or for `NEARLY`, one Newton step from it."""
    sizes = np.sqrt(np.einsum("np,np->p", slopes, slopes))
    if np.linalg.norm(residuals) <= SURELY * (sizes * np.abs(params)).max(initial=0):
        return True
    if share == SURELY or not sizes.any():
        return False
    judged = slopes[:, sizes > 0] / sizes[sizes > 0]
    left = residuals - judged @ np.linalg.lstsq(judged, residuals, rcond=None)[0]
    # Where a few rows are huge, any slopes fit them.
    return bool(np.quantile(np.abs(left) - share * np.abs(residuals), 0.9) <= 0)


def trivial_root(equation: Equation, where: str) -> str:
    return (
        f"The residual of {equation.name} goes to zero in every row near {where}, which solves "
        "the moments whatever the data. Write it so that no parameters can do that, as by "
        "dividing by one of its terms, or keep the search away from there with bounds=."
    )


def carried_by(slopes: Matrix) -> float:
    """The share of the rows that carry the derivative, by the parameter that spreads it most."""
    sizes = np.abs(slopes)
    counts = sizes.sum(axis=0) ** 2 / np.einsum("np,np->p", sizes, sizes).clip(1e-300)
    return float((counts / np.count_nonzero(sizes, axis=0).clip(1)).max(initial=0))


def rests_on_a_handful(residual: Expression, params: Vector) -> bool:
    """Whether the parameters have switched off all rows but a few, which then fit exactly."""
    sizes = [np.abs(slope[slope != 0]) for slope, _ in residual.partials(params)]
    return any(map(len, sizes)) and all(
        size.sum() ** 2 < _HANDFUL * (size @ size) and np.median(size) < NEARLY**2 * size.max()
        for size in sizes
        if len(size)
    )


def handful(equation: Equation, where: str) -> str:
    return (
        f"Only a handful of rows move the residual of {equation.name} at {where}, so that is no "
        "estimate. Give params= starts that are nearer, or keep the search in range with bounds=. "
        "If a regressor predicts the outcome perfectly, drop it."
    )


def faded(residual: Expression, params: Vector, share: float) -> Vector:
    """The own parameters in a combination of an index's columns that no longer moves a residual."""
    found, at = [], 0
    for j, (slope, matrix) in enumerate(residual.partials(params)):
        size, width = np.abs(slope), matrix.shape[1]
        # A few huge slopes, as at the edge of a root's domain, must not make the rest look small.
        usual = np.quantile(size[size > 0], 0.95) if size.any() else 0.0
        if j >= len(residual.scalars) and size.min() < share * usual:
            scaled = matrix / np.linalg.norm(matrix, axis=0).clip(1e-300)
            gram = scaled.T @ scaled + 1e-14 * np.eye(width)
            values, vectors = eigh((scaled.T * size) @ scaled, gram)
            lost = np.abs(vectors[:, values < share * usual])
            found += list(at + np.flatnonzero((lost > 0.01 * lost.max(axis=0)).any(axis=1)))
        at += width
    return np.array(found, dtype=int)


def run_off(equation: Equation, names: list[str], where: str) -> str:
    return (
        f"The residual of {equation.name} hardly moves with {listed(names)} at {where}. Either the "
        "start is too far off, or the estimate is infinite, as when a count is zero throughout a "
        "group: then drop those rows and that column."
    )
