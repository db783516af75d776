"""Long lists of names, folded for print."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from gmmselect.errors import listed
from gmmselect.report.marks import named

#: A term with more columns than this is named once, in a list that is longer than `LONG`.
_FEW = 8
#: The most names that are printed unasked.
LONG = 30
#: A factor's level in a column's name.
LEVEL = re.compile(r"\[[^\[\]]*\](?=:|$)")


def large_terms(names: Sequence[str], few: int = _FEW) -> dict[str, str]:
    """For each column of a term with more than `few`, such as a factor's, what stands for it."""
    terms = {name: LEVEL.sub("", name) for name in names}
    sizes = Counter(terms.values())
    return {
        name: f"{term} ({sizes[term]:,} columns)"
        for name, term in terms.items()
        if sizes[term] > few
    }


def listed_by_term(names: Sequence[str], limit: int = LONG) -> str:
    """Names joined by commas, with ``C(state) (50 columns)`` for a factor's dummies."""
    large = large_terms(names)
    return listed(dict.fromkeys(large.get(name, name) for name in names), limit)


def folded_parameters(
    names: Sequence[str], always: Collection[str], where: str
) -> tuple[list[str], list[str]]:
    """The coefficients to print, and a note that says `where` the others are.

    A long list loses the terms that have many columns, and then its end, but none of `always`.
    """
    if len(names) <= LONG:
        return list(names), []
    others = [name for name in names if name not in always]
    large = large_terms(others)
    room = max(LONG - len(names) + len(others), _FEW)
    kept = {*always, *[name for name in others if name not in large][:room]}
    hidden = [name for name in names if name not in kept]
    if not hidden:
        return list(names), []
    large = large_terms(hidden)
    terms = dict.fromkeys(named(large.get(name, name)) for name in hidden)
    note = f"Not shown: the coefficients of {listed(terms, _FEW)}. {where}".rstrip()
    return [name for name in names if name in kept], [note]
