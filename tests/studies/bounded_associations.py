"""Coverage and length of `bias_aware` for associations whose direct effects point one way.

Usage: PYTHONPATH=tests python tests/studies/bounded_associations.py
"""

import warnings

import numpy as np
import pandas as pd
from support.grid.associations import EFFECTS, PUSHES, associations

import gmmselect as gs

SAMPLES = 1000
#: The bound in the last design, in which every instrument is pushed that far.
BOUND = 0.01


def pushed_by_some(rng, k, kind):
    """A cell of the grid. Each instrument's bound is the push that it may have had."""
    given = associations(rng, k, (kind,))
    return given, PUSHES[kind][1] * given["outcome_se"]


def pushed_to_the_bound(rng, k, kinds):
    """The worst case: every effect is at its bound, with the sign of the true association."""
    given = associations(rng, k, kinds, one_way=BOUND)
    return given, np.full(k, BOUND)


def trial(given, bounds):
    results = gs.GMM.from_associations(**given).fit()
    found = results.bias_aware({f"z{j}": bound for j, bound in enumerate(bounds)})
    return 100 * (found.lower <= EFFECTS["x"] <= found.upper), found.upper - found.lower


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    designs = [(pushed_by_some, "slight"), (pushed_by_some, "moderate")]
    designs += [(pushed_to_the_bound, ()), (pushed_to_the_bound, ("balanced",))]
    for draw, kind in designs:
        for k in (5, 24, 144):
            rngs = (np.random.default_rng([k, number]) for number in range(SAMPLES))
            covers, length = pd.DataFrame([trial(*draw(rng, k, kind)) for rng in rngs]).T.to_numpy()
            print(draw.__name__, kind, k, f"{covers.mean():.1f}", f"{np.median(length):.2f}")
