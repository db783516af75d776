"""A factor is missing in a row that lacks a value which its code reads.

``np.digitize(w, bins)`` and ``w > 0`` turn NaN into data, so the result alone does not show this.
"""

import ast
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Mask
from gmmselect.formula import known_functions as known

#: The name by which rewritten code calls its `MissingReads`.
TRACKER = "_missing_reads"


class MissingReads:
    """The rows in which code has read a missing value, with a mask for each open subexpression."""

    def __init__(self, index: pd.Index) -> None:
        self._index = index
        self._open: list[Mask] = []
        self.begin()

    @property
    def gaps(self) -> Mask:
        return self._open[-1]

    def begin(self) -> None:
        """Start a subexpression, which `end_operand` or `end_call` ends."""
        self._open.append(np.zeros(len(self._index), dtype=bool))

    def read(self, values: Any) -> Any:
        if (gaps := self._gaps_of(values)) is not None:
            self._open[-1] |= gaps
        return values

    def end_operand(self, _: None, values: Any) -> Any:
        """End an operand of a lag or of ``fillna``: its values, NaN where it read a NaN."""
        lacking, own = self._open.pop(), self._gaps_of(values)
        if own is None or not (lacking & ~own).any():
            return values
        series = values if isinstance(values, pd.Series) else pd.Series(values, self._index)
        return (series.astype("boolean") if series.dtype == bool else series).mask(lacking)

    def end_call(self, _: None, values: Any) -> Any:
        """End a call of unknown code. If it makes its own gaps, as a lag does, only they count."""
        lacking, own = self._open.pop(), self._gaps_of(values)
        if own is None or not (own & ~lacking).any():
            self._open[-1] |= lacking
        return values

    def _gaps_of(self, values: Any) -> Mask | None:
        by_row = getattr(values, "shape", None) == (len(self._index),)
        return np.asarray(pd.isna(values)) if by_row else None


def track_missing(tree: ast.expr) -> ast.expr:
    """The code, rewritten to pass each value that it reads or computes to its `MissingReads`."""
    calls = [
        n for n in ast.walk(tree) if isinstance(n, ast.Call) and callee(n) in known.HANDLES_MISSING
    ]
    handled = {ast.dump(operand) for call in calls for operand in _handled_operands(call)}
    return _Tracking(handled).visit(tree)


def callee(call: ast.Call) -> str:
    """The name of the function or method that is called."""
    return getattr(call.func, "attr", None) or getattr(call.func, "id", "")


def _handled_operands(call: ast.Call) -> list[ast.expr]:
    """The `w` of ``w.fillna(0)`` and of ``np.isnan(w)``."""
    owner = getattr(call.func, "value", None)
    is_function = owner is None or getattr(owner, "id", "") in ("np", "numpy", "pd", "pandas")
    return call.args[:1] if is_function or owner is None else [owner]


class _Tracking(ast.NodeTransformer):
    def __init__(self, handled: set[str]) -> None:
        self.handled = handled

    def visit(self, node: Any) -> Any:
        if isinstance(node, ast.Lambda):
            return node
        is_value = isinstance(node, ast.Name | ast.Call | ast.BinOp | ast.Attribute | ast.Subscript)
        if not is_value or isinstance(getattr(node, "ctx", None), ast.Store):
            return self.generic_visit(node)
        if self.handled and ast.dump(node) in self.handled:
            return node
        is_handled = bool(self.handled) and self._uses_handled(node)
        node = self._call(node) if isinstance(node, ast.Call) else self.generic_visit(node)
        return node if is_handled else _tracker("read", node)

    def _uses_handled(self, node: ast.AST) -> bool:
        """Whether this value uses an operand whose missing values the user's code handles."""
        if isinstance(node, ast.Call) and callee(node) in known.HANDLES_MISSING | {"where"}:
            return False
        children = ast.iter_child_nodes(node)
        return ast.dump(node) in self.handled or any(map(self._uses_handled, children))

    def _call(self, node: ast.Call) -> ast.expr:
        name = callee(node)
        # A shift moves its operand's gaps to other rows, and `fillna` and its like remove them.
        apart = name in known.SHIFTS or name in known.HANDLES_MISSING
        # Beside a test for gaps, `where` picks a branch in each row, and needs only that one.
        picks = name == "where" and bool(self.handled)
        if isinstance(node.func, ast.Attribute):
            node.func.value = self._operand(node.func.value, apart or picks)
        elif not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        node.args = [self._operand(x, apart or (picks and j > 0)) for j, x in enumerate(node.args)]
        for keyword in node.keywords:
            keyword.value = self._operand(keyword.value, apart or picks)
        if isinstance(node.func, ast.Name) and not apart and name not in known.ROW_WISE:
            return _tracker("end_call", _tracker("begin"), node)
        return node

    def _operand(self, node: ast.expr, apart: bool) -> ast.expr:
        if apart and not isinstance(node, ast.Starred | ast.Constant):
            return _tracker("end_operand", _tracker("begin"), self.visit(node))
        return self.visit(node)


def _tracker(method: str, *arguments: ast.expr) -> ast.expr:
    function = ast.Attribute(ast.Name(TRACKER, ast.Load()), method, ast.Load())
    return ast.Call(function, list(arguments), [])
