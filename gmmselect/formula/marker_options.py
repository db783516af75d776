"""Options of markers that are written as variables, as in ``gmm(y, 2, depth)``."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gmmselect.formula.spans import Span, span_of


def with_option_values(formula: str, markers: Collection[str], scope: Mapping[str, Any]) -> str:
    """The formula with each such option's value in its place, so that it states what was fitted."""
    whole, found = span_of(formula), []
    for word in re.finditer(r"(_+) *\(", whole.masked):
        if formula[word.start() : word.end(1)] in markers:
            inside = whole.cut(word.end(), whole.closes[word.end() - 1])
            comma = inside.start + len(inside.outline().partition(",")[0])
            options = inside.cut(comma, inside.stop)
            if (text := _evaluated(options, scope)) is not None:
                found.append((options.start, options.stop, text))
    for start, stop, text in sorted(found, reverse=True):
        formula = formula[:start] + text + formula[stop:]
    return formula


def _evaluated(options: Span, scope: Mapping[str, Any]) -> str | None:
    """None if no option names a variable, or if they cannot be read, which the parser reports."""
    try:
        call: Any = ast.parse(f"f(0{options.text})", mode="eval").body
        given = [(None, node) for node in call.args[1:]] + [(k.arg, k.value) for k in call.keywords]
    except (SyntaxError, ValueError, AttributeError, RecursionError, MemoryError):
        return None
    if not any(isinstance(part, ast.Name) for _, node in given for part in ast.walk(node)):
        return None
    return "".join(
        f", {name + '=' if name else ''}{_value(node, options, scope)!r}" for name, node in given
    )


def _value(node: ast.expr, options: Span, scope: Mapping[str, Any]) -> Any:
    try:
        value = eval(compile(ast.Expression(node), "<formula>", "eval"), {}, scope)
    except Exception as error:  # The user's code may raise anything.
        raise options.error(f"Cannot evaluate the option {ast.unparse(node)}: {error}.") from None
    value = value.item() if isinstance(value, np.generic) else value
    if not (value is None or isinstance(value, int | float | str)):
        raise options.error(
            f"The option {ast.unparse(node)} must be one value, not {type(value).__name__}."
        )
    return value
