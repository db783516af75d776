"""A file in format 2 keeps the answers that its release gave, whatever options made it."""

import json
import re
import zipfile

import pytest
from support.saved import FOLDER
from support.saved_options import OPTIONS, plain, questions

import gmmselect as gs
from gmmselect.storage import version2

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")


@pytest.mark.parametrize("path", sorted(OPTIONS.glob("*.gmm")), ids=lambda path: path.stem)
def test_a_file_gives_its_releases_answers(path):
    results, answers = gs.load(path), json.loads(path.with_suffix(".json").read_text())
    assert {"params", "bse", "pvalues", "conf_int"} <= answers.keys()
    for question, expected in answers.items():
        found = plain(questions(path.stem)[question](results))
        if isinstance(expected, list):
            expected = pytest.approx(expected, rel=1e-6, abs=1e-12, nan_ok=True)
        assert found == expected, question
    assert "No. Observations" in str(results.summary())


def test_every_record_of_format_2_is_in_some_file():
    found = set()
    for path in (FOLDER / "version-2").rglob("*.gmm"):
        with zipfile.ZipFile(path) as archive:
            found |= set(re.findall(r'"record": "(\w+)"', archive.read("results.json").decode()))
    assert {name for name, record in version2.RECORDS.items() if record.write} - found == set()
