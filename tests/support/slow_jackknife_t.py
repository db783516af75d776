"""The jackknife t, by deleting each piece in turn, with n × n matrices."""

import numpy as np
from scipy import stats
from scipy.linalg import orth


def projection(columns):
    basis = orth(columns)
    return basis @ basis.T


def left_out_first_stage(x, z, w, pieces):
    """M_W·L·x and L, for L = P − D·M_X."""
    full, on_controls = projection(np.hstack([z, w])), projection(w)
    p, rest = full - on_controls, np.eye(len(x)) - full
    within = pieces[:, None] == pieces
    weights = p - (p * within) @ np.linalg.pinv(rest * within, 1e-9) @ rest
    return (weights - on_controls @ weights) @ x, weights


def pvalue(y, x, z, w, pieces, gradient, value, errors=None):
    """Of gradient·(b, controls' coefficients) = value. `errors` is the working covariance Σ.

    `w` may have more columns than `gradient` reads, as dummies for absorbed effects.
    """
    p, nobs = x.shape[1], len(y)
    instruments, leave_out = (z, None) if z.shape[1] == p else left_out_first_stage(x, z, w, pieces)
    regressors, exogenous = np.hstack([x, w]), np.hstack([instruments, w])
    loading = np.linalg.pinv(projection(exogenous) @ regressors, 1e-10)
    a = gradient @ loading[: len(gradient)]
    distance = value - a @ y
    b = loading[:p] @ y + loading[:p] @ a / (a @ a) * distance

    # The target is this combination of the coefficients of the regression on `exogenous`.
    combination = a @ exogenous
    changes = np.array(
        [
            a - combination @ np.linalg.pinv(exogenous * (pieces != piece)[:, None], 1e-10)
            for piece in np.unique(pieces)
        ]
    )
    k = changes @ changes.T
    scale = a @ a / k.trace()
    if errors is not None:
        scale = max(scale, a @ errors @ a / (changes @ errors @ changes.T).trace())
    variance = scale * np.sum((changes @ (y - x @ b)) ** 2)
    if leave_out is not None:
        rest = np.eye(nobs) - projection(exogenous)
        noise = rest @ x @ np.linalg.pinv(instruments) @ a
        terms = noise * (leave_out.T @ rest @ (y - x @ b))
        variance += np.sum(np.bincount(pieces, terms) ** 2)
    return 2 * stats.t.sf(abs(distance) / np.sqrt(variance), k.trace() ** 2 / np.sum(k**2))
