"""Coverage of 95% sensitivity intervals when every correlation sits on its bound of 1/√n.

Usage: python tests/studies/sensitivity.py
"""

from dataclasses import dataclass

import numpy as np

import gmmselect as gs
from gmmselect.simulation import Design, Estimate, run
from gmmselect.simulation.designs import frame


@dataclass(frozen=True)
class OnTheBounds(Design):
    """Three suspect instruments and no baseline; `endogeneity` is x's loading on the error."""

    nobs: int
    endogeneity: float
    truth = 1.0

    def draw(self, seed=0):
        *z, e, v = np.random.default_rng(seed).normal(size=(5, self.nobs))
        x = sum(z) + v + self.endogeneity * e
        return frame(x + sum(z) / np.sqrt(self.nobs) + np.sqrt(1 - 3 / self.nobs) * e, x, z)


def interval(data):
    model = gs.FMSC.from_formula("y ~ [x ~ suspect(z1 + z2 + z3)]", data)
    return Estimate(
        *model.sensitivity("x", len(data) ** -0.5).iloc[0][["estimate", "lower", "upper"]]
    )


if __name__ == "__main__":
    designs = [OnTheBounds(n, loading) for n in (400, 2500, 20_000) for loading in (-0.5, 0.5)]
    study = run(designs, {"sensitivity": interval}, reps=4000, n_jobs=-1)
    print(study.loc[study["statistic"] == "coverage", ["design", "value", "mc_error"]].round(3))
