"""The manual's recipes, applied to a copy of the package: a file and an entry are all it takes."""

import json
import os
import re
import shutil
import subprocess
import sys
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
print(json.dumps({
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
    command, env = [sys.executable, "-c", USE, block_formula()], os.environ | {"PYTHONPATH": "."}
    done = subprocess.run(command, cwd=root, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_new_criterion_scores_the_candidates(found):
    assert found["criterion"] == pytest.approx(np.log(len(DATA) * found["variance"]) + 2 * 3)
    assert "Trace Results" in found["summary"]


def test_a_new_estimator_follows_its_formula(found):
    y, X, Z = matrices(DATA, 1)
    left = X - (1 + 7 / len(y)) * (X - Z @ np.linalg.lstsq(Z, X, rcond=None)[0])
    assert found["nagar"] == pytest.approx(np.linalg.solve(left.T @ X, left.T @ y))
    assert "Nagar" in found["summary"]


def test_a_new_interval_method_serves_results_and_tables(found):
    expected = found["nagar"][-1] + 2 * found["error"] * np.array([-1, 1])
    assert found["interval"] == pytest.approx(expected)
    assert "Chebyshev 95% interval" in found["table"]
