"""Decisions on rank, and the small factorisations that rest on them."""

import numpy as np
from scipy.linalg import lapack

from gmmselect.arrays import Mask, Matrix, Vector


def orthonormalise(columns: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Q, R and R⁻¹ of independent columns, with a positive diagonal in R."""
    basis, triangle = np.linalg.qr(columns)
    signs = np.where(triangle.diagonal() < 0, -1.0, 1.0)
    triangle *= signs[:, None]
    return basis * signs, triangle, lapack.dtrtri(triangle)[0] if triangle.size else triangle


def independent(columns: Matrix, noise: Vector) -> Mask:
    """Which columns add to the span of those before them.

    A column adds nothing when its residual is no larger than the error it could have inherited:
    its own `noise`, plus that of the earlier columns times its coefficients on them. Units
    therefore never matter.
    """
    height, width = columns.shape
    if 0 < width <= height:
        inverse, singular = lapack.dtrtri(np.triu(lapack.dgeqrf(columns)[0][:width]))
        with np.errstate(all="ignore"):
            if not singular and (noise @ np.abs(inverse) < 1).all():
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
