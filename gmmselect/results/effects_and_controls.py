"""Which effects, and which groups of controls, each column of a table has.

A model has a factor's effects if it absorbs them, has their dummies, or has an interaction of that
factor with others. They are known by their names, which a file without rows has too.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from string import ascii_uppercase
from typing import Any

from gmmselect.data.groups import is_nested
from gmmselect.errors import listed
from gmmselect.moments.linear.source import LinearSource
from gmmselect.moments.panel.description import PanelDescription
from gmmselect.report.marks import named
from gmmselect.results.compared import Column
from gmmselect.results.long_lists import LEVEL

#: The variables whose cells have an effect each.
Effect = tuple[str, ...]
#: By row of the table and by column, "Yes", "No" or None.
Rows = dict[str, dict[Any, str | None]]

_COLON = re.compile(r":(?![^\[]*\])(?![^(]*\))")
_CODED = re.compile(r"C\((.+?)(?:, *\w+(?:[(=].*)?)?\)")
_QUOTED = re.compile(r"""Q\(['"](.+)['"]\)""")
_DUMMY = re.compile(r"([CQ]\(.+\)|[\w.]+)\[.*\]|([\w.]+)::[^:]+")
_NUMBERED = re.compile(r"([^\W\d]+?)_?\d+")
#: The name of an equation or an index, before one of its columns.
_OWNER = re.compile(r"^[^.(\[:]+\.")


def is_intercept(name: object) -> bool:
    """Whether a coefficient is named as a constant's is."""
    return _OWNER.sub("", str(name)) in ("Intercept", "const")


def effects_of(absorbed: Iterable[str], coefficients: Iterable[str]) -> list[Effect]:
    """Those that are absorbed, and the factors with several dummies among the `coefficients`."""
    dummies = Counter(filter(None, map(_factor_of, coefficients)))
    found = [tuple(map(_variable, _COLON.split(name))) for name in absorbed]
    return list(dict.fromkeys(found + [effect for effect, n in dummies.items() if n > 1]))


def effect_and_control_rows(
    columns: Mapping[Any, Column], printed: Collection[str]
) -> tuple[Rows, list[str]]:
    """A row for each effect, and for each group of the controls that are not `printed`.

    Controls form a group if the same columns have them. The notes list each group's members.
    """
    models = {label: own for label, own in columns.items() if own.outcome is not None}
    effects: dict[frozenset[str], Effect] = {}
    for own in models.values():
        for effect in effects_of(own.absorbed, _exogenous(own)):
            effects.setdefault(frozenset(effect), effect)
    rows = {
        f"{named(':'.join(effect))} effects": _effect_cells(effect, effects.values(), models)
        for effect in effects.values()
    }
    having: dict[str, list[Any]] = {}
    for label, own in models.items():
        dummies = {name for e in effects.values() for name in _dummies(e, own.coefficients)}
        for name in own.coefficients:
            if name not in printed and name not in dummies and not is_intercept(name):
                having.setdefault(name, []).append(label)
    groups: dict[tuple[Any, ...], list[str]] = {}
    for name, labels in having.items():
        whose = tuple(key for key, own in models.items() if key in labels or name in own.spanned)
        groups.setdefault(whose, []).append(name)
    has_endogenous = any(name in having for own in models.values() for name in own.endogenous)
    stem, notes = "Other regressors" if has_endogenous else "Controls", []
    for j, (whose, names) in enumerate(groups.items()):
        letter = ascii_uppercase[j] if j < len(ascii_uppercase) else j + 1
        row = stem if len(groups) == 1 else f"{stem} {letter}"
        rows[row] = {label: "Yes" if label in whose else "No" for label in models}
        notes.append(f"{named(row)}: {listed(_in_brief(names), 12)}.")
    return rows, notes


def _effect_cells(
    effect: Effect, every: Iterable[Effect], models: Mapping[Any, Column]
) -> dict[Any, str | None]:
    """None where a column may have the effect under another name, as county's span state's.

    Numbered regressors of its own may be these dummies, too.
    """
    having = [label for label, own in models.items() if _has(own, effect)]
    if len(having) == len(models):
        return dict.fromkeys(having, "Yes")
    stems = {stem for label in having for stem in _families(models[label].coefficients)}
    doubtful = [
        other
        for other in every
        if not any(_adds_to(models[label], effect, other) for label in having)
    ]

    def denial(own: Column) -> str | None:
        may_have = _families(_exogenous(own)) - stems or any(_has(own, e) for e in doubtful)
        return None if may_have else "No"

    return {label: "Yes" if label in having else denial(own) for label, own in models.items()}


def _adds_to(column: Column, effect: Effect, other: Effect) -> bool:
    """Whether a fit of ours that has both shows that `other` does not span `effect`."""
    if (fit := column.fit) is None or not _has(column, other):
        return False
    if _dummies(effect, _exogenous(column)):
        # Of two sets of dummies that span one another, some would have been dropped.
        return not _dummies(other, column.spanned)
    if isinstance(fit.about, PanelDescription):
        return {*effect, *other} <= {*column.absorbed}
    if not isinstance(source := fit.specification.source, LinearSource):
        return False
    factors = {frozenset(effects_of([own.name], ())[0]): own for own in source.design.absorb}
    coarse, fine = factors.get(frozenset(effect)), factors.get(frozenset(other))
    return coarse is not None and fine is not None and not is_nested(fine, coarse)


def _has(column: Column, effect: Effect) -> bool:
    names = [*_exogenous(column), *column.spanned]
    spanning = [*effects_of(column.absorbed, ()), *filter(None, map(_factor_of, names))]
    return any({*effect} <= {*own} for own in spanning) or bool(_dummies(effect, names))


def _exogenous(column: Column) -> list[str]:
    return [name for name in column.coefficients if name not in column.endogenous]


def _dummies(effect: Effect, names: Sequence[str]) -> list[str]:
    """The effect's dummies: a formula's, or several that are named as `pd.get_dummies` does."""
    found = [name for name in names if {*_factor_of(name)} == {*effect}]
    by_hand = re.compile(rf"{re.escape(effect[0])}(_?\d+(\.0)?|_[A-Z].*)")
    own = [name for name in names if len(effect) == 1 and by_hand.fullmatch(str(name))]
    return found + (own if len(own) > 1 else [])


def _factor_of(name: str) -> Effect:
    """("state", "year") for ``C(state)[T.AL]:C(year)[T.1990]``; empty if it is no dummy."""
    text = str(name)
    factors = [text] if "::" in text else _COLON.split(_OWNER.sub("", text))
    parts = [_DUMMY.fullmatch(part) for part in factors]
    return tuple(_variable(part[1] or part[2]) for part in parts if part) if all(parts) else ()


def _variable(code: str) -> str:
    for wrapper in (_CODED, _QUOTED):
        code = found[1] if (found := wrapper.fullmatch(code)) else code
    return code


def _stem(name: str) -> str | None:
    return found[1] if (found := _NUMBERED.fullmatch(str(name))) else None


def _families(names: Iterable[str]) -> set[str]:
    """The stems of three or more numbered names, such as "reg" for reg1, reg2 and reg3."""
    return {stem for stem, n in Counter(map(_stem, names)).items() if stem and n > 2}


def _in_brief(names: Sequence[str]) -> list[str]:
    """The names, with one entry for a term's columns, and a range for consecutive numbers."""
    families = _families(names)
    members: dict[tuple[bool, str], list[str]] = {}
    for name in names:
        stem, term = _stem(name), LEVEL.sub("", str(name))
        members.setdefault((True, stem) if stem in families else (False, term), []).append(name)
    found = []
    for (is_family, term), own in members.items():
        numbers = [int(name.removeprefix(term).lstrip("_")) for name in own if is_family]
        if not is_family:
            found.append(named(term if len(own) > 1 else own[0]))
        elif numbers == list(range(numbers[0], numbers[0] + len(own))):
            found.append(f"{named(own[0])}-{named(own[-1])}")
        else:
            found += map(named, own)
    return found
