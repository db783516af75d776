"""Moment functions whose parameters may be weakly identified."""

import numpy as np

import gmmselect as gs

EULER = {"delta": 0.97, "gamma": 1.3}
POISSON = {"const": 0.2, "x": 0.5}


def euler(seed, nobs=200, persistence=0.1):
    """δ·R·G^(−γ) − 1 has mean zero given the last growth G and return R.

    Log growth is an AR(1), and its `persistence` is all that identifies γ. The return's surprise
    correlates with growth's by 0.6.
    """
    rng, (delta, gamma) = np.random.default_rng(seed), EULER.values()
    shock, other = rng.standard_normal((2, nobs + 1))
    growth = 0.03 * shock
    for t in range(1, nobs + 1):
        growth[t] += persistence * growth[t - 1]
    growth += 0.02
    surprise = 0.05 * (0.6 * shock + 0.8 * other) - gamma * 0.03 * shock
    spread = (0.03 - gamma * 0.03) ** 2 + 0.04**2
    returns = gamma * growth - np.log(delta) + surprise - spread / 2
    g, r = np.exp(growth), np.exp(returns)
    z = np.column_stack([np.ones(nobs), g[:-1], r[:-1]])

    def moments(params):
        return z * (params[0] * r[1:] * g[1:] ** -params[1] - 1)[:, None]

    return gs.GMM.from_moments(moments, {"delta": 1.0, "gamma": 1.0})


def poisson(seed, nobs=500, strength=2.0, second=None):
    """Counts with mean exp(0.2 + 0.5x + error), and three instruments with an expected F of
    1 + `strength`. `second` is the strength for another endogenous regressor, of no effect."""
    rng = np.random.default_rng(seed)
    z, (u, v, w) = rng.standard_normal((nobs, 3)), rng.standard_normal((3, nobs))
    columns = [np.ones(nobs), np.sqrt(strength / nobs) * z.sum(axis=1) + 0.8 * u + 0.6 * v]
    if second is not None:
        columns.append(np.sqrt(1.5 * second / nobs) * (z[:, 0] - z[:, 1]) - 0.6 * u + 0.8 * w)
    x, z = np.column_stack(columns), np.column_stack([np.ones(nobs), z])
    y = rng.poisson(np.exp(x[:, :2] @ list(POISSON.values()) + 0.5 * u - 0.125))

    def moments(params):
        return z * (y * np.exp(-x @ params) - 1)[:, None]

    return gs.GMM.from_moments(moments, dict.fromkeys([*POISSON, "x2"][: len(columns)], 0.1))
