"""Coverage of the 95% AR, CLR and guided sets, and the guided set's length.

Usage: PYTHONPATH=tests python tests/studies/robust.py [PART ...] [--reps 2000]

A set covers when its test accepts the truth. In the grid, the columns none, local and gross are
the guided set's, by the suspect's bias.
"""

import argparse
import itertools
import warnings
import zlib

import numpy as np
import pandas as pd
from support.robust_coverage import biases, function_pvalues, linear_pvalues, pvalues_by_bias
from support.weak_designs import WeakBaseline

import gmmselect as gs
from gmmselect.simulation import ChoosingIVs

ERRORS = {
    "plain": {},
    "heteroskedastic": {"heteroskedastic": True},
    "30 clusters": {"clusters": 30},
}
STRENGTHS = (0, 1, 9, 99)


def seeds(label, reps):
    """Each cell has samples of its own."""
    return range(first := zlib.crc32(str(label).encode()) << 20, first + reps)


def report(label, pvalues):
    cells = "  ".join(
        f"{name} {100 * share:.2f}" for name, share in (pvalues > 0.05).mean().items()
    )
    print(f"{label!s:45} {cells}  ({len(pvalues)} samples)", flush=True)


def grid(reps):
    for nobs, errors, strength in itertools.product((100, 1000), ERRORS, STRENGTHS):
        label = f"N {nobs}, {errors}, F {1 + strength}"
        design = WeakBaseline(nobs, strength, **ERRORS[errors])
        report(label, pvalues_by_bias(design, seeds(label, reps)))


def wald(reps):
    label = "N 100, 30 clusters, F 2"
    design = WeakBaseline(100, 1, clusters=30)
    report(label, linear_pvalues(design, seeds(label, reps), wald=True))


def bootstrap(reps):
    """Fifteen clusters, equal or with the largest ten times the smallest; 199 draws."""
    for imbalance, strength, bias in ((10, 1, "gross"), (10, 99, "none"), (1, 9, "local")):
        label = f"imbalance {imbalance}, F {1 + strength}, bias {bias}"
        design = WeakBaseline(300, strength, biases(300)[bias], clusters=15, imbalance=imbalance)
        report(label, linear_pvalues(design, seeds(label, reps), bootstrap=199))


def two_regressors(reps):
    for strength, bias in ((1, "gross"), (29, "none")):
        label = f"N 1000, heteroskedastic, F {1 + strength}, bias {bias}"
        design = WeakBaseline(1000, strength, biases(1000)[bias], True, endogenous=2)
        report(label, linear_pvalues(design, seeds(label, reps)))


def function(reps):
    label = "N 1000, exponential, F 5, bias gross"
    report(label, function_pvalues(1000, 4, biases(1000)["gross"], seeds(label, reps)))


def length(reps):
    """DiTraglia's second design with a valid suspect, on a tenth of the replications."""
    design, lengths = ChoosingIVs(1000, gamma=0.6, rho=0.0), []
    for seed in range(reps // 10):
        results = gs.FMSC.from_formula(design.formula, design.draw(seed)).fit(
            inference="conventional"
        )
        row = {name: results.robust_conf_set(method=name).length for name in ("guided", "clr")}
        row["two-step"] = np.ptp(
            results.post_selection_conf_int(method="two-step", seed=seed).to_numpy()
        )
        lengths.append(
            row | {"baseline": np.ptp(results.candidate("Baseline").conf_int().to_numpy())}
        )
    medians = pd.DataFrame(lengths).median()
    print(pd.DataFrame({"median length": medians, "guided over it": medians["guided"] / medians}))


PARTS = {f.__name__: f for f in (grid, wald, bootstrap, two_regressors, function, length)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--reps", type=int, default=2000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", gs.GmmSelectWarning)
    for part in options.parts:
        print(f"\n{part}")
        PARTS[part](options.reps)


if __name__ == "__main__":
    main()
