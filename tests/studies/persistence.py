"""How often the warning of persistent moments fires, and how often 95% intervals cover.

Usage: python tests/studies/persistence.py [--reps 500]
"""

import argparse
import warnings

import numpy as np
from scipy.signal import lfilter

import gmmselect as gs

#: The kind of covariance, the units and the periods.
DESIGNS = [
    ("HAC", 1, 40),
    ("HAC", 1, 100),
    ("HAC", 1, 500),
    ("HAC", 1, 2000),
    ("hac-panel", 50, 20),
    ("hac-groupsum", 50, 20),
    ("hac-groupsum", 10, 200),
]


def one_fit(kind, units, periods, rho, seed):
    """Two-step GMM, where three instruments and the errors are each an AR(1) within a unit."""
    shocks = np.random.default_rng(seed).normal(size=(5, units, periods + 100))
    *z, error, noise = lfilter([1], [1, -rho], shocks)[..., 100:].reshape(5, -1)
    x, one = sum(z) + 0.5 * error + noise, np.ones(len(error))
    unit, time = np.divmod(np.arange(len(x)), periods)
    options = {"time": time} | ({"groups": unit} if kind == "hac-panel" else {})
    model = gs.LinearIV(x + error, np.column_stack([one, x]), np.column_stack([one, *z]))
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        results = model.fit(estimator="gmm", cov_type=kind, cov_kwds=options)
    lower, upper = np.asarray(results.conf_int())[1]
    return any("too persistent" in str(each.message) for each in seen), lower < 1 < upper


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=500)
    reps = parser.parse_args().reps
    for design in DESIGNS:
        for rho in (0, 0.5, 0.9):
            warned, covered = np.mean([one_fit(*design, rho, seed) for seed in range(reps)], axis=0)
            print(*design, f"rho={rho}: warned {warned:.1%}, covered {covered:.1%}")
