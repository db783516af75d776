"""Moments net of the controls', whose own covariance is never inverted, and may be singular."""

import numpy as np

from gmmselect.arrays import Mask, Matrix
from gmmselect.moments.interface import Moments


def weighted_moments(moments: Moments, blocks: Mask) -> Matrix:
    """`Moments.moments_of`, without the controls' moments."""
    rows = moments.moments_of(blocks)
    return rows[: len(rows) - moments.n_partialled]


def net_slopes(moments: Moments, jacobian: Matrix) -> Matrix:
    """Unit columns for the ways that parameters move the moments while the controls' stay met."""
    slopes = jacobian / np.linalg.norm(jacobian, axis=0)
    if count := moments.n_partialled:
        slopes = slopes @ np.linalg.svd(slopes[-count:])[2][count:].T
    return slopes / np.linalg.norm(slopes, axis=0)


def unmoved(rows: Matrix, slopes: Matrix) -> Matrix:
    """The combinations of the moments `rows` that the columns of `slopes` do not move."""
    if not slopes.shape[1]:
        return rows
    return np.linalg.qr(rows @ slopes, mode="complete")[0][:, slopes.shape[1] :].T @ rows
