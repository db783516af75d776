"""A factor is missing in a row that lacks a value which its code reads.

``np.digitize(w, bins)`` and ``w > 0`` turn NaN into data, so the result alone does not show this.
"""

import ast
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Mask

#: With these, the user says what becomes of the missing values of their operands.
MINDS_MISSING = frozenset(
    ["fillna", "nan_to_num", "combine_first", "ffill", "bfill", "interpolate"]
    + ["isna", "notna", "isnull", "notnull", "isnan", "isfinite"]
)
#: These read other rows, so a gap in their operand is no gap in their result's own row.
_MOVING = frozenset(["lag", "lead", "diff", "shift", "pct_change", "roll"])
_IN_ROW = frozenset(["I", "Q", "C", "abs", "pow", "center", "standardize", "scale"])
#: The name by which rewritten code calls its `MissingReads`.
TRACKER = "_missing_reads"


class MissingReads:
    """Collects the rows that lack a value, for the whole code and for parts of it in turn."""

    def __init__(self, index: pd.Index) -> None:
        self._index = index
        self._open: list[Mask] = []
        self.begin()

    @property
    def gaps(self) -> Mask:
        return self._open[-1]

    def begin(self) -> None:
        """Start a part, which `blanked` or `unless_moved` ends."""
        self._open.append(np.zeros(len(self._index), dtype=bool))

    def read(self, values: Any) -> Any:
        if (gaps := self._gaps_of(values)) is not None:
            self._open[-1] |= gaps
        return values

    def blanked(self, _: None, values: Any) -> Any:
        """The part's values, which carry its gaps from here on."""
        lacking, own = self._open.pop(), self._gaps_of(values)
        if own is None or not (lacking & ~own).any():
            return values
        series = values if isinstance(values, pd.Series) else pd.Series(values, self._index)
        return (series.astype("boolean") if series.dtype == bool else series).mask(lacking)

    def unless_moved(self, _: None, values: Any) -> Any:
        """End a call of unknown code. If it makes its own gaps, as a lag does, only they count."""
        lacking, own = self._open.pop(), self._gaps_of(values)
        if own is None or not (own & ~lacking).any():
            self._open[-1] |= lacking
        return values

    def _gaps_of(self, values: Any) -> Mask | None:
        by_row = getattr(values, "shape", None) == (len(self._index),)
        return np.asarray(pd.isna(values)) if by_row else None


def track_missing(tree: ast.expr) -> ast.expr:
    """The code, with each value that it reads or computes shown to its `MissingReads`."""
    calls = [n for n in ast.walk(tree) if isinstance(n, ast.Call) and callee(n) in MINDS_MISSING]
    minded = {ast.dump(operand) for call in calls for operand in _minded_operands(call)}
    return _Tracking(minded).visit(tree)


def callee(call: ast.Call) -> str:
    """The name of the function or method that is called."""
    return getattr(call.func, "attr", None) or getattr(call.func, "id", "")


def _minded_operands(call: ast.Call) -> list[ast.expr]:
    """The `w` of ``w.fillna(0)`` and of ``np.isnan(w)``."""
    owner = getattr(call.func, "value", None)
    is_function = owner is None or getattr(owner, "id", "") in ("np", "numpy", "pd", "pandas")
    return call.args[:1] if is_function or owner is None else [owner]


class _Tracking(ast.NodeTransformer):
    def __init__(self, minded: set[str]) -> None:
        self.minded = minded

    def visit(self, node: Any) -> Any:
        if isinstance(node, ast.Lambda):
            return node
        is_value = isinstance(node, ast.Name | ast.Call | ast.BinOp | ast.Attribute | ast.Subscript)
        if not is_value or isinstance(getattr(node, "ctx", None), ast.Store):
            return self.generic_visit(node)
        if self.minded and ast.dump(node) in self.minded:
            return node
        is_minded = bool(self.minded) and self._uses_minded(node)
        node = self._call(node) if isinstance(node, ast.Call) else self.generic_visit(node)
        return node if is_minded else _tracker("read", node)

    def _uses_minded(self, node: ast.AST) -> bool:
        """Whether gaps that the user minds can reach this value."""
        if isinstance(node, ast.Call) and callee(node) in MINDS_MISSING | {"where"}:
            return False
        children = ast.iter_child_nodes(node)
        return ast.dump(node) in self.minded or any(map(self._uses_minded, children))

    def _call(self, node: ast.Call) -> ast.expr:
        name = callee(node)
        apart = name in _MOVING or name in MINDS_MISSING
        # Beside a test for gaps, `where` picks a branch in each row, and needs only that one.
        picks = name == "where" and bool(self.minded)
        if isinstance(node.func, ast.Attribute):
            node.func.value = self._operand(node.func.value, apart or picks)
        elif not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        node.args = [self._operand(x, apart or (picks and j > 0)) for j, x in enumerate(node.args)]
        for keyword in node.keywords:
            keyword.value = self._operand(keyword.value, apart or picks)
        if isinstance(node.func, ast.Name) and not apart and name not in _IN_ROW:
            return _tracker("unless_moved", _tracker("begin"), node)
        return node

    def _operand(self, node: ast.expr, apart: bool) -> ast.expr:
        if apart and not isinstance(node, ast.Starred | ast.Constant):
            return _tracker("blanked", _tracker("begin"), self.visit(node))
        return self.visit(node)


def _tracker(method: str, *arguments: ast.expr) -> ast.expr:
    function = ast.Attribute(ast.Name(TRACKER, ast.Load()), method, ast.Load())
    return ast.Call(function, list(arguments), [])
