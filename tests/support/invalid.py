"""Designs in which some instruments affect the outcome directly."""

import numpy as np
import pandas as pd


def names(count):
    return [f"z{j}" for j in range(1, count + 1)]


def formula(count, regressors="x"):
    return f"y ~ [{regressors} ~ {' + '.join(names(count))}]"


def ten_instruments(seed, effects=(0.2, 0.2), nobs=5000, clusters=None):
    """Correlated at 0.3, with a true coefficient of 1. The first few have direct `effects`.

    With `clusters`, half the variance of each instrument and error is shared within one.
    """
    rng = np.random.default_rng(seed)
    shocks, groups = rng.normal(size=(nobs, 13)), np.arange(nobs) % (clusters or nobs)
    if clusters:
        shocks = (shocks + rng.normal(size=(clusters, 13))[groups]) / np.sqrt(2)
    z, (u, v) = np.sqrt(0.7) * shocks[:, :10] + np.sqrt(0.3) * shocks[:, 10:11], shocks[:, 11:].T
    x = 0.15 * z.sum(axis=1) + 0.5 * u + v
    y = x + z[:, : len(effects)] @ effects + u
    return pd.DataFrame(z, columns=names(10)).assign(x=x, y=y, group=groups)


def hundreds(count=400, invalid=120, nobs=10_000, correlation=0.0, seed=0):
    """The first `invalid` have direct effects of mixed size. Errors are heteroskedastic."""
    rng = np.random.default_rng(seed)
    z = np.sqrt(1 - correlation) * rng.normal(size=(nobs, count))
    z += np.sqrt(correlation) * rng.normal(size=(nobs, 1))
    u = rng.normal(size=nobs) * np.sqrt(0.5 + 0.5 * z[:, -1] ** 2)
    x = z @ rng.uniform(0.1, 0.3, count) + 0.5 * u + rng.normal(size=nobs)
    y = x + z[:, :invalid] @ rng.uniform(0.15, 0.4, invalid) + u
    return pd.DataFrame(z, columns=names(count)).assign(x=x, y=y)


def varied(seed, counts=(12, 12, 12, 13, 13, 13, 14, 14, 15, 16)):
    """A formula, its data and the arguments of `fit`, all drawn at random.

    Up to 60% of the instruments are invalid, from slightly to plainly, and may agree with each
    other. Strength, correlation, blocks, regressors, covariance and criterion vary too.
    """
    rng = np.random.default_rng(seed)
    count, nobs = rng.choice(counts), rng.choice([300, 1000, 3000])
    n_endog, correlation = rng.choice([1, 1, 2]), rng.choice([0, 0.3, 0.6])
    z = np.sqrt(1 - correlation) * rng.normal(size=(nobs, count))
    z += np.sqrt(correlation) * rng.normal(size=(nobs, 1))
    groups, w = np.arange(nobs) % 150, rng.normal(size=nobs)
    u = rng.normal(size=nobs) * np.sqrt(0.5 + 0.5 * z[:, 0] ** 2) + rng.normal(0, 0.3, 150)[groups]
    slopes = rng.choice([0.15, 0.4]) * rng.uniform(0.2, 1.5, (count, n_endog))
    x = z @ slopes + (0.5 * u + w)[:, None] + rng.normal(size=(nobs, n_endog))
    effects = [slopes[:, 0], rng.uniform(0.1, 0.4, count), rng.normal(0, 0.3, count)]
    direct = effects[rng.integers(3)] * rng.choice([0.3, 1])
    direct[rng.permutation(count)[rng.integers(0.6 * count + 1) :]] = 0
    regressors = [f"x{j}" for j in range(1, n_endog + 1)]
    data = pd.DataFrame(np.hstack([z, x]), columns=names(count) + regressors)
    data = data.assign(y=x.sum(axis=1) + w + z @ direct + u, w=w, group=groups)
    terms = names(count)
    if rng.random() < 0.25:
        pairs = [f"suspect({a} + {b})" for a, b in (terms[1:3], terms[3:5])]
        terms = [terms[0], *pairs, f"suspect({' + '.join(terms[5:])}, each=True)"]
    options = {"criterion": str(rng.choice(["bic", "bic", "hqic", "aic"]))}
    options["cov_type"] = str(rng.choice(["HC0", "HC0", "nonrobust", "cluster", "HAC"]))
    options["cov_kwds"] = {
        "cluster": {"groups": "group"},
        "HAC": {"maxlags": 2, "time": np.arange(nobs)},
    }.get(options["cov_type"])
    return f"y ~ w + [{' + '.join(regressors)} ~ {' + '.join(terms)}]", data, options
