"""Errors of averaging estimators in Models A and B, beside Martins and Gabriel's (2014) Tables 1-2.

Usage: python tests/studies/martins_gabriel.py [--reps 2000] [--variant]
"""

import argparse
import functools
import re
from itertools import combinations

import numpy as np
import pandas as pd

import gmmselect as gs
from gmmselect.simulation import MartinsGabriel, run

CRITERIA = ("amse", "bic", "rmsc", "ccic", "gr2")
STATISTICS = ("median_bias", "median_abs_error", "decile_range")
# A line for each of STATISTICS, and a number for each of CRITERIA.
PRINTED = {
    MartinsGabriel("A", 100, 10, 2, 0.1): """
        .1812 .1670 .1917 .1829 .1791
        .1966 .1943 .2147 .2068 .1965
        .4928 .5580 .5687 .5526 .5152""",
    MartinsGabriel("A", 250, 10, 2, 0.1): """
        .1235 .1060 .1391 .1436 .1170
        .1424 .1388 .1663 .1660 .1416
        .3947 .4299 .4894 .4581 .4109""",
    MartinsGabriel("A", 100, 20, 10, 0.01): """
        .2515 .2506 .2504 .2460 .2504
        .2524 .2541 .2541 .2491 .2516
        .3973 .4651 .5156 .4372 .4075""",
    MartinsGabriel("B", 100, 10, 2, 0.1): """
        .1754 .1627 .1892 .1698 .1768
        .1884 .1903 .2067 .1898 .1895
        .4771 .5404 .5499 .5330 .4953""",
    MartinsGabriel("B", 250, 10, 2, 0.1): """
        .1070 .1014 .1419 .0927 .1212
        .1278 .1290 .1653 .1257 .1399
        .3757 .4111 .4659 .4107 .3988""",
    MartinsGabriel("B", 250, 20, 10, 0.1): """
        .1534 .1419 .1675 .1493 .1553
        .1577 .1491 .1781 .1552 .1584
        .3193 .3443 .4386 .3542 .3291""",
}


def averages(design, variant, data):
    formula = design.formula_for(data, weakest=variant)
    free = re.findall(r"z\d+", formula)[design.n_fixed :]
    # The paper's 255 or 1,023 sets leave out the fixed instruments on their own.
    sets = [list(names) for size in range(len(free)) for names in combinations(free, size + 1)]
    model = gs.ModelAveraging.from_formula(formula, data, candidates=sets)
    penalties = {"rmsc": np.log(len(data))} if variant else {}
    return {
        name: model.fit(criterion=name, penalty=penalties.get(name), cov_type="nonrobust")
        for name in CRITERIA
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reps", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument(
        "--variant", action="store_true", help="fix the weakest instruments; RMSC with κ = ln n"
    )
    options = parser.parse_args()
    print("Ours ± Monte Carlo error (printed)")
    squares = []
    for design, text in PRINTED.items():
        study = run(
            design,
            {"all": functools.partial(averages, design, options.variant)},
            options.reps,
            n_jobs=options.jobs,
        )
        study = study[study["statistic"].isin(STATISTICS)]
        printed = pd.DataFrame(
            np.array(text.split(), dtype=float).reshape(3, 5), STATISTICS, CRITERIA
        )
        ours = study.pivot(index="statistic", columns="estimator", values="value")
        squares.append((ours - printed).loc[list(STATISTICS)] ** 2)
        cells = [
            f"{row.value:.3f} ± {row.mc_error:.3f} "
            f"({printed.loc[row.statistic, row.estimator]:.3f})"
            for row in study.itertuples()
        ]
        table = study.assign(cell=cells).pivot(
            index="estimator", columns="statistic", values="cell"
        )
        print(f"\n{design}\n{table[list(STATISTICS)].to_string()}", flush=True)
    gaps = np.sqrt(sum(squares) / len(squares)).T
    print(f"\nRoot mean square gap to the printed figures\n{gaps.round(3)}")


if __name__ == "__main__":
    main()
