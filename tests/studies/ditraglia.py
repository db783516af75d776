"""Coverage of post-selection intervals in DiTraglia's (2016) two designs, beside Tables 8-13.

Usage: python tests/studies/ditraglia.py [--nobs 100] [--alpha 0.05 0.1 0.2] [--reps 1000]
"""

import argparse
import functools

import numpy as np
import pandas as pd

import gmmselect as gs
from gmmselect.simulation import ChoosingIVs, Estimate, OLSvsIV, run

SHARES, RHOS = (0.1, 0.2, 0.3, 0.4), (0, 0.1, 0.2, 0.3, 0.4, 0.5)
METHODS = ("naive", "one-step", "two-step")
# Printed coverage at N = 100: a line for each π² or γ², and ρ = 0 … 0.5 for each of METHODS.
PRINTED = {
    (OLSvsIV, 0.05): """
        92 83 56 36 38 55   95 97 97 93 80 72   98 99 99 98 95 90
        91 84 63 56 73 85   95 98 94 88 84 89   97 99 99 98 94 94
        92 85 70 73 88 93   96 96 95 88 91 96   98 98 98 96 95 98
        93 85 76 83 93 94   96 96 92 90 96 95   97 98 97 94 96 98""",
    (OLSvsIV, 0.1): """
        87 73 42 33 41 54   94 93 91 82 73 68   97 97 98 97 92 88
        85 76 50 53 73 83   91 92 87 79 81 88   95 96 95 92 90 92
        86 75 63 71 86 88   93 91 86 82 90 93   95 96 95 91 94 96
        86 74 68 83 89 89   91 90 85 89 92 90   95 95 92 93 95 95""",
    (OLSvsIV, 0.2): """
        72 57 29 26 38 53   83 79 72 64 61 63   92 93 93 92 86 83
        74 59 40 45 65 77   86 81 70 67 75 83   93 92 89 85 85 89
        74 59 46 62 78 79   84 80 73 75 84 82   91 92 87 85 88 91
        75 61 59 74 81 78   83 78 75 81 84 78   92 89 84 87 90 90""",
    (ChoosingIVs, 0.05): """
        90 80 77 83 88 93   93 90 89 89 92 94   96 95 94 94 95 96
        89 78 66 69 82 92   93 92 89 85 90 95   95 95 94 93 93 97
        87 78 59 60 77 86   92 93 88 86 88 92   94 97 94 94 94 96
        89 77 55 50 67 81   94 94 90 83 83 87   95 96 95 93 94 94""",
    (ChoosingIVs, 0.1): """
        84 72 73 77 86 89   89 84 84 85 90 91   92 90 90 89 93 95
        83 72 58 66 78 86   90 89 82 81 86 90   92 94 91 90 92 93
        84 70 51 55 73 82   90 89 83 78 82 88   93 93 93 90 90 93
        81 65 46 48 63 78   87 89 82 78 77 85   90 94 93 91 87 90""",
    (ChoosingIVs, 0.2): """
        76 63 60 70 77 79   81 76 73 76 80 80   88 87 83 82 88 90
        75 59 49 58 73 77   83 77 74 75 80 80   91 88 86 85 87 89
        69 54 39 48 67 76   80 74 69 69 78 82   87 88 87 84 86 89
        71 53 34 40 57 74   81 76 68 67 70 80   88 91 88 84 82 88""",
}


def intervals(formula, alphas, draws, data):
    model = gs.FMSC.from_formula(formula, data)
    results = model.fit(cov_type="nonrobust", use_t=False, inference="conventional")
    # A seed of the data's own keeps the draws' error from being the same in every replication.
    seed = int(abs(data["y"].iloc[0]) * 1e9)
    return {
        f"{method} {alpha}": Estimate(
            results.target_estimate,
            *results.post_selection_conf_int(alpha, method, draws=draws, seed=seed).to_numpy()[0],
        )
        for alpha in alphas
        for method in METHODS
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nobs", type=int, default=100)
    parser.add_argument(
        "--alpha", type=float, nargs="+", default=[0.05, 0.1, 0.2], choices=[0.05, 0.1, 0.2]
    )
    parser.add_argument("--reps", type=int, default=1000)
    parser.add_argument("--draws", type=int, default=1024)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    print("Coverage in percent: ours (printed for N = 100). The printed one-step intervals are the")
    print("shortest ones, and ours are equal-tailed.")
    for kind in (OLSvsIV, ChoosingIVs):
        designs = {(s, rho): kind(options.nobs, s**0.5, rho) for s in SHARES for rho in RHOS}
        estimator = functools.partial(intervals, kind().formula, options.alpha, options.draws)
        study = run(designs, {"FMSC": estimator}, options.reps, n_jobs=options.jobs)
        coverage = study[study["statistic"] == "coverage"].groupby("estimator")["value"]
        for alpha in options.alpha:
            printed = np.array(PRINTED[kind, alpha].split(), dtype=int).reshape(4, 3, 6)
            for j, method in enumerate(METHODS):
                ours = 100 * coverage.get_group(f"{method} {alpha}").to_numpy().reshape(4, 6)
                cells = np.vectorize("{:.1f} ({})".format)(ours, printed[:, j])
                gap = np.abs(ours - printed[:, j])
                print(f"\n{kind.__name__}, N = {options.nobs}, alpha = {alpha}, {method}")
                print(
                    pd.DataFrame(cells, pd.Index(SHARES, name="share"), pd.Index(RHOS, name="rho"))
                )
                print(
                    f"lowest {ours.min():.1f}; gap to printed: mean {gap.mean():.1f}, largest "
                    f"{gap.max():.1f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
