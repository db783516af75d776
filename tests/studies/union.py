"""The union's shortlist against all its candidates, and its coverage at three levels.

python tests/studies/union.py shortlist 120
python tests/studies/union.py search 200
"""

import sys
import warnings

import numpy as np
import pandas as pd

import gmmselect as gs
from gmmselect.inference.default import shortlist as shortlisting


def draw(seed, count, nobs, slope, direct=0.0, response=0.0):
    """Correlated instruments of unequal strength, the first two invalid. x and w have slopes 1."""
    rng = np.random.default_rng(seed)
    z = np.sqrt(0.7) * rng.normal(size=(nobs, count)) + np.sqrt(0.3) * rng.normal(size=(nobs, 1))
    u, w = rng.normal(size=nobs) * np.sqrt(0.5 + 0.5 * z[:, -1] ** 2), rng.normal(size=nobs)
    x = z @ (slope * rng.uniform(0.3, 1.7, count)) + 0.7 * (u + rng.normal(size=nobs)) + w
    y = x + w + direct * z[:, :2].sum(axis=1) + u
    z[:, :2] += response * u[:, None]
    data = pd.DataFrame(z).add_prefix("z")
    return f"y ~ w + [x ~ {' + '.join(data)}]", data.assign(x=x, y=y, w=w)


def shortlist(reps):
    """The share of the whole union's length that the shortlist's has, with seven instruments."""
    shares, leaders = [], shortlisting._LEADERS
    for seed in range(reps):
        formula, data = draw(seed, 7, 400, [0.3, 0.15, 0.08][seed % 3], [0, 0.1][seed // 3 % 2])
        model, lengths = gs.MomentSelection.from_formula(formula, data), []
        for shortlisting._LEADERS in (leaders, 1 << 7):
            limits = model.fit().conf_int().loc[["x", "w"]]
            lengths.append(limits[1] - limits[0])
        shares.append((lengths[0] / lengths[1]).mask(lengths[0] == lengths[1], 1))
    shares = pd.DataFrame(shares)
    print(pd.DataFrame({"whole": (shares > 0.9999).sum(), "least share": shares.min()}))


def search(reps):
    """Coverage after a search among twelve instruments, with left_out not stated."""
    designs = {"direct": (0.08, 0), "gross": (0.3, 0), "response": (0, 0.08)}
    for name, faults in designs.items():
        rows = []
        for seed in range(reps):
            formula, data = draw(seed, 12, 1000, 0.25, *faults)
            results = gs.MomentSelection.from_formula(formula, data, candidates="search").fit()
            x, w = results.t_test("x = 1, w = 1").pvalue
            within = abs(results.params["x"] - 1) < 1.96 * results.bse["x"]
            rows.append([x > 0.1, x > 0.05, x > 0.01, w > 0.05, within])
        heads = ["x, 90%", "x, 95%", "x, 99%", "w, 95%", "± 1.96 bse"]
        print(name, dict(zip(heads, np.mean(rows, axis=0).round(3).tolist(), strict=True)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GmmSelectWarning)
    {"shortlist": shortlist, "search": search}[sys.argv[1]](int(sys.argv[2]))
