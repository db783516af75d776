"""Warnings of input that can be fitted, but probably does not mean what the user thinks."""

import ast
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from gmmselect.errors import listed, warn
from gmmselect.formula.coding import Product
from gmmselect.formula.factors import Categorical, Value
from gmmselect.formula.missing_reads import callee
from gmmselect.formula.syntax import Syntax
from gmmselect.formula.terms import bare_name, term_name

#: Functions, methods and keywords; a variable of such a name means nothing.
_OTHER_ROWS = frozenset(["shift", "diff", "pct_change", "lag", "lead", "rolling", "groupby"])


def warn_of_flags(products: Iterable[Product], values: Mapping[str, Value]) -> None:
    """Patsy gives a boolean a column for False too, unless the rest of its term stands alone."""
    for product in products:
        for part in product.parts:
            value = values[part.code]
            is_flag = isinstance(value, Categorical) and value.levels.inferred_type == "boolean"
            if is_flag and len(part.suffixes) > 1 and not part.code.startswith("C("):
                warn(
                    f"The boolean {part.code} gets a column for False as well as for True: "
                    f"{listed(product.names(), 4)}. For the second alone, make it 0 and 1 with "
                    f".astype(int). To keep both, write C({part.code})."
                )


def warn_of_roles(syntax: Syntax, variables: Mapping[str, tuple[str, ...]]) -> None:
    """Warn of a term that is treated as exogenous, but computed from an endogenous variable.

    `variables` has the columns that each factor reads, where it is known what it does with them.
    """
    for message in _misplaced(syntax, tuple(variables.items())):
        warn(message)


@lru_cache(maxsize=64)
def _misplaced(syntax: Syntax, reads: tuple[tuple[str, tuple[str, ...]], ...]) -> tuple[str, ...]:
    variables, messages = dict(reads), []

    def read(code: str) -> Sequence[str]:
        nodes = () if bare_name(code) else ast.walk(ast.parse(code, mode="eval"))
        called = {callee(node) for node in nodes if isinstance(node, ast.Call)}
        return () if called & _OTHER_ROWS else variables.get(code, ())

    def sole(codes: Iterable[str]) -> set[str]:
        return {read(code)[0] for code in codes if len(read(code)) == 1}

    outcome = sole([syntax.outcome])
    endogenous = sole(term[0] for term in syntax.endogenous if len(term) == 1)
    trusted = syntax.controls + syntax.baseline
    for term in dict.fromkeys(trusted + syntax.instruments):
        barred = outcome | endogenous if term in trusted else outcome
        if used := barred.intersection(name for code in term for name in read(code)):
            remedy = "Remove it" if used & outcome else "Move it before the bracket's '~'"
            messages.append(
                f"{term_name(term)} is taken as exogenous, but is computed from "
                f"{listed(sorted(used))}, which is not. {remedy}, unless you know it to be valid."
            )
    return tuple(messages)
