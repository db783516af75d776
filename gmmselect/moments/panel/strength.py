"""A panel's effective F, without the stack of parameters × units × moments."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from gmmselect.arrays import Integers, Matrix, Stack, Vector
from gmmselect.moments.effective_f import net_of_others, signal_to_noise
from gmmselect.moments.panel.instruments import InstrumentMatrix
from gmmselect.moments.panel.unit_sums import UnitSums


def panel_strength(sums: UnitSums, columns: Integers, regressors: Stack, lower: Matrix) -> Vector:
    """`effective_strength` of `regressors` × equations × units, on the instruments `columns`.

    `lower` is the Cholesky factor of their Ω. A regressor's noise is the variance of its whitened
    moments in every direction, less that in the directions of the other regressors.
    """
    instruments, nobs = sums.equations.instruments, sums.covariance.nobs
    whitener = np.zeros((len(columns), instruments.width))
    whitener[:, columns] = solve_triangular(lower, np.eye(len(lower)), lower=True)
    slopes = whitener @ instruments.cross(regressors).T / np.sqrt(nobs)
    directions = net_of_others(slopes)
    series, net = np.tensordot(directions, regressors, 1), slopes @ directions.T
    signal = np.sum(net**2, axis=0)

    def squares(by_unit: Matrix) -> Vector:
        return np.einsum("nj,nj->j", by_unit, sums.pooled(by_unit))

    # Summing by pairs of equations costs the same for any number of regressors.
    cells = sum(map(len, instruments.columns))
    if sums.is_by_unit and cells**2 < len(series) * instruments.width**2:
        noise = _squares_by_equation(instruments, whitener.T @ whitener, series)
        noise -= sums.center * signal
    else:
        noise = np.array([squares((whitener @ instruments.scores(own)).T).sum() for own in series])

    # The others' directions are those of all the regressors, but for each one's own.
    basis, own = np.linalg.qr(slopes)[0], np.zeros((nobs, len(series)))
    shares = basis.T @ net / np.sqrt(signal).clip(1e-300)
    for weights, share in zip(basis.T @ whitener, shares, strict=True):
        along = np.einsum("tn,jtn->jn", instruments.times(weights), series).T
        noise -= squares(along)
        own += along * share
    return signal_to_noise(signal, (noise + squares(own)) / nobs)


def _squares_by_equation(instruments: InstrumentMatrix, weight: Matrix, series: Stack) -> Vector:
    """Σ x_i'Z_i·A·Z_i'x_i over units, for each of `series` x and the `weight` A."""
    total = np.zeros(len(series))
    equations = list(instruments.by_equation())
    for place, (t, columns, values) in enumerate(equations):
        rows, kernel = weight[columns], np.zeros((t + 1, series.shape[2]))
        for s, others, earlier in equations[: place + 1]:
            kernel[s] = np.einsum("jn,jn->n", rows[:, others].T @ values, earlier)
        kernel[:t] *= 2
        total += (np.einsum("sn,jsn->jn", kernel, series[:, : t + 1]) * series[:, t]).sum(axis=1)
    return total
