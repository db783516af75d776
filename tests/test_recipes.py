"""The manual's recipes, applied to a copy of the package: a file and an entry are all it takes."""

import json
import os
import re
import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from support.designs import block_formula, matrices, random_frame

import gmmselect as gs

PAGE = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text("utf-8")
RECIPE = re.compile(
    r"```python\n# (?P<file>\S+)\n(?P<code>.*?)```\s+"
    r"Add `(?P<entry>[^`]+)` to `(?P<list>\w+)` in\s+`(?P<home>\S+)`",
    re.DOTALL,
)
USE = """
import json, sys, pandas as pd, gmmselect as gs
data, formula = pd.read_csv("data.csv"), sys.argv[1]
chosen = gs.MomentSelection.from_formula(formula, data).fit(criterion="trace", estimator="nagar")
chosen.save("fit.gmm")
nagar = gs.LinearIV.from_formula(formula, data).fit(estimator="nagar")
controls = gs.MomentSelection.from_formula(formula, data, left_out="control").fit(estimator="nagar")
optional = gs.MomentSelection.from_formula(sys.argv[2], data).fit(estimator="nagar")
print(json.dumps({
    "controls": controls.candidate_params.loc["A + C", "x1"],
    "optional": optional.candidate_params["x1"].tolist(),
    "summary": str(gs.load("fit.gmm").summary()),
    "table": str(gs.compare({"A": chosen}, intervals="chebyshev")),
    "criterion": chosen.candidates["criterion"].tolist()[0],
    "variance": float((chosen.candidate_bse.iloc[0] ** 2).sum()),
    "nagar": nagar.params.tolist(),
    "interval": nagar.post_selection_conf_int(0.25, "chebyshev").iloc[0].tolist(),
    "error": nagar.bse["x1"],
}))
"""
DATA = random_frame(3)
OPTIONAL = "y ~ w1 + optional(w2) + [x1 ~ z1 + z2 + z3 + suspect(z4)]"


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    root = tmp_path_factory.mktemp("recipes")
    shutil.copytree(Path(gs.__file__).parent, root / "gmmselect")
    for recipe in RECIPE.finditer(PAGE):
        file, home = Path(recipe["file"]), root / recipe["home"]
        (root / file).write_text(recipe["code"], "utf-8")
        entry = f"from {'.'.join(file.parent.parts)} import {file.stem}\n"
        entry += f"{recipe['list']}.update({{{recipe['entry']}}})\n"
        home.write_text(home.read_text("utf-8") + entry, "utf-8")
    DATA.to_csv(root / "data.csv")
    command = [sys.executable, "-c", USE, block_formula(), OPTIONAL]
    env = os.environ | {"PYTHONPATH": "."}
    done = subprocess.run(command, cwd=root, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_new_criterion_scores_the_candidates(found):
    assert found["criterion"] == pytest.approx(np.log(len(DATA) * found["variance"]) + 2 * 3)
    assert "Trace Results" in found["summary"]


def nagar(y, X, Z):
    kappa = 1 + (Z.shape[1] - X.shape[1] - 1) / len(y)
    left = X - kappa * (X - Z @ np.linalg.lstsq(Z, X, rcond=None)[0])
    return np.linalg.solve(left.T @ X, left.T @ y)


def test_a_new_estimator_follows_its_formula(found):
    assert found["nagar"] == pytest.approx(nagar(*matrices(DATA, 1)))
    assert "Nagar" in found["summary"]


def test_a_new_estimator_fits_candidates_that_differ_in_their_regressors(found):
    y, X, Z = matrices(DATA, 1)
    with_control = np.column_stack([DATA["z7"], X])
    assert found["controls"] == pytest.approx(nagar(y, with_control, Z)[-1])
    Z = matrices(DATA, 1, blocks=[])[2]
    models = product((X, np.delete(X, 2, axis=1)), (Z, Z[:, :-1]))
    expected = [nagar(y, regressors, instruments)[-1] for regressors, instruments in models]
    assert sorted(found["optional"]) == pytest.approx(sorted(expected))


def test_a_new_interval_method_serves_results_and_tables(found):
    expected = found["nagar"][-1] + 2 * found["error"] * np.array([-1, 1])
    assert found["interval"] == pytest.approx(expected)
    assert "Chebyshev 95% interval" in found["table"]
