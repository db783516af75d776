"""Designs for the robust tests: a baseline of any strength, and a suspect of any bias."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import gmmselect as gs

TRUTH = 0.5


@dataclass(frozen=True)
class WeakBaseline:
    """Three baseline instruments with an expected first-stage F of 1 + `strength`, and a strong
    suspect s that holds `bias` times the error u. The two errors correlate by 0.8.

    With clusters, three tenths of each variable's variance is common to its cluster. `endogenous=2`
    adds a regressor x2, with a strong instrument z4.
    """

    nobs: int = 200
    strength: float = 10.0
    bias: float = 0.0
    heteroskedastic: bool = False
    clusters: int = 0
    #: The largest cluster's size, over the smallest's.
    imbalance: float = 1.0
    endogenous: int = 1

    def arrays(self, rng):
        n, variables, spread = self.nobs, rng.standard_normal((9, self.nobs)), 1.0
        group = np.arange(n)
        if self.clusters:
            ends = np.geomspace(1, self.imbalance, self.clusters).cumsum()
            group = np.searchsorted(ends / ends[-1], (group + 0.5) / n)
            common = rng.standard_normal((9, self.clusters))[:, group]
            variables = np.sqrt(0.7) * variables + np.sqrt(0.3) * common
            spread = 1 + 0.09 * (np.bincount(group)[group].mean() - 1)
        z, (s, w, u, v, v2) = variables[:4], variables[4:]
        if self.heteroskedastic:
            u, v = (error * np.sqrt((1 + z[0] ** 2) / 2) for error in (u, v))
        x = np.sqrt(self.strength * spread / n) * z[:3].sum(axis=0) + 0.5 * s + 0.3 * w
        x += np.sqrt(0.75) * (0.92 * u + 0.39 * v)
        y = 1 + TRUTH * x + w + u
        columns = {"x": x, "w": w, "s": s + self.bias * u, "u": u, "group": group}
        columns |= {"z1": z[0], "z2": z[1], "z3": z[2]}
        if self.endogenous == 2:
            columns |= {"z4": z[3], "x2": 0.5 * z[3] + 0.2 * z[0] + 0.5 * u + v2}
            y = y - columns["x2"]
        return columns | {"y": y}

    def fit(self, seed, **options):
        """FMSC on one data set."""
        data = pd.DataFrame(self.arrays(np.random.default_rng(seed)))
        bracket = "x + x2 ~ z4 + " if self.endogenous == 2 else "x ~ "
        model = gs.FMSC.from_formula(f"y ~ w + [{bracket}z1 + z2 + z3 + suspect(s)]", data)
        if self.clusters:
            options = {"cov_type": "cluster", "cov_kwds": {"groups": "group"}} | options
        return model.fit(target="x", **options)


def exponential_model(seed, nobs=1000, strength=10.0, bias=0.0):
    """FMSC for y = exp(a + bx)·error, with `WeakBaseline`'s x and instruments, and b in [−2, 3]."""
    data = WeakBaseline(nobs, strength, bias).arrays(np.random.default_rng(seed))
    z = np.column_stack([np.ones(nobs), *(data[name] for name in ("z1", "z2", "z3", "s"))])
    x = data["x"]
    y = np.exp(0.2 + TRUTH * x + 0.3 * data["u"] - 0.045)

    def moments(params):
        return z * (y * np.exp(-params[0] - params[1] * x) - 1)[:, None]

    start, bounds = {"a": 0.2, "b": 0.7}, [(None, None), (-2, 3)]
    return gs.FMSC.from_moments(moments, start, suspect={"s": [4]}, bounds=bounds)
