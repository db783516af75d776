"""A file in format 2 keeps the answers that its release gave, whatever options made it."""

import json

import pytest
from support.saved_options import OLD_PANDAS, OPTIONS, STEPS, UNITS, dated_rows, plain, questions

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
FILES = sorted([*OPTIONS.glob("*.gmm"), *OLD_PANDAS.glob("*.gmm")])


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_file_gives_its_releases_answers(path):
    results, answers = gs.load(path), json.loads(path.with_suffix(".json").read_text())
    assert {"params", "bse", "pvalues", "conf_int"} <= answers.keys()
    for question, expected in answers.items():
        found = plain(questions(path.stem)[question](results))
        if isinstance(expected, list):
            expected = pytest.approx(expected, rel=1e-6, abs=1e-12, nan_ok=True)
        assert found == expected, question
    assert "No. Observations" in str(results.summary())


@pytest.mark.parametrize("name", [*(f"index_{u}" for u in UNITS), *(f"dates_{s}" for s in STEPS)])
def test_row_labels_from_pandas_2_1_keep_their_frequency(name):
    source = gs.load(OLD_PANDAS / f"{name}.gmm").record.specification.source
    found, expected = source.sample.rows.labels, dated_rows(name).index
    assert found.tolist() == expected.tolist()
    assert found.freq == expected.freq
