"""The results behind the files in tests/storage/saved, which every later release must open.

When a new version of the format is released, add its files, and leave the old ones as they are:
    PYTHONPATH=tests python -m support.saved
"""

import json
from pathlib import Path

import numpy as np
from support.designs import COVARIANCES, block_formula, matrices, random_frame, terms

import gmmselect as gs
from gmmselect.storage.schema import VERSION

FOLDER = Path(__file__).parents[1] / "storage" / "saved"
DATA = random_frame(20, n=90).assign(h=lambda d: d["h"] % 5).round(3)
FORMULA = block_formula(controls="center(w1) + bs(w2, df=3) + C(q)")


def fits():
    """A name, a result, and whether to save it without its rows: one for each kind of procedure."""
    absorbed = gs.FMSC.from_formula(FORMULA, DATA, weights="wt", absorb="h")
    yield "fmsc", absorbed.fit(**COVARIANCES["cluster"]), False
    yield "fmsc-no-rows", absorbed.fit(target=lambda b: np.exp(b["x1"]), averaging="min-amse"), True
    yield (
        "gmm",
        gs.LinearIV.from_formula(FORMULA, DATA).fit(estimator="gmm", **COVARIANCES["HAC"]),
        False,
    )
    plain = f"y ~ w1 + w2 + [x1 ~ {terms('z', 1, 5)}]"
    yield (
        "selection",
        gs.MomentSelection.from_formula(plain, DATA).fit(criterion=("downward", "ccic")),
        False,
    )
    yield "averaging", gs.ModelAveraging.from_formula(plain, DATA).fit(screen="backward"), False
    yield (
        "fixed-weights",
        gs.ModelAveraging.from_formula(plain, DATA).fit(model_weights={"z1": 0.5, "z2": 0.5}),
        True,
    )
    yield "donald-newey", gs.DonaldNewey.from_formula(plain, DATA).fit(order="strength"), False
    yield "ma2sls", gs.MA2SLS.from_formula(plain, DATA).fit(method="U"), False
    yield "csa", gs.CSA2SLS.from_formula(plain, DATA).fit(k="cv", folds="q", max_subsets=6), False
    y, X, Z = matrices(DATA, 1)
    model = gs.MomentSelection.from_moments(
        lambda p: Z * (y - X @ p)[:, None], np.zeros(4), suspect={"A": [8, 9]}
    )
    yield "moment-function", model.fit(penalty=lambda overid, nobs: 3 * overid), True


def readings(results, has_rows, new_rows):
    """What a user can read from a result, as plain lists."""
    frames = ["params", "bse", "pvalues", "candidate_params", "candidate_bse", "model_weights"]
    numbers = {name: np.ravel(getattr(results, name)).tolist() for name in frames}
    numbers |= {
        f"candidates.{name}": column.astype(float).tolist()
        for name, column in results.candidates.items()
    }
    numbers["target"] = np.ravel([results.target_estimate, results.target_bse]).tolist()
    numbers["j"] = list(results.jtest())
    if results.model.formula:
        numbers["predict"] = results.predict(new_rows).tolist()
        numbers["first_stage"] = np.ravel(results.first_stage()).tolist()
    if has_rows:
        numbers["resid"] = results.resid.tolist()[:5]
        numbers["candidate"] = results.candidate(results.candidates.index[-1]).bse.tolist()
    return {
        "selected": results.selected,
        "labels": results.candidates.index.tolist(),
        "numbers": numbers,
    }


if __name__ == "__main__":
    folder, new_rows = FOLDER / f"version-{VERSION}", DATA.head(3)
    folder.mkdir()
    expected = {}
    for name, results, remove_data in fits():
        results.save(folder / f"{name}.gmm", remove_data=remove_data)
        expected[name] = {
            "has_rows": not remove_data,
            **readings(results, not remove_data, new_rows),
        }
    (folder / "expected.json").write_text(
        json.dumps({"new_rows": new_rows.to_dict("list"), "files": expected}) + "\n"
    )
