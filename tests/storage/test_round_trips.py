"""Every kind of result comes back from a file in the current format."""

import functools
import io
import re
import zipfile

import pytest
from support.saved import GROUPS, answers

import gmmselect as gs
from gmmselect.storage.schema import RECORDS

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")


def saved(results, **options):
    results.save(file := io.BytesIO(), **options)
    return file


def members(file):
    with zipfile.ZipFile(file) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@functools.cache
def files(group):
    """Each result of the group with its name, and its file with the rows and then without."""
    found = []
    for name, results in group():
        found.append((name, results, saved(results)))
        if isinstance(results, gs.Results):
            found.append((f"{name}-no-rows", results, saved(results, remove_data=True)))
    return found


@pytest.mark.parametrize("group", GROUPS)
def test_a_loaded_result_prints_answers_and_saves_the_same(group):
    for name, results, file in files(group):
        loaded = gs.load(file)
        found, expected = answers(name, loaded), answers(name, results)
        lost = {"resid", "predict"} if name.endswith("-no-rows") else set()
        # No file holds a user's function.
        lost |= {"predict"} if name == "borrowed" else set()
        assert {"params", "bse"} <= expected.keys() - lost <= found.keys(), name
        for question, answer in found.items():
            assert answer == pytest.approx(expected[question], nan_ok=True), (name, question)
        assert str(loaded.summary()) == str(results.summary()), name
        assert members(saved(loaded)) == members(file), name


def test_every_record_is_in_some_file():
    texts = [members(file)["results.json"] for group in GROUPS for *_, file in files(group)]
    found = set(re.findall(r'"record": "(\w+)"', b"".join(texts).decode()))
    assert found == set(RECORDS)
