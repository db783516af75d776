"""Write into a formula the values of the caller's variables that decide what its terms are."""

import ast
import re
from collections import ChainMap
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.formula.ranges import depths_in, written_range
from gmmselect.formula.scope import STANDARD
from gmmselect.formula.spans import Span, span_of
from gmmselect.formula.terms import evaluate


def with_option_values(formula: str, markers: Collection[str], scope: Mapping[str, Any]) -> str:
    """The formula with values for variables in options: ``gmm(y, 2, k)`` as ``gmm(y, 2, 4)``."""
    whole, found = span_of(formula), []
    for word in re.finditer(r"(_+) *\(", whole.masked):
        if formula[word.start() : word.end(1)] in markers:
            inside = whole.cut(word.end(), whole.closes[word.end() - 1])
            _, options = inside.split_options()
            if (text := _evaluated(options, scope)) is not None:
                found.append((options, text))
    return _rewritten(formula, found)


def with_range_values(formula: str, scope: Mapping[str, Any]) -> str:
    """The formula with values for ranges of lags: ``lag(x, lags)`` as ``lag(x, [1, 2])``."""
    found = []
    for name, options, depth in depths_in(formula):
        is_written = isinstance(depth, ast.Constant) or written_range(depth) is not None
        if is_written or callable(scope.get(name)):
            continue
        try:
            value = evaluate(depth, ChainMap({}, scope, STANDARD))  # type: ignore[arg-type]
        except Exception:  # The user's code. Evaluating the factor reports what is wrong with it.
            continue
        if isinstance(value, list | tuple | np.ndarray | pd.Index) and np.iterable(value):
            value = [k.item() if isinstance(k, np.generic) else k for k in value]
        if isinstance(value, range) or (
            isinstance(value, list) and all(type(k) is int for k in value)
        ):
            found.append((options, f", {value}"))
    return _rewritten(formula, found)


def _rewritten(formula: str, changes: list[tuple[Span, str]]) -> str:
    for span, text in sorted(changes, key=lambda change: -change[0].start):
        formula = formula[: span.start] + text + formula[span.stop :]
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
