"""Designs in which several restrictions are true. Each gives a fit and the restrictions."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from support.projections import Projections

import gmmselect as gs


def horizons(seed, **design):
    design = Projections(**design)
    return design.fit(seed), ", ".join(f"{name} = {b}" for name, b in design.truth.items())


def regression(seed, q=4, nobs=200, memory=0.0, clusters=0, strength=None, effect=0.0):
    """Correlated regressors w, whose sum has the `effect`. With a `strength`, w0 is endogenous."""
    rng = np.random.default_rng(seed)
    draws = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(q + 4, nobs + 50)))
    draws, group = draws[:, 50:], np.arange(nobs) * clusters // nobs
    if clusters:
        draws = (draws + rng.normal(size=(q + 4, clusters))[:, group]) / np.sqrt(2)
    (common, error, z0, z1), w = draws[:4], draws[4:] + draws[0]
    names = [f"w{j}" for j in range(q)]
    right = " + ".join(names)
    if strength is not None:
        w[0] = strength * (z0 + z1) + 0.6 * draws[4] + 0.8 * error
        right = " + ".join([*names[1:], "[w0 ~ z0 + z1]"])
    y = effect * w.mean(axis=0) + error * np.sqrt((1 + common**2) / 2)
    data = pd.DataFrame(w.T, columns=names).assign(y=y, z0=z0, z1=z1, g=group, t=range(nobs))
    model = gs.LinearIV.from_formula(f"y ~ {right}", data, time="t" if memory else None)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}} if clusters else {}
    return model.fit(**options), ", ".join(f"{name} = 0" for name in names)


def textbook_pvalue(results, restrictions):
    """Wald's, on χ²."""
    from scipy import stats

    names, values = zip(*(own.split(" = ") for own in restrictions.split(", ")), strict=True)
    gaps = results.params[list(names)] - np.array(values, dtype=float)
    statistic = gaps @ np.linalg.solve(results.cov_params(column=list(names)), gaps)
    return stats.chi2.sf(statistic, len(names))
