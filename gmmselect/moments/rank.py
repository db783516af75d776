"""Decisions on rank, and the small factorisations that rest on them."""

import numpy as np
from scipy.linalg import lapack

from gmmselect.arrays import Mask, Matrix, Vector

#: LAPACK's workspace for each column, with which it works in blocks.
_BLOCK = 64
#: The least singular value of a derivative of full rank, with all in like units.
_FULL_RANK = 1e-8


def orthonormalise(columns: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Q, R and R⁻¹ of independent columns, with a positive diagonal in R."""
    if not columns.size:
        return columns.copy(), np.zeros((0, 0)), np.zeros((0, 0))
    triangle, reflectors = _triangular(columns)
    basis = lapack.dorgqr(*reflectors, lwork=_BLOCK * len(triangle), overwrite_a=True)[0]
    signs = np.copysign(1.0, triangle.diagonal())
    triangle *= signs[:, None]
    return basis * signs, triangle, lapack.dtrtri(triangle)[0]


def unit_duals(rows: Matrix) -> Matrix:
    """The residual of each row of an invertible matrix on all the others, at unit length."""
    duals = np.linalg.inv(rows).T
    duals /= np.linalg.norm(duals, axis=1, keepdims=True)
    return duals


def unidentified(slopes: Matrix) -> Mask:
    """The columns in combinations that are zero, whatever their units; or else in the least."""
    scaled = slopes / np.linalg.norm(slopes, axis=0).clip(1e-300)
    _, values, directions = np.linalg.svd(np.linalg.qr(scaled, mode="r"))
    rank = min(np.count_nonzero(values >= _FULL_RANK), len(directions) - 1)
    return np.asarray(np.abs(directions[rank:]).max(axis=0) > 1e-3)


def has_full_rank(slopes: Matrix) -> bool:
    """Whether a derivative, whose rows are in like units, identifies every parameter."""
    sizes = np.linalg.norm(slopes, axis=0)
    return bool(sizes.all() and np.linalg.svd(slopes / sizes, compute_uv=False)[-1] >= _FULL_RANK)


def _triangular(columns: Matrix) -> tuple[Matrix, tuple[Matrix, Vector]]:
    """R, and LAPACK's form of Q. On small matrices, NumPy's wrapper costs more than the work."""
    place = np.arange(columns.shape[1])
    packed, scales = lapack.dgeqrf(columns, lwork=_BLOCK * len(place))[:2]
    return np.where(place[:, None] <= place, packed[: len(place)], 0.0), (packed, scales)


def all_independent(columns: Matrix, noise: Vector) -> bool:
    """Whether `independent` keeps every column."""
    height, width = columns.shape
    if not 0 < width <= height:
        return not width
    inverse, singular = lapack.dtrtri(_triangular(columns)[0])
    with np.errstate(all="ignore"):
        return not singular and bool((noise @ np.abs(inverse)).max() < 1)


def independent(columns: Matrix, noise: Vector) -> Mask:
    """Which columns add to the span of those before them.

    A column adds nothing when its residual is no larger than the error it could have inherited:
    its own `noise`, plus that of the earlier columns times its coefficients on them. Units
    therefore never matter.
    """
    height, width = columns.shape
    if all_independent(columns, noise):
        return np.ones(width, dtype=bool)

    keep = np.zeros(width, dtype=bool)
    basis, inverse, rank = np.empty((width, height)), np.zeros((width, width)), 0
    for j, column in enumerate(columns.T):
        known = basis[:rank]
        coordinates = known @ column
        residual = column - coordinates @ known
        residual -= (known @ residual) @ known
        size = np.linalg.norm(residual)
        coefficients = inverse[:rank, :rank] @ coordinates
        if size > noise[j] + np.abs(coefficients) @ noise[keep]:
            keep[j] = True
            basis[rank] = residual / size
            inverse[:rank, rank], inverse[rank, rank] = -coefficients / size, 1 / size
            rank += 1
    return keep
