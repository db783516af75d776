"""The terms that a formula from a file may run, unless the user trusts the file.

A term passes only if every node of its syntax tree is listed here, and every name in it is a
column, plain data or a listed function. A value is never called, and has no attributes.
"""

from __future__ import annotations

import ast
import datetime
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.errors import FormulaError
from gmmselect.formula import known_functions as known
from gmmselect.formula.scope import Borrowed, Imported, Lost
from gmmselect.formula.terms import syntax_tree

_CONSTANTS = frozenset(["pi", "e", "inf", "nan"])
#: The links of binary and count outcomes.
_SPECIAL = frozenset(["expit", "log_expit", "logit", "ndtr", "log_ndtr", "ndtri", "erf", "gammaln"])
_MODULES = {"numpy": known.HARMLESS_NUMPY, "scipy.special": _SPECIAL}
_IMPORTABLE = _MODULES | {"patsy.builtins": known.HARMLESS_PATSY}
#: Nodes that do nothing but combine their children.
_ARITHMETIC = (
    *(ast.Constant, ast.List, ast.Tuple, ast.Subscript, ast.Slice, ast.Load),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)
_SCALARS = (numbers.Number, str, datetime.date, datetime.timedelta, pd.Period, pd.Interval)


def require_harmless(
    code: str, borrowed: Borrowed, is_column: Callable[[str], bool], shown: str | None = None
) -> None:
    """Refuse `code`, `shown` so, unless it is arithmetic on columns or calls listed functions."""
    try:
        tree = syntax_tree(code)
    except (SyntaxError, ValueError):
        raise FormulaError(f"The saved term {code} is not Python: the file is damaged.") from None
    if not _Names(borrowed, is_column).allow(tree):
        raise FormulaError(
            f"The saved term {shown or code} is more than arithmetic, formula terms and NumPy's "
            "elementwise functions, so it could run any code. If you trust the file, open it with "
            "gmmselect.load(path, trusted=True)."
        )


@dataclass(frozen=True)
class _Names:
    """Resolves names as an `Evaluation` would, but imports nothing."""

    borrowed: Borrowed
    is_column: Callable[[str], bool]

    def allow(self, node: ast.AST) -> bool:
        match node:
            case ast.Name(id=name):
                return self._is_value(name)
            case ast.Attribute(value=ast.Name(id=module), attr=name):
                return self._module(module) in ("numpy", "math") and name in _CONSTANTS
            case ast.Call(func=ast.Attribute(value=ast.Name(id=module), attr=name)):
                listed = name in _MODULES.get(self._module(module) or "", ())
                return listed and self._arguments(node)
            case ast.Call(func=ast.Name(id=name)):
                function = self._function(name)
                if function == "Q":
                    return self._quotes_value(node)
                return function is not None and self._arguments(node)
        return isinstance(node, _ARITHMETIC) and all(map(self.allow, ast.iter_child_nodes(node)))

    def _arguments(self, call: ast.Call) -> bool:
        return all(map(self.allow, [*call.args, *(keyword.value for keyword in call.keywords)]))

    def _quotes_value(self, call: ast.Call) -> bool:
        match call:
            case ast.Call(args=[ast.Constant(value=str(name))], keywords=[]):
                return self._is_value(name)
        return False

    def _is_value(self, name: str) -> bool:
        if name not in self.borrowed.values:
            return self.is_column(name) or name in known.CONTRASTS
        value = self._stored(name)
        return _imported_name(value) in known.CONTRASTS or _is_plain(value)

    def _module(self, name: str) -> str | None:
        if name not in self.borrowed.values:
            return "numpy" if name == "np" and not self.is_column(name) else None
        value = self._stored(name)
        return value.module if isinstance(value, Imported) and not value.attribute else None

    def _function(self, name: str) -> str | None:
        """The listed function that a name stands for, if any."""
        if f"{name}()" in self.borrowed.values:
            return _imported_name(self._stored(f"{name}()"))
        return name if name in known.HARMLESS else None

    def _stored(self, name: str) -> Any:
        value = self.borrowed.values[name]
        # Trust would not bring back what is lost, so that has its own error.
        return self.borrowed.get(name) if isinstance(value, Lost) else value


def _imported_name(value: Any) -> str | None:
    listed = isinstance(value, Imported) and value.attribute in _IMPORTABLE.get(value.module, ())
    return value.attribute if listed else None


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict):
        return all(map(_is_plain, value.items()))
    if isinstance(value, list | tuple | set):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, (*_SCALARS, range, np.ndarray))
