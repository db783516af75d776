"""The independent parts of a sample: rows, clusters, a panel's units, stretches or areas."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.moments.chunks import row_slices
from gmmselect.moments.covariance.group_sums import chunked_sums
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.covariance.pieces import pieces_of, stretches
from gmmselect.moments.interface import Fits
from gmmselect.moments.linear.moments import LinearFits


def plain_count(covariance: Covariance) -> int:
    """The number of pieces; with two ways of clustering, the smaller."""
    if covariance.is_long_run:
        return stretches(covariance).n_levels
    return covariance.n_clusters or covariance.nobs


def effective_counts(fits: Fits, gradient: Matrix) -> Vector:
    """1/Σshare² of the pieces' shares in each row of `gradient`, in one pass over the rows.

    It reads no residual (Carter, Schnepel and Steigerwald 2017). A regressor that varies in one
    cluster alone has a count near one.
    """
    masses = (_squared_weights if isinstance(fits, LinearFits) else _slopes)(fits, gradient)
    return counts_of_masses(fits.moments.covariance, masses, len(gradient))


def counts_of_masses(
    covariance: Covariance, masses: Callable[[slice], Matrix], width: int
) -> Vector:
    """The effective counts from each row's mass in each of `width` estimates."""
    if ways := pieces_of(covariance):
        sums = chunked_sums(ways, masses, width)
        total, squares = sums[0].sum(axis=0), np.max([(own**2).sum(axis=0) for own in sums], axis=0)
    else:
        total, squares = np.zeros((2, width))
        for chunk in map(masses, row_slices(covariance.nobs, width)):
            total += chunk.sum(axis=0)
            squares += np.einsum("ij,ij->j", chunk, chunk)
    return total**2 / squares.clip(1e-300)


def _squared_weights(fits: Fits, gradient: Matrix) -> Callable[[slice], Matrix]:
    """The square of the weight that each estimate puts on each row's outcome."""
    assert isinstance(fits, LinearFits)
    loading, system = fits.loading(gradient)[0], fits.system
    loading = loading / np.abs(loading).max(axis=1, keepdims=True).clip(1e-300)
    weights = system.rows.product(system.to_moments[:, : loading.shape[1]] @ loading.T)
    return lambda rows: weights[rows] ** 2


def _slopes(fits: Fits, gradient: Matrix) -> Callable[[slice], Matrix]:
    """Without an outcome: each row's part in the slope of the estimating equation."""
    by_row = fits.moments.slopes_at(fits.params[0])
    assert by_row is not None
    moves = gradient @ fits.variance(np.eye(gradient.shape[1]))[0]
    moves /= (moves * gradient).sum(axis=1, keepdims=True)
    slopes = by_row(moves, fits.loading(gradient)[0])
    return lambda rows: slopes[rows]
