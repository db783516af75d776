"""The size of `block_tests` with few clusters, and coverage with Windmeijer's correction.

Run it as ``python tests/studies/block_tests_and_windmeijer.py [replications]``.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import gmmselect as gs


def replication(rng, clusters, instruments, rows=10):
    """Whether two valid instruments are rejected, and whether 95% intervals cover."""
    groups = np.repeat(np.arange(clusters), rows)
    shape = (clusters, instruments + 2)
    draws = (rng.normal(size=shape)[groups] + rng.normal(size=(len(groups), shape[1]))) / 2**0.5
    z, e, v = draws[:, 2:], draws[:, 0], draws[:, 1]
    x = z.sum(axis=1) + v + e / 2
    model = gs.LinearIV(x + e, x[:, None], z[:, 2:], suspect={"pair": z[:, :2]})
    fits = [
        model.fit(
            estimator="gmm",
            center=center,
            use_t=True,
            inference="conventional",
            cov_type="cluster",
            cov_kwds={"groups": groups, "windmeijer": windmeijer},
        )
        for center in (True, False)
        for windmeijer in (False, True)
    ]
    test = fits[0].block_tests().loc["pair"]
    ends = [fit.conf_int().iloc[0] for fit in fits]
    covers = [lower < 1 < upper for lower, upper in ends]
    return stats.chi2.sf(test["statistic"], 2) < 0.05, test["pvalue"] < 0.05, *covers


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GmmSelectWarning)
    reps = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print("Clusters, instruments; rejected by χ², by F; covered without and with the correction,")
    print("with a centred weight, and then with an uncentred one")
    for cell in [(20, 4), (26, 11), (50, 11)]:
        generator = np.random.default_rng(0)
        shares = np.mean([replication(generator, *cell) for _ in range(reps)], axis=0)
        print(*cell, *np.round(100 * shares, 1), flush=True)
