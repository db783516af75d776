"""The columns that a term reads, and at which lags, however the term is spelt."""

from __future__ import annotations

import ast
import operator
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from gmmselect.formula import known_functions as known
from gmmselect.formula.terms import Term, evaluate, syntax_tree

_ARRAYS = (np.ndarray, pd.Series, pd.DataFrame, pd.Index, pd.Categorical)


class Read(NamedTuple):
    """A column, `lag` periods before the row's own. A lead is a negative lag."""

    column: str
    lag: int


def reads(term: str | Term, columns: Container[str], scope: Mapping[str, Any]) -> frozenset[Read]:
    """What a factor's code, or a product of factors, reads.

    ``np.log(lag(Y))`` and ``lag(np.log(Y))`` read ``{("Y", 1)}``, and ``diff(x, 2):w`` reads
    ``{("x", 0), ("x", 2), ("w", 0)}``. `columns` are the data's. `scope` is the caller's: it gives
    the depths of lags, and its arrays count as columns, named as they are written. An unknown
    function is taken to read its arguments at their own date. A lag whose depth is no whole
    number reads nothing, since evaluating it raises the error.
    """
    codes = (term,) if isinstance(term, str) else term
    return frozenset(_Reader(columns, scope).of_all(*map(syntax_tree, codes)))


def shifted(pairs: frozenset[Read] | set[Read], periods: int) -> frozenset[Read]:
    """The same columns, so many periods earlier."""
    return frozenset(Read(column, lag + periods) for column, lag in pairs)


def outside_columns(code: str, scope: Mapping[str, Any], n_rows: int) -> list[str]:
    """The columns that `code` takes out of an object in `scope`, such as ``study.data.w``."""
    reader = _Reader((), scope)
    values = {text: reader.value(node) for text, node in lookups(code).items()}
    return [text for text, value in values.items() if getattr(value, "shape", ()) == (n_rows,)]


def lookups(code: str) -> dict[str, ast.expr]:
    """Each attribute or item that `code` looks up, by its text."""
    nodes = ast.walk(syntax_tree(code))
    return {ast.unparse(n): n for n in nodes if isinstance(n, ast.Attribute | ast.Subscript)}


@dataclass(frozen=True)
class _Reader:
    """Walks a syntax tree, and collects the columns and lags under each node."""

    columns: Container[str]
    scope: Mapping[str, Any]

    def variable(self, name: str) -> set[Read]:
        return {Read(name, 0)} if name in self.columns or self._is_array(name) else set()

    def _is_array(self, name: str) -> bool:
        return name not in self.columns and isinstance(self.scope.get(name), _ARRAYS)

    def _picks(self, node: ast.AST, owner: ast.expr) -> bool:
        """Whether `node` takes columns out of a table, dict or object, like ``df.iloc[:, 0]``."""
        root, calls = owner, False
        while isinstance(root, ast.Attribute | ast.Subscript | ast.Call):
            calls |= isinstance(root, ast.Call)
            root = root.func if isinstance(root, ast.Call) else root.value
        if not isinstance(root, ast.Name) or root.id in self.columns:
            return False
        if calls:
            return self._is_array(root.id) and np.ndim(self.scope[root.id]) > 1
        held = self.value(owner)
        is_column = isinstance(held, _ARRAYS) and held.ndim == 1
        return not is_column and isinstance(self.value(cast(ast.expr, node)), _ARRAYS)

    def of(self, node: ast.AST) -> set[Read]:
        match node:
            case ast.Name(id=name):
                return self.variable(name)
            case ast.Attribute(value=owner) | ast.Subscript(value=owner) if self._picks(
                node, owner
            ):
                return {Read(ast.unparse(node), 0)}
            case (
                ast.Call(ast.Attribute(ast.Name(id=name))) | ast.Call(args=[ast.Name(id=name), *_])
            ) if self._is_array(name) and isinstance(self.scope[name], pd.DataFrame):
                # Nothing says which of the table's columns the call reads.
                return {Read(ast.unparse(node), 0)}
            case ast.Call(func=ast.Name(id=name)):
                return self._function(name, node)
            case ast.Call(func=ast.Attribute(value=value, attr=name)):
                return self._method(value, name, node)
        return self.of_all(*ast.iter_child_nodes(node))

    def of_all(self, *nodes: ast.AST) -> set[Read]:
        return {pair for node in nodes for pair in self.of(node)}

    def _function(self, name: str, call: ast.Call) -> set[Read]:
        first = _argument(call, 0, "x")
        if name == "Q" and first is not None:
            column = self.value(first)
            return self.variable(column) if isinstance(column, str) else set()
        if name in known.LAGS and first is not None:
            return self._moved(name, self.of(first), _argument(call, 1, "k"))
        if (name == "C" or name in known.TRANSFORMS) and first is not None:
            # The other arguments are settings.
            return self.of(first)
        return self.of_all(*call.args, *call.keywords)

    def _method(self, owner: ast.expr, name: str, call: ast.Call) -> set[Read]:
        own = self.of(owner)
        if own and name in known.SHIFT_METHODS:
            kind = "lag" if name == "shift" else "diff"
            return self._moved(kind, own, _argument(call, 0, "periods"))
        if own and name == "rolling":
            window = self._depth(_argument(call, 0, "window")) or 1
            return {pair for k in range(min(window, 1000)) for pair in shifted(own, k)}
        if own and name == "groupby":
            return own
        if name in known.STATISTICS and self._is_reduced(owner if own else None, call):
            return set()
        return own | self.of_all(*call.args, *call.keywords)

    def _is_reduced(self, column: ast.expr | None, call: ast.Call) -> bool:
        """Whether a statistic is of a whole column, and not of a window or across columns."""
        if isinstance(column, ast.Call) and getattr(column.func, "attr", "") in known.WINDOWS:
            return False
        takes_level = ast.unparse(call.func).endswith(("quantile", "percentile"))
        return _argument(call, (column is None) + takes_level, "axis") is None

    def _moved(self, kind: str, own: set[Read], depth: ast.expr | None) -> set[Read]:
        k = self._depth(depth)
        if k is None:
            return set()
        moved = set(shifted(own, -k if kind == "lead" else k))
        return moved | own if kind == "diff" else moved

    def _depth(self, node: ast.expr | None) -> int | None:
        value = 1 if node is None else self.value(node)
        return operator.index(value) if isinstance(value, int | np.integer) else None

    def value(self, node: ast.expr) -> Any:
        try:
            return evaluate(node, self.scope)
        except Exception:  # The user's code. Evaluating the factor reports what is wrong with it.
            return None


def _argument(call: ast.Call, position: int, name: str) -> ast.expr | None:
    named = (keyword.value for keyword in call.keywords if keyword.arg == name)
    return call.args[position] if position < len(call.args) else next(named, None)
