"""Calls written for the first release still bind as they did. Names and keywords may be added."""

import json
from operator import attrgetter

import pytest
from support.released import SIGNATURES, signature

import gmmselect as gs

RELEASED = json.loads(SIGNATURES.read_text())
STARRED = ("VAR_POSITIONAL", "VAR_KEYWORD")


def breaks(old, new):
    """What a caller of the `old` arguments would notice about the `new` ones."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    found = []
    for place, (name, kind, default) in enumerate(old):
        if kind in STARRED:
            found += [] if kind in (one[1] for one in new) else [f"{name} is gone"]
        elif name not in now:
            found.append(f"{name} is gone")
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (place, kind):
            found.append(f"{name} has moved")
        elif default not in (None, now[name][2]):
            found.append(f"{name} has another default")
    known = {name for name, _, _ in old}
    needed = [name for name, kind, default in new if default is None and kind not in STARRED]
    return found + [f"{name} is needed" for name in needed if name not in known]


def test_every_released_name_is_exported():
    exported = {*gs.__all__}
    exported |= {f"{m}.{n}" for m in ("datasets", "simulation") for n in getattr(gs, m).__all__}
    for path in RELEASED:
        attrgetter(path)(gs)
        assert path in exported or path.rpartition(".")[0] in exported


def test_every_released_call_binds_as_it_did():
    found = {
        path: breaks(old, signature(attrgetter(path)(gs)))
        for path, old in RELEASED.items()
        if old is not None
    }
    assert {path: changes for path, changes in found.items() if changes} == {}


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        (lambda a, b=1, d=3, *, c=2, e=4: None, []),
        (lambda a, b=1: None, ["c is gone"]),
        (lambda a, d=3, b=1, *, c=2: None, ["b has moved"]),
        (lambda a, *, b=1, c=2: None, ["b has moved"]),
        (lambda a, b=1, *, c=3: None, ["c has another default"]),
        (lambda a, b=1, *, c=2, d: None, ["d is needed"]),
    ],
)
def test_the_comparison_sees_each_kind_of_break(new, expected):
    assert breaks(signature(lambda a, b=1, *, c=2: None), signature(new)) == expected
