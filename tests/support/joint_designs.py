"""Samples in which two coefficients, both 1, may be weakly identified."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import gmmselect as gs

TRUTH = {"a": 1.0, "b": 1.0}


def two_weak(seed, nobs=200, k=4, strength=(1, 1, 1), spread=False, clusters=0, memory=0.0):
    """y = 1 + a + b + w + error, with k instruments. A third regressor, c, has no effect.

    Each regressor's expected F is about 1 + its `strength`, and its error correlates with y's.
    Instruments and errors share a cluster's shock, or follow an AR(1) with this `memory`.
    """
    rng = np.random.default_rng(seed)
    draws, group = rng.standard_normal((nobs + 50, k + 5)), np.arange(nobs) % (clusters or nobs)
    draws = lfilter([np.sqrt(1 - memory**2)], [1, -memory], draws, axis=0)[50:]
    if clusters:
        draws = (draws + rng.standard_normal((clusters, k + 5))[group]) / np.sqrt(2)
    z, w, u, v = draws[:, :k], draws[:, k], draws[:, k + 1], draws[:, k + 2 :]
    if spread:
        u = u * np.sqrt((1 + z[:, 0] ** 2) / 2)
    slopes = np.cos(np.pi * np.outer(np.arange(k) + 0.5, range(3)) / k) * [1, 2**0.5, 2**0.5]
    x = z @ slopes * np.sqrt(np.array(strength) / nobs) + np.outer(u, [0.8, -0.6, 0.7]) + 0.6 * v
    data = pd.DataFrame(np.hstack([z, x]), columns=[*(f"z{j}" for j in range(k)), "a", "b", "c"])
    return data.assign(w=w, y=1 + x[:, 0] + x[:, 1] + w + u, group=group, t=np.arange(nobs))


def fitted(data, endogenous="a + b", **options):
    instruments = " + ".join(data.filter(like="z"))
    return gs.LinearIV.from_formula(f"y ~ w + [{endogenous} ~ {instruments}]", data).fit(**options)


def pvalue(seed, endogenous="a + b", cov_type=None, method=None, **design):
    """Of the truth, under the covariance that the design calls for."""
    options = {"cov_type": cov_type}
    if design.get("clusters"):
        options = {"cov_type": "cluster", "cov_kwds": {"groups": "group"}}
    if design.get("memory"):
        options = {"cov_type": "HAC", "cov_kwds": {"time": "t"}}
    return fitted(two_weak(seed, **design), endogenous, **options).robust_test(TRUTH, method).pvalue
