"""The instruments of a dynamic panel, as a formula writes them: `gmm`, `levels` and `iv`."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmmselect.arguments import flag
from gmmselect.errors import FormulaError, one_of
from gmmselect.formula.spans import Span, span_of
from gmmselect.formula.terms import Term, evaluate

EQUATIONS = ("transformed", "level", "both")


@dataclass(frozen=True)
class Layout:
    """How a variable becomes columns of instruments."""

    #: One of `EQUATIONS`.
    equation: str = "transformed"
    #: The first and last lag, where None means all. Without `first` it is one column.
    first: int | None = None
    last: int | None = None
    #: Whether a lag has one column, and not one for each period.
    collapse: bool = False


@dataclass(frozen=True)
class PanelTerm:
    """A term, with its layout and its name as written."""

    term: Term
    layout: Layout
    name: str = ""


def gmm(
    terms: tuple[Term, ...], /, first: Any = None, last: Any = None, collapse: Any = False
) -> list[PanelTerm]:
    if first is None:
        raise FormulaError(
            "gmm() needs the first lag that is valid: 2 for the outcome or an endogenous "
            "regressor, as in gmm(y, 2), and 1 for a predetermined one."
        )
    first, last = _lag(first), None if last is None else _lag(last)
    if last is not None and last < first:
        raise FormulaError(f"The last lag comes before the first. Write {last}, {first}.")
    layout = Layout("transformed", first, last, flag("collapse", collapse))
    return [PanelTerm(term, layout) for term in terms]


def levels(terms: tuple[Term, ...], /, lag: Any = 1, collapse: Any = False) -> list[PanelTerm]:
    layout = Layout("level", _lag(lag), _lag(lag), flag("collapse", collapse))
    return [PanelTerm(term, layout) for term in terms]


def iv(terms: tuple[Term, ...], /, equation: Any = "transformed") -> list[PanelTerm]:
    layout = Layout(one_of("equation", equation, EQUATIONS))
    return [PanelTerm(term, layout) for term in terms]


def _lag(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int):
        raise FormulaError(f"A lag is a whole number of periods, not {value!r}.")
    return value


def with_option_values(formula: str, markers: Collection[str], scope: Mapping[str, Any]) -> str:
    """The formula with values for variables in options: ``gmm(y, 2, k)`` as ``gmm(y, 2, 4)``."""
    whole, found = span_of(formula), []
    for word in re.finditer(r"(_+) *\(", whole.masked):
        if formula[word.start() : word.end(1)] in markers:
            inside = whole.cut(word.end(), whole.closes[word.end() - 1])
            _, options = inside.split_options()
            if (text := _evaluated(options, scope)) is not None:
                found.append((options.start, options.stop, text))
    for start, stop, text in sorted(found, reverse=True):
        formula = formula[:start] + text + formula[stop:]
    return formula


def _evaluated(options: Span, scope: Mapping[str, Any]) -> str | None:
    """None if no option names a variable, or if they cannot be read, which the parser reports."""
    try:
        positional, named = options.arguments()
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None
    given = [*((None, node) for node in positional), *named.items()]
    if not any(isinstance(part, ast.Name) for _, node in given for part in ast.walk(node)):
        return None
    return "".join(
        f", {name + '=' if name else ''}{_value(node, options, scope)!r}" for name, node in given
    )


def _value(node: ast.expr, options: Span, scope: Mapping[str, Any]) -> Any:
    try:
        value = evaluate(node, scope)
    except Exception as error:  # The user's code may raise anything.
        raise options.error(f"Cannot evaluate the option {ast.unparse(node)}: {error}.") from None
    value = value.item() if isinstance(value, np.generic) else value
    if not (value is None or isinstance(value, int | float | str)):
        raise options.error(
            f"The option {ast.unparse(node)} must be one value, not {type(value).__name__}."
        )
    return value
