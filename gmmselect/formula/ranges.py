"""Ranges of lags: ``lag(x, [1, 2])`` stands for the terms ``lag(x, 1)`` and ``lag(x, 2)``."""

import ast
import re
from collections.abc import Container, Sequence
from functools import lru_cache
from typing import Any

from gmmselect.formula import known_functions as known
from gmmselect.formula.spans import Span, span_of

_CALL = re.compile(rf"(?<![\w.])({'|'.join(sorted(known.LAGS))})\s*\(")


@lru_cache(maxsize=256)
def depths_in(formula: str) -> tuple[tuple[str, Span, ast.expr], ...]:
    """Each call that gives a number of periods: its name, its text from the comma on, and that."""
    found, whole = [], span_of(formula)
    for call in _CALL.finditer(formula):
        if (stop := whole.closes.get(call.end() - 1)) is not None:
            _, options = whole.cut(call.end(), stop).split_options()
            try:
                positional, named = options.arguments()
            except (SyntaxError, ValueError, RecursionError, MemoryError):
                continue  # Reading the term reports it.
            given = [*positional, *named.values()]
            if len(given) == 1 and named.keys() <= {"k"}:
                found.append((call[1], options, given[0]))
    return tuple(found)


def written_range(depth: ast.expr) -> Sequence[Any] | None:
    """The periods, if `depth` is a list, tuple or range of constants."""
    try:
        match depth:
            case ast.List() | ast.Tuple():
                return ast.literal_eval(depth)
            case ast.Call(ast.Name(id="range"), arguments, []):
                return range(*map(ast.literal_eval, arguments))
    except (ValueError, TypeError):
        pass
    return None


def each_lag(factor: Span, own_functions: Container[str], limit: int) -> list[str]:
    """A factor's code at each period of its range; without one, its code alone."""
    if not _CALL.search(factor.text):
        return [factor.text]
    found = [
        (options, periods)
        for name, options, depth in depths_in(factor.formula)
        if factor.start <= options.start < factor.stop and name not in own_functions
        if (periods := written_range(depth)) is not None
    ]
    if not found:
        return [factor.text]
    options, periods = found[-1]
    if len(found) > 1:
        raise options.error(
            "A term takes one range of lags. For products, write lag(a, [1, 2]):lag(b, [1, 2])."
        )
    if not periods:
        raise options.error("This range has no lags. For lags 1 to 4, write range(1, 5).")
    if periods[limit:]:
        raise options.error(f"This range has more than {limit:,} lags. Use fewer.")
    if any(type(k) is not int for k in periods):
        raise options.error("Each lag must be a whole number of periods, as in [1, 2].")
    before, after = factor.cut(factor.start, options.start), factor.cut(options.stop, factor.stop)
    return [f"{before.text}, {k}{after.text}" for k in periods]
