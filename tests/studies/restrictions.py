"""How often `wald_test` rejects at 5%, beside Wald's own test on `cov_params()`.

Usage: PYTHONPATH=tests python tests/studies/restrictions.py [--reps 300] [--only TEXT]
"""

import argparse
import warnings
from collections import Counter
from functools import partial

import numpy as np
from support.restrictions import horizons, regression, textbook_pvalue

DESIGNS = {
    "OLS, 50 rows": partial(regression, nobs=50),
    "OLS, 3,000 rows": partial(regression, nobs=3000),
    "OLS, 8 clusters": partial(regression, clusters=8),
    "OLS, 20 clusters": partial(regression, clusters=20),
    "OLS, 50 clusters, 8 restrictions": partial(regression, clusters=50, nobs=500, q=8),
    "OLS, AR(1) of 0.5": partial(regression, memory=0.5),
    "OLS, AR(1) of 0.9": partial(regression, memory=0.9),
    "OLS, AR(1) of 0.9, 8 restrictions": partial(regression, memory=0.9, q=8),
    "Weak instruments": partial(regression, strength=0.07),
    "Weak instruments, AR(1) of 0.5": partial(regression, strength=0.1, memory=0.5),
    "Strong instruments, AR(1) of 0.5": partial(regression, strength=2, memory=0.5),
    "False null: OLS, 20 clusters": partial(regression, clusters=20, effect=0.5),
    "False null: OLS, AR(1) of 0.5": partial(regression, memory=0.5, effect=0.4),
    "Projections, 4 horizons": partial(horizons, horizons=4),
    "Projections, 8 horizons": horizons,
    "Projections, 8 horizons, a burst of shocks": partial(horizons, burst=4),
    "Projections, 8 horizons, a strong instrument": partial(horizons, instrumented=True),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reps", type=int, default=300)
    parser.add_argument("--only", default="", help="run the designs whose name has this text")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name, design in DESIGNS.items():
        if options.only in name:
            pvalues, used = [], Counter()
            for results, null in map(design, range(options.reps)):
                test = results.wald_test(null)
                pvalues.append((test.pvalue, textbook_pvalue(results, null)))
                used[test.inference] += 1
            ours, plain = 100 * np.mean(np.array(pvalues) < 0.05, axis=0)
            print(f"| {name} | {dict(used)} | {ours:.1f} | {plain:.1f} |", flush=True)
