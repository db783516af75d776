"""The search against all subsets, and intervals after a choice among invalid instruments.

Usage: python tests/studies/invalid_instruments.py search {drop,control} [first seed] [last seed]
       python tests/studies/invalid_instruments.py intervals [replications]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import gmmselect as gs

sys.path.append(str(Path(__file__).parents[1]))
from support import invalid

#: Direct effects, and the number of clusters.
DESIGNS = {
    "Two invalid": ((0.2, 0.2), None),
    "Two more slightly invalid": ((0.2, 0.2, 0.05, 0.05), None),
    "Two invalid, 500 clusters": ((0.2, 0.2), 500),
}


def both_choices(seed, left_out):
    formula, data, options = invalid.varied(seed)
    found, every = (
        gs.MomentSelection.from_formula(formula, data, left_out=left_out, candidates=kind)
        .fit(**options)
        .record.decision
        for kind in ("search", "all")
    )
    ours, theirs = (own.scan.take(np.array([own.selected])) for own in (found, every))
    gap = float(ours["criterion"][0] - theirs["criterion"][0])
    same = bool((ours.membership == theirs.membership).all())
    return seed, same, gap, len(found.scan), len(every.scan)


def search(left_out, first=0, last=499):
    rows = [both_choices(seed, left_out) for seed in range(int(first), int(last) + 1)]
    table = pd.DataFrame(rows, columns=["seed", "same", "gap", "fitted", "subsets"])
    print(f"{left_out}: the same choice in {table['same'].sum()} of {len(table)}")
    print(f"Median sets fitted: {table['fitted'].median():g} of {table['subsets'].median():g}")
    if not table["same"].all():
        print(table[~table["same"]].to_string(index=False))


def replication(seed, effects, clusters):
    data = invalid.ten_instruments(seed, effects, clusters=clusters)
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": "group"}} if clusters else {}
    errors["inference"] = "conventional"
    dropping, controlling = (
        gs.MomentSelection.from_formula(invalid.formula(10), data, left_out=left_out)
        for left_out in ("drop", "control")
    )
    fits = {
        "BIC, dropped": dropping.fit(**errors),
        "BIC, controls": controlling.fit(**errors),
        "CIM": controlling.fit(criterion="cim", **errors),
    }
    rows = {name: (fit.params["x"], *fit.conf_int().loc["x"]) for name, fit in fits.items()}
    for method in ("searching", "sampling"):
        ends = fits["CIM"].post_selection_conf_int(method=method, seed=seed)
        rows[method] = (np.nan, *ends.loc["x"])
    return pd.DataFrame(rows, ["estimate", "lower", "upper"]).T


def intervals(reps=200):
    for name, design in DESIGNS.items():
        draws = pd.concat(replication(seed, *design) for seed in range(int(reps)))
        by_method = draws.eval("covers = lower < 1 < upper\nlength = upper - lower").groupby(
            level=0, sort=False
        )
        table = by_method[["estimate", "covers", "length"]].mean()
        table.insert(1, "its error", by_method["estimate"].sem())
        print(f"\n{name}\n{table.round(4).to_string(na_rep='')}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GmmSelectWarning)
    {"search": search, "intervals": intervals}[sys.argv[1]](*sys.argv[2:])
