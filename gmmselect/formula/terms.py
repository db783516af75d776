"""Patsy's algebra of terms, with a limit on how far it may expand."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import TypeAlias

from gmmselect.errors import FormulaError

#: The code of each factor in a product. The empty term is the intercept.
Term: TypeAlias = tuple[str, ...]

MAX_TERMS = 10_000
#: Coding a term takes time exponential in its number of factors.
MAX_DEGREE = 8


def term_name(term: Term) -> str:
    return ":".join(term) or "Intercept"


@lru_cache(maxsize=4096)
def bare_name(code: str) -> str | None:
    """The variable that `code` stands for, if it is only a name or ``Q("name")``."""
    if code.isidentifier():
        return code
    quoted = re.fullmatch(r"""Q\((?:"([^"\\]*)"|'([^'\\]*)')\)""", code)
    return quoted and (quoted[1] or quoted[2])


def distinct(terms: Iterable[Term]) -> tuple[Term, ...]:
    """The first spelling of each term: ``a:b`` and ``b:a`` are one."""
    first: dict[frozenset[str], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), term)
    _check_count(len(first))
    return tuple(first.values())


def interact(left: tuple[Term, ...], right: tuple[Term, ...]) -> tuple[Term, ...]:
    """``left:right``."""
    _check_count(len(left) * len(right))
    terms = distinct(tuple(dict.fromkeys(a + b)) for a in left for b in right)
    if any(len(term) > MAX_DEGREE for term in terms):
        raise FormulaError(f"A term multiplies more than {MAX_DEGREE} factors. Use fewer.")
    return terms


def power(terms: tuple[Term, ...], exponent: int) -> tuple[Term, ...]:
    """``(terms)**exponent``: all interactions up to that order."""
    result = highest = terms
    for _ in range(1, min(exponent, len(terms))):
        highest = interact(terms, highest)
        before, result = result, distinct(result + highest)
        if len(result) == len(before):
            break
    return result


def _check_count(count: int) -> None:
    if count > MAX_TERMS:
        raise FormulaError(
            f"The formula expands to more than {MAX_TERMS:,} terms. Use fewer interactions."
        )
