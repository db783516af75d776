"""Every example in the manual and the README runs, and prints what it shows."""

import doctest
import re
from pathlib import Path

import pytest

from gmmselect import datasets

ROOT = Path(__file__).parents[1]
# Each has a fixture of its name, which checks that its file is at hand.
DATA_FILES = [name for name in datasets.__all__ if name != "consumption"]
BLOCK = re.compile(r"^```(pycon|python)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.filterwarnings("ignore::gmmselect.UnreliableChoiceWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run(page, request, tmp_path, monkeypatch):
    names, blocks = {"__name__": "__main__"}, BLOCK.findall(page.read_text("utf-8"))
    for data_set in DATA_FILES:
        if any(f"datasets.{data_set}(" in code for _, code in blocks):
            request.getfixturevalue(data_set)
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for language, code in blocks:
        if language == "python":
            exec(code, names)
            continue
        example = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
        assert runner.run(example, clear_globs=False).failed == 0
        names = example.globs
