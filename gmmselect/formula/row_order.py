"""Code that reads neighbouring rows by their order, as pandas' `shift` does."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from types import CodeType
from typing import Any

#: Methods of pandas, and functions of NumPy, that count rows.
STEPPING = frozenset(["shift", "diff", "pct_change", "rolling", "roll", "ediff1d", "gradient"])
#: Those, and the ones that run along the rows.
ORDERED = STEPPING | {
    *("cumsum", "cumprod", "cummax", "cummin", "accumulate", "expanding", "ewm"),
    *("ffill", "bfill", "interpolate"),
}


def ordered_calls(code: str) -> dict[str, bool]:
    """The `ORDERED` methods that `code` calls, and whether it always does so on a groupby."""
    found: dict[str, bool] = {}
    for name, grouped in _ordered_calls(ast.parse(code, mode="eval"), within_groups=False):
        found[name] = grouped and found.get(name, True)
    return found


def _ordered_calls(node: ast.AST, within_groups: bool) -> Iterator[tuple[str, bool]]:
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)):
        for child in ast.iter_child_nodes(node):
            yield from _ordered_calls(child, within_groups)
        return
    grouped = within_groups or _is_groupby(node.func.value)
    if node.func.attr in ORDERED:
        yield node.func.attr, grouped
    yield from _ordered_calls(node.func.value, within_groups)
    for argument in (*node.args, *node.keywords):
        yield from _ordered_calls(argument, grouped)


def _is_groupby(node: ast.expr) -> bool:
    while isinstance(node, ast.Subscript | ast.Attribute):
        node = node.value
    return isinstance(node, ast.Call) and getattr(node.func, "attr", None) == "groupby"


def calls_ordered_method(function: Any) -> bool:
    """Whether the body of a user's function uses an `ORDERED` method."""
    codes = [getattr(function, "__code__", None)]
    for code in codes:
        if isinstance(code, CodeType):
            if ORDERED.intersection(code.co_names):
                return True
            codes.extend(code.co_consts)
    return False
