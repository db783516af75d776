"""Coverage of 95% bias-aware intervals in linear IV at n = 400, at the worst bias of each norm.

Usage: python tests/studies/bias_aware.py
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

import gmmselect as gs
from gmmselect.simulation import Design, Estimate, run
from gmmselect.simulation.designs import frame

NOBS, EFFECT = 400, 0.05


@dataclass(frozen=True)
class DirectEffects(Design):
    """One valid instrument and three alike suspects, whose equal effects are the worst case."""

    endogeneity: float
    truth = 1.0

    def draw(self, seed=0):
        *z, e, v = np.random.default_rng(seed).normal(size=(6, NOBS))
        x = sum(z) / 2 + v + self.endogeneity * e
        return frame(x + EFFECT * sum(z[1:]) + e, x, z)


def interval(norm, data):
    model = gs.FMSC.from_formula("y ~ [x ~ z1 + suspect(z2 + z3 + z4)]", data)
    found = model.bias_aware("x", EFFECT * 3 ** (1 / float(norm)), norm=norm, scale="direct")
    return Estimate(found.estimate, found.lower, found.upper)


if __name__ == "__main__":
    methods = {f"norm {norm}": partial(interval, norm) for norm in (1, 2, "inf")}
    study = run([DirectEffects(0.5), DirectEffects(-0.5)], methods, reps=500)
    print(study[study["statistic"] == "coverage"].round(3).to_string())
