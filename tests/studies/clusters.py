"""Coverage of 95% post-selection intervals with few clusters.

Usage: python tests/studies/clusters.py [--reps 1000]
"""

import argparse
import functools
from dataclasses import dataclass

import numpy as np

import gmmselect as gs
from gmmselect.simulation import Design, Estimate, run
from gmmselect.simulation.designs import frame


@dataclass(frozen=True)
class Clustered(Design):
    """Twenty rows a cluster; half of each variable's variance is common to its cluster.

    z1 and z2 are valid. The others share a correlation with the error that is `bias` standard
    errors long.
    """

    clusters: int
    suspects: int
    bias: float
    truth = 0.5

    @property
    def formula(self):
        suspects = " + ".join(f"z{j + 3}" for j in range(self.suspects))
        return f"y ~ [x ~ z1 + z2 + suspect({suspects}, name='S')]"

    def draw(self, seed=0):
        rng, group = np.random.default_rng(seed), np.repeat(np.arange(self.clusters), 20)
        shape = (self.suspects + 4, self.clusters)
        variables = rng.normal(size=shape)[:, group] + rng.normal(size=(shape[0], len(group)))
        z, (error, v) = np.split(variables / np.sqrt(2), [-2])
        suspect = z[2:].sum(axis=0) / np.sqrt(self.suspects)
        x = (z[0] + z[1]) / 2 + suspect + (v + error) / np.sqrt(2)
        error = error + self.bias * np.sqrt((1 + 19 / 4) / len(group)) * suspect
        return frame(self.truth * x + error, x, z, group=group)


def intervals(formula, data):
    model = gs.FMSC.from_formula(formula, data)
    results = model.fit(
        cov_type="cluster", cov_kwds={"groups": "group"}, use_t=True, inference="conventional"
    )
    honest = results.post_selection_conf_int(
        method="two-step", draws=512, seed=int(abs(data["y"].iloc[0]) * 1e9)
    )
    return {
        "naive": results,
        "two-step": Estimate(results.target_estimate, *honest.loc["x"]),
        "baseline": results.candidate("Baseline"),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reps", type=int, default=1000)
    parser.add_argument("--clusters", type=int, nargs="+", default=[30, 50, 100])
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    for suspects in (1, 5):
        designs = {
            (g, bias): Clustered(g, suspects, bias) for g in options.clusters for bias in (0, 2, 4)
        }
        estimator = functools.partial(intervals, Clustered(1, suspects, 0).formula)
        study = run(designs, {"FMSC": estimator}, options.reps, n_jobs=options.jobs)
        coverage = study[study["statistic"] == "coverage"]
        table = 100 * coverage.pivot(index="design", columns="estimator", values="value")
        print(
            f"\nSuspect moments: {suspects}\n{table.rename_axis('clusters, bias').round(1)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
