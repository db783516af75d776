"""Armstrong and Kolesár's (2021) problem as it is stated, for a general-purpose optimiser."""

import numpy as np
from scipy import optimize, stats
from scipy.linalg import null_space

DUAL = {1: np.inf, 2: 2, "inf": 1}


def random_summary(seed, moments=7, params=2, doubted=4, nobs=500):
    """Mean moments, their derivative and covariance, and directions of bias."""
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(moments, 2 * moments)) / np.sqrt(2 * moments)
    means = root @ rng.normal(size=2 * moments) / np.sqrt(nobs)
    directions = rng.normal(size=(moments, doubted))
    return means, rng.normal(size=(moments, params)), root @ root.T, nobs, directions


def reach(bias, error, alpha=0.05):
    """Half the interval's length."""
    return error * stats.foldnorm.ppf(1 - alpha, bias / error)


def shortest(jacobian, cov, nobs, gradient, directions, norm, alpha=0.05):
    """The least half-length over all k with G'k = −H, with a slack for each |B'k|."""
    start, free = -np.linalg.pinv(jacobian.T) @ gradient, null_space(jacobian.T)
    size = free.shape[1]

    def weights(x):
        return start + free @ x[:size]

    def length(x, ceilings):
        bias = np.linalg.norm(ceilings, DUAL[norm])
        return reach(bias, np.sqrt(weights(x) @ cov @ weights(x) / nobs), alpha)

    def slack(x):
        return np.append(x[size:] - weights(x) @ directions, x[size:] + weights(x) @ directions)

    ceilings = np.abs(start @ directions)
    found = optimize.minimize(
        lambda x: length(x, x[size:]),
        np.append(np.zeros(size), ceilings.max() if norm == 1 else ceilings),
        method="SLSQP",
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return length(found.x, weights(found.x) @ directions)
