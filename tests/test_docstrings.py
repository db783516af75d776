"""Every example in a docstring runs, and every public name has a docstring."""

import doctest
import importlib
import inspect
from pathlib import Path

import pytest

import gmmselect as gs

PACKAGE = Path(gs.__file__).parent
WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]
PUBLIC = {
    name: getattr(module, name)
    for module in (gs, gs.datasets, gs.simulation)
    for name in module.__all__
}


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_print_what_they_show(name, require_data, tmp_path, monkeypatch):
    # Empty globals: an example imports what it uses, as a reader's copy of it must.
    docstrings = doctest.DocTestFinder().find(importlib.import_module(name), globs={})
    require_data("".join(line.source for found in docstrings for line in found.examples))
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for docstring in docstrings:
        runner.run(docstring)
    assert runner.tries > 0
    assert runner.failures == 0


def is_ours(member):
    function = member.fget if isinstance(member, property) else getattr(member, "func", member)
    module = getattr(function, "__module__", None) or ""
    return inspect.isroutine(function) and module.startswith("gmmselect")


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_and_their_methods_have_docstrings(name):
    assert PUBLIC[name].__doc__
    members = inspect.getmembers(PUBLIC[name]) if inspect.isclass(PUBLIC[name]) else []
    public = [(key, member) for key, member in members if not key.startswith("_")]
    assert [key for key, member in public if is_ours(member) and not inspect.getdoc(member)] == []
