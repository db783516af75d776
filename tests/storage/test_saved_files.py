import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support.saved import FOLDER, readings

import gmmselect as gs


def test_every_released_version_of_the_format_has_files():
    assert all(any((FOLDER / f"version-{v}").glob("*.gmm")) for v in (1, 2))


RECORDED = [
    record.with_name(f"{name}.gmm")
    for record in sorted(FOLDER.glob("*/expected.json"))
    for name in json.loads(record.read_text())["files"]
]


@pytest.mark.parametrize("path", RECORDED, ids=lambda p: f"{p.parent.name}-{p.stem}")
def test_a_file_of_any_release_opens_whole(path):
    record = json.loads((path.parent / "expected.json").read_text())
    results, expected = gs.load(path), record["files"][path.stem]
    found = readings(results, expected["has_rows"], pd.DataFrame(record["new_rows"]))
    assert (found["selected"], found["labels"]) == (expected["selected"], expected["labels"])
    if results.cov_type == "cluster":
        # These files hold J's p-value by χ², which CHANGELOG.md lists as corrected.
        j, _, df = expected["numbers"]["j"]
        clusters = results.df_resid_inference + 1
        expected["numbers"]["j"][1] = stats.f.sf(j * (1 / df - 1 / clusters), df, clusters - df)
    for name, values in expected["numbers"].items():
        assert_allclose(found["numbers"][name], values, rtol=1e-6, atol=1e-12, err_msg=name)
    assert "No. Observations" in str(results.summary())
