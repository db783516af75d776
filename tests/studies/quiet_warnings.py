"""How often the warnings about strength and validity fire on valid, strong designs.

Also how often a 5% J test rejects there.

Usage: python tests/studies/quiet_warnings.py [--reps 1000] [--only warnings|j]
"""

import argparse
import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

import gmmselect as gs

#: Each warning, and the words that mark it.
MARKS = {
    "weak": "weak",
    "baseline": "baseline is rejected",
    "choice": "chosen set is rejected",
    "empty set": "no moments at all",
    "negative variance": "negative variance",
}


@dataclass(frozen=True)
class Clean:
    """Valid, strong instruments. With `clusters`, half of every variance is common to a cluster.

    `largest` is the share of the rows in the first cluster, `periods` adds a second way of
    clustering, and `persistence` makes every variable an AR(1).
    """

    rows: int
    instruments: int
    cov_type: str = "HC0"
    clusters: int = 0
    largest: float = 0.0
    periods: int = 0
    persistence: float = 0.0

    def draw(self, seed):
        rng, rows = np.random.default_rng(seed), np.arange(self.rows)
        values = rng.normal(size=(self.rows, self.instruments + 2))
        group = np.where(rows < self.largest * self.rows, 0, rows % max(self.clusters, 1))
        period = rows // max(self.clusters, 1) % max(self.periods, 1)
        for codes, count in ((group, self.clusters), (period, self.periods)):
            if count:
                values += rng.normal(size=(count, values.shape[1]))[codes]
        if self.persistence:
            for t in rows[1:]:
                values[t] += self.persistence * values[t - 1]
        z, error, v = values[:, 2:], values[:, 0], values[:, 1]
        if self.cov_type != "nonrobust":
            error = error * np.sqrt(0.5 + 0.5 * z[:, 0] ** 2 / z[:, 0].var())
        x = 2 * z.sum(axis=1) + v + error / 2
        return pd.DataFrame(z).add_prefix("z").assign(x=x, y=x + error, g=group, t=period)

    @property
    def formula(self):
        names = [f"z{j}" for j in range(self.instruments)]
        half = max(self.instruments - 2, 2)
        baseline, suspects = " + ".join(names[:half]), " + ".join(names[half:])
        return f"y ~ [x ~ {baseline} + suspect({suspects}, each=True)]"

    @property
    def options(self):
        if self.cov_type == "HAC":
            return {"cov_type": "HAC", "cov_kwds": {"time": np.arange(self.rows)}}
        if not self.clusters:
            return {"cov_type": self.cov_type}
        groups = ["g", "t"] if self.periods else "g"
        return {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


DESIGNS = {
    "500 rows, 4 instruments": Clean(500, 4),
    "the same, nonrobust": Clean(500, 4, "nonrobust"),
    "200 rows, 20 instruments": Clean(200, 20),
    "26 clusters, 10 instruments": Clean(260, 10, clusters=26),
    "60 unequal clusters, 4 instruments": Clean(1200, 4, clusters=60, largest=0.15),
    "40 by 30 clusters, 4 instruments": Clean(1200, 4, clusters=40, periods=30),
    "HAC, AR(1) of 0.5, 4 instruments": Clean(300, 4, "HAC", persistence=0.5),
}
METHODS = (gs.FMSC, gs.MomentSelection, gs.DonaldNewey)


def warning_rates(design, reps, methods=METHODS):
    """The share of fits in which each warning fires."""
    fired = Counter(dict.fromkeys(MARKS, 0))
    for seed in range(reps):
        data = design.draw(seed)
        for method in methods:
            with warnings.catch_warnings(record=True) as seen:
                warnings.simplefilter("always")
                method.from_formula(design.formula, data).fit(**design.options)
            said = " ".join(str(warning.message) for warning in seen)
            fired.update(name for name, mark in MARKS.items() if mark in said)
    return {name: count / (reps * len(methods)) for name, count in fired.items()}


def j_rejections(clusters, instruments, reps):
    """The share of samples in which a 5% J test rejects valid instruments."""
    design, rejected = Clean(10 * clusters, instruments, "nonrobust", clusters), 0
    for seed in range(reps):
        data = design.draw(seed)
        model = gs.LinearIV(data["y"], data[["x"]], data.filter(like="z"))
        rejected += model.fit(cov_type="cluster", cov_kwds={"groups": data["g"]}).jpvalue < 0.05
    return rejected / reps


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reps", type=int, default=1000)
    parser.add_argument("--only", choices=["warnings", "j"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", gs.GmmSelectWarning)
    if options.only in (None, "warnings"):
        print("Percent of fits warned:", *MARKS, sep=" | ")
        for name, design in DESIGNS.items():
            rates = warning_rates(design, options.reps).values()
            print(name, *(f"{100 * rate:.2f}" for rate in rates), sep=" | ", flush=True)
    if options.only in (None, "j"):
        for clusters, instruments in [(20, 3), (26, 10), (50, 10), (140, 35)]:
            rate = j_rejections(clusters, instruments, options.reps)
            print(f"J, {clusters} clusters, {instruments} instruments: {rate:.1%}", flush=True)


if __name__ == "__main__":
    main()
