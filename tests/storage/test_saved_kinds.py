import json

import pytest
from support.saved_kinds import KINDS, readings

import gmmselect as gs


@pytest.mark.parametrize("path", sorted(KINDS.glob("*.gmm")), ids=lambda path: path.stem)
def test_a_saved_file_of_each_kind_opens(path):
    results = gs.load(path)
    for name, expected in json.loads(path.with_suffix(".json").read_text()).items():
        assert readings(results)[name] == pytest.approx(expected)
    assert f"{results.params.iloc[-1]:.2f}"[:-1] in str(results.summary())
    assert "Saved" in str(gs.compare({"Saved": results}))
