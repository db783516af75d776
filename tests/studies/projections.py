"""Coverage of 95% sets for local projections that are fitted as one system.

Usage: python tests/studies/projections.py [--reps 1000]
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))
from support.projections import Projections

DESIGNS = {
    "OLS": Projections(),
    "OLS, a burst of shocks": Projections(burst=4),
    "Strong instrument": Projections(instrumented=True),
}
STEP = np.eye(8)
TARGETS = {"Horizon 8": STEP[7], "Mean of 1 to 8": STEP.mean(axis=0), "8 less 4": STEP[7] - STEP[3]}


def one_sample(design, seed):
    results = design.fit(seed)
    return [own for weights in TARGETS.values() for own in design.covers(results, weights)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=1000)
    reps = parser.parse_args().reps
    warnings.simplefilter("ignore")
    print("| Design |", " | ".join(TARGETS), "|")
    for name, design in DESIGNS.items():
        covered = 100 * np.mean([one_sample(design, seed) for seed in range(reps)], axis=0)
        cells = [f"{ours:.1f} ({plain:.1f})" for ours, plain in np.reshape(covered, (-1, 2))]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)
