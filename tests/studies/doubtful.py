"""GFIC against the simulated MSE, the intervals after it, and dropping against controlling.

Usage: python tests/studies/doubtful.py {gfic,coverage,controls,oracle} [replications]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import gmmselect as gs

sys.path.append(str(Path(__file__).parents[1]))
from support.doubtful import LOCAL, TEN, direct_effects, locally_wrong

NOBS = 2000


def gfic(reps=2000):
    """By candidate, mean GFIC and n times the mean squared error, with δ = 3 and τ = 2."""
    for left_out in ("drop", "control"):
        tables = [
            gs.FMSC.from_formula(LOCAL, locally_wrong(NOBS, 3, 2, seed), left_out=left_out)
            .fit()
            .candidates
            for seed in range(reps)
        ]
        scores = pd.DataFrame([table["fmsc"] for table in tables])
        losses = NOBS * (pd.DataFrame([table["estimate"] for table in tables]) - 1) ** 2
        gaps = pd.DataFrame(scores.to_numpy() - losses.to_numpy(), columns=scores.columns)
        found = {"GFIC": scores.mean(), "n·MSE": losses.mean(), "error of the gap": gaps.sem()}
        print(left_out, pd.DataFrame(found).round(2), sep="\n")


def coverage(reps=300):
    """Of 95% intervals after GFIC."""
    for delta, tau in [(3, 2), (6, -4)]:
        covers = []
        for seed in range(reps):
            results = gs.FMSC.from_formula(
                LOCAL, locally_wrong(NOBS, delta, tau, seed), left_out="drop"
            ).fit(inference="conventional")
            ends = [
                results.post_selection_conf_int(method=method, draws=1000).loc["x"]
                for method in ("naive", "two-step")
            ]
            covers.append([lower <= 1 <= upper for lower, upper in ends])
        naive, two_step = np.mean(covers, axis=0)
        print(f"δ = {delta}, τ = {tau}: naive {naive:.1%}, two-step {two_step:.1%}")


def controls(reps=1000):
    """BIC among ten correlated instruments, of which two, or none, affect the outcome."""
    for left_out, effect in [("control", 0.2), ("drop", 0.2), ("drop", 0)]:
        rows = []
        for seed in range(reps):
            data = direct_effects(seed=seed, effect=effect)
            results = gs.MomentSelection.from_formula(TEN, data, left_out=left_out).fit(
                inference="conventional"
            )
            lower, upper = results.conf_int().loc["x"]
            rows.append([results.params["x"], lower <= 1 <= upper])
        (mean, covered), error = np.mean(rows, 0), np.std(rows, 0)[0] / np.sqrt(reps)
        print(f"{left_out}, effect {effect}: mean {mean:.4f} ({error:.4f}), coverage {covered:.1%}")


def oracle(reps=1000):
    """The same data, fitted by somebody who knows which two instruments are controls."""
    formula = "y ~ z1 + z2 + " + TEN.removeprefix("y ~ ").replace("z1 + z2 + ", "")
    models = (gs.LinearIV.from_formula(formula, direct_effects(seed=s)) for s in range(reps))
    fits = (model.fit(estimator="gmm") for model in models)
    errors, bse = np.transpose([(fit.params["x"] - 1, fit.bse["x"]) for fit in fits])
    print(
        f"mean {1 + errors.mean():.4f} ({errors.std() / np.sqrt(reps):.4f}), "
        f"coverage {np.mean(np.abs(errors) < 1.96 * bse):.1%}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GmmSelectWarning)
    studies = {study.__name__: study for study in (gfic, coverage, controls, oracle)}
    studies[sys.argv[1]](*map(int, sys.argv[2:]))
