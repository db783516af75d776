"""A saved file of each kind of result that format version 2 added. Later releases must open them.

To add one, list it here, and run: PYTHONPATH=tests python -m support.saved_kinds
"""

import json

import numpy as np
from support.designs import block_formula, matrices, random_frame, terms
from support.saved import FOLDER

import gmmselect as gs

KINDS = FOLDER / "version-2" / "kinds"
DATA = random_frame(21, n=120).eval("unit = index // 6").eval("t = index % 6").round(3)
PLAIN = f"y ~ w1 + [x1 ~ {terms('z', 1, 6)}]"


def fits():
    yield "ujive", gs.LinearIV.from_formula(PLAIN, DATA, absorb="q").fit(estimator="ujive")
    yield "lasso", gs.LassoIV.from_formula(PLAIN, DATA).fit(penalty_scale=0.6)
    yield "averaged-liml", gs.MA2SLS.from_formula(PLAIN, DATA).fit(estimator="liml")
    lagged = gs.LinearIV.from_formula("y ~ lag(w1) + [x1 ~ z1 + z2]", DATA, unit="unit", time="t")
    yield "lags", lagged.fit(cov_type="hac-panel")
    doubtful = block_formula(controls="w1 + optional(w2)")
    yield "gfic", gs.FMSC.from_formula(doubtful, DATA, left_out="control").fit()
    searched = gs.MomentSelection.from_formula(PLAIN, DATA, candidates="search")
    yield "search", searched.fit()
    controlled = gs.MomentSelection.from_formula(PLAIN, DATA, left_out="control")
    yield "cim", controlled.fit(criterion="cim")
    dynamic = "y ~ w1 + [lag(y) ~ gmm(y, 2, 3, collapse=True) + suspect(levels(y, collapse=True))]"
    yield "panel", gs.MomentSelection.from_panel(dynamic, DATA, unit="unit", time="t").fit()
    y, X, Z = matrices(DATA, 1)
    rows = Z * (y - X.sum(axis=1))[:, None]
    summary = (rows.mean(axis=0), -Z.T @ X / len(y), np.cov(rows.T), len(y), np.ones(4))
    yield "summary", gs.FMSC.from_summary(*summary, suspect={"A": [10, 11]}).fit(target="p3")
    yield "bias-aware", gs.FMSC.from_formula(block_formula(), DATA).bias_aware("x1", 0.05)


def readings(results):
    return {name: np.ravel(getattr(results, name)).tolist() for name in ("params", "bse")}


if __name__ == "__main__":
    KINDS.mkdir(exist_ok=True)
    for name, results in fits():
        if not (KINDS / f"{name}.gmm").exists():
            results.save(KINDS / f"{name}.gmm")
            (KINDS / f"{name}.json").write_text(json.dumps(readings(results)) + "\n")
