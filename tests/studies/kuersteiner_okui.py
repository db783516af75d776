"""Median absolute errors in Kuersteiner and Okui's (2010) designs, beside the printed ones.

Usage: python tests/studies/kuersteiner_okui.py [--reps 5000]
"""

import argparse
import functools

import gmmselect as gs
from gmmselect.simulation import KuersteinerOkui, run

NAMES = ("2SLS", "DN", "KW", "U", "P", "Ps")
# As printed, and as recomputed from the paper's formulas.
REFERENCE = {
    KuersteinerOkui("b", 100, 20, 0.5): (
        [0.309, 0.250, 0.237, 0.300, 0.258, 0.241],
        [0.320, 0.256, 0.242, 0.311, 0.268, 0.248],
    ),
    KuersteinerOkui("b", 100, 20, 0.9): (
        [0.572, 0.316, 0.278, 0.536, 0.406, 0.304],
        [0.573, 0.317, 0.289, 0.535, 0.405, 0.317],
    ),
    KuersteinerOkui("c", 1000, 30, 0.9): (
        [0.187, 0.901, 0.886, 0.136, 0.159, 0.167],
        [0.189, 0.913, 0.892, 0.142, 0.153, 0.160],
    ),
}


def estimators(formula, data):
    model = gs.MA2SLS.from_formula(formula, data)
    fits = {
        "2SLS": gs.LinearIV.from_formula(formula, data).fit(),
        "DN": gs.DonaldNewey.from_formula(formula, data).fit(),
    }
    return fits | {method: model.fit(method=method) for method in NAMES[2:]}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reps", type=int, default=5000)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    for design, (printed, recomputed) in REFERENCE.items():
        study = run(
            design,
            {"all": functools.partial(estimators, design.formula)},
            options.reps,
            n_jobs=options.jobs,
        )
        table = study[study["statistic"] == "median_abs_error"].set_index("estimator")[
            ["value", "mc_error"]
        ]
        table = table.assign(
            printed=printed, recomputed=recomputed, ratio=table["value"] / recomputed
        )
        print(f"\n{design}\n{table.round(3)}", flush=True)


if __name__ == "__main__":
    main()
