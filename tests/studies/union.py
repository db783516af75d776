"""The union's shortlist against all its candidates, and its coverage at three levels.

python tests/studies/union.py shortlist 24
python tests/studies/union.py search 40
"""

import sys
import warnings

import numpy as np
import pandas as pd

import gmmselect as gs
from gmmselect.inference.default import shortlist as shortlisting
from gmmselect.inference.default.inference import inference_of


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
    """The largest p-value of any candidate's test outside the 95% set, with seven instruments."""
    rows, leaders, steps = [], shortlisting._LEADERS, np.geomspace(1e-6, 1e3, 20)
    for seed in range(reps):
        formula, data = draw(seed, 7, 400, [0.3, 0.2, 0.12][seed % 3], [0, 0.1][seed // 3 % 2])
        model = gs.MomentSelection.from_formula(formula, data)
        shortlisting._LEADERS = leaders
        limits = model.fit().conf_int()
        shortlisting._LEADERS, row = 1 << 8, {}
        for test in inference_of(model.fit().record).tests[1:]:
            lower, upper = limits.loc[test.target_name]
            if np.isfinite(length := upper - lower):
                outside = np.append(lower - length * steps, upper + length * steps)
                row[test.target_name] = test.invertible.test(outside)[1].max()
        rows.append(row)
    found = pd.DataFrame(rows)
    print(pd.DataFrame({"bounded": found.count(), "short": (found > 0.05).sum(), "p": found.max()}))


def search(reps):
    """Coverage after a search among twenty instruments, with left_out not stated."""
    designs = {"direct": (0.08, 0), "gross": (0.3, 0), "response": (0, 0.08)}
    for name, faults in designs.items():
        rows = []
        for seed in range(reps):
            formula, data = draw(seed, 20, 2000, 0.25, *faults)
            results = gs.MomentSelection.from_formula(formula, data, candidates="search").fit()
            x, w = results.t_test("x = 1, w = 1").pvalue
            within = abs(results.params["x"] - 1) < 1.96 * results.bse["x"]
            rows.append([x > 0.1, x > 0.05, x > 0.01, w > 0.05, within])
        heads = ["x, 90%", "x, 95%", "x, 99%", "w, 95%", "± 1.96 bse"]
        print(name, dict(zip(heads, np.mean(rows, axis=0).round(3).tolist(), strict=True)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GmmSelectWarning)
    {"shortlist": shortlist, "search": search}[sys.argv[1]](int(sys.argv[2]))
