"""Coverage of 95% bias-aware intervals in linear IV at n = 400, at the worst bias of each norm.

Usage: python tests/studies/bias_aware.py
"""

from dataclasses import dataclass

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


def intervals(data):
    """Under each norm, and again with the errors' true variance in place of its estimate."""
    y, X = data["y"].to_numpy(), np.column_stack([np.ones(NOBS), data["x"]])
    Z = np.column_stack([np.ones(NOBS), *(data[f"z{j}"] for j in range(1, 5))])
    model, gram = gs.FMSC(y, X, Z[:, :2], suspect={"Suspects": Z[:, 2:]}), Z.T @ Z / NOBS
    found = {
        f"norm {p}": model.bias_aware([0, 1], EFFECT * 3 ** (1 / float(p)), norm=p, scale="direct")
        for p in (1, 2, "inf")
    }
    variance = 1 + 3 * EFFECT**2
    known = gs.FMSC.from_summary(Z.T @ y / NOBS, -Z.T @ X / NOBS, variance * gram, NOBS, [0, 0])
    found["norm inf, known variance"] = known.bias_aware([0, 1], EFFECT, directions=gram[:, 2:])
    return {name: Estimate(own.estimate, own.lower, own.upper) for name, own in found.items()}


if __name__ == "__main__":
    study = run([DirectEffects(0.5), DirectEffects(-0.5)], {"bias-aware": intervals}, reps=2000)
    print(study[study["statistic"] == "coverage"].round(4).to_string())
