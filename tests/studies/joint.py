"""The size of the joint robust test at 5%, when both of its parameters are weakly identified.

Usage: PYTHONPATH=tests python tests/studies/joint.py [--reps 1000] [--only TEXT] [--method ar]
"""

import argparse
import warnings
import zlib
from contextlib import suppress
from functools import partial

import numpy as np
from support import weak_functions as functions
from support.joint_designs import pvalue, two_weak

import gmmselect as gs


def euler(seed, method):
    return functions.euler(seed).fit().robust_test(functions.EULER, method).pvalue


def poisson(seed, method):
    fit = functions.poisson(seed, strength=2, second=2).fit()
    return fit.robust_test({"x": 0.5, "x2": 0}, method).pvalue


def system(seed, method):
    """One weak coefficient in each equation, and a third that is profiled out."""
    data = two_weak(seed).eval("second = w + c + (y - a - b - w) / 2")
    equations = {"p": "y ~ w + [a + b ~ z0 + z1 + z2 + z3]", "q": "second ~ [c ~ z0 + z1]"}
    fit = gs.GMM.from_equations(equations, data).fit()
    return fit.robust_test({"p.a": 1, "q.c": 1}, method).pvalue


DESIGNS = {
    "nonrobust": partial(pvalue, cov_type="nonrobust"),
    "heteroskedastic": partial(pvalue, spread=True),
    "not identified": partial(pvalue, spread=True, strength=(0, 0, 0)),
    "a third weak regressor": partial(pvalue, endogenous="a + b + c", spread=True),
    "a third strong regressor": partial(pvalue, endogenous="a + b + c", strength=(1, 1, 100)),
    "30 instruments": partial(pvalue, k=30, nobs=300, spread=True),
    "100 clusters": partial(pvalue, clusters=100, nobs=500),
    "20 clusters": partial(pvalue, clusters=20),
    "HAC, AR(1) of 0.5": partial(pvalue, memory=0.5),
    "HAC, AR(1) of 0.9": partial(pvalue, memory=0.9),
    "system": system,
    "Euler equation": euler,
    "IV Poisson": poisson,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reps", type=int, default=1000)
    parser.add_argument("--only", default="", help="run the designs whose name has this text")
    parser.add_argument("--method", help="by default, the test that a user gets")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name, design in DESIGNS.items():
        if options.only in name:
            first, found = zlib.crc32(name.encode()) << 20, []
            for seed in range(first, first + options.reps):
                with suppress(gs.GmmSelectError):
                    found.append(design(seed, method=options.method))
            size = 100 * np.mean(np.array(found) <= 0.05)
            print(f"{name:28} {size:4.1f}  ({len(found)} samples)", flush=True)


if __name__ == "__main__":
    main()
