"""The focused moment selection criterion (DiTraglia 2016), on the scale of n·MSE."""

import numpy as np

from gmmselect.arrays import Matrix, Stack


def bias_variance(loading: Stack, tau_cov: Matrix) -> Matrix:
    """The variance of each estimated bias, loading·τ̂.

    `loading` is candidates × targets × suspect moments.
    """
    flat = loading.reshape(len(loading) * loading.shape[1], loading.shape[2])
    return np.einsum("sq,sq->s", flat @ tau_cov, flat).reshape(loading.shape[:2])


def squared_bias(bias: Matrix, its_variance: Matrix) -> Matrix:
    """Unbiased estimate of a squared bias from an estimate of the bias (eq. 1). May be negative."""
    return bias**2 - its_variance


def fmsc(squares: Stack, variance: Matrix, positive_part: bool, each_target: bool) -> Matrix:
    """Squared bias plus variance, summed over the targets on the second axis of `squares`.

    The positive part truncates `each_target`'s squared bias at zero, or else their sum.
    """
    if positive_part and each_target:
        squares = np.maximum(squares, 0)
    total = squares[:, 0] if squares.shape[1] == 1 else squares.sum(axis=1)
    return (np.maximum(total, 0) if positive_part and not each_target else total) + variance


def shrunk_tau(standardised: Matrix) -> Matrix:
    """τ̂·√max(0, 1 − q/τ̂'V⁻¹τ̂), for columns V^(−1/2)·τ̂: with q = 1, the bias of eq. 13."""
    size = np.einsum("qn,qn->n", standardised, standardised)
    return standardised * np.sqrt(1 - len(standardised) / np.maximum(size, len(standardised)))
