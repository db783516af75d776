"""The names that a formula takes from the caller's scope."""

from __future__ import annotations

import ast
import builtins
import copy
import importlib
import inspect
import numbers
import pickle
import sys
from collections import ChainMap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins
from patsy import EvalEnvironment

from gmmselect.data.user_table import Rows
from gmmselect.errors import FormulaError, GmmSelectError
from gmmselect.formula.expressions import grow
from gmmselect.formula.terms import syntax_tree

_INTERACTIVE = ("exit", "quit", "input", "help", "breakpoint", "license")
#: What every formula can use, unless the data or the caller's scope has the name.
STANDARD: dict[str, Any] = {
    **{name: value for name, value in vars(builtins).items() if name not in _INTERACTIVE},
    "pow": partial(grow, "pow"),
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "np": np,
}
_LIBRARIES = ("numpy", "math", "scipy.special", "pandas")


def capture_scope(eval_env: Any, reference: int) -> Mapping[str, Any]:
    """The names that `eval_env` stands for.

    Parameters
    ----------
    eval_env : int, patsy.EvalEnvironment or mapping
        An integer counts frames up the call stack, as in patsy; −1 gives no names.
    reference : int
        The frame that 0 means: 1 is the caller of the function that calls this one.
    """
    if isinstance(eval_env, EvalEnvironment):
        return eval_env.namespace
    if isinstance(eval_env, Mapping):
        return eval_env
    if not isinstance(eval_env, numbers.Integral) or int(eval_env) < -1:
        raise GmmSelectError(
            f"eval_env must be a depth, a patsy EvalEnvironment or a dict, not {eval_env!r}."
        )
    if eval_env == -1:
        return {}
    frame = inspect.currentframe()
    for _ in range(int(eval_env) + reference + 1):
        frame = frame and frame.f_back
        if frame is None:
            break
    if frame is None:
        raise GmmSelectError(f"eval_env={eval_env} is deeper than the call stack. Use less.")
    return ChainMap(frame.f_locals, frame.f_globals)


@dataclass(frozen=True)
class Imported:
    """A module, or a library's function, that is imported when a formula is evaluated."""

    module: str
    attribute: str | None = None


@dataclass(frozen=True)
class Lost:
    """Stands for something that could not be stored."""


@dataclass(frozen=True, eq=False)
class Borrowed:
    """Private copies of what a formula took from the caller's scope."""

    values: dict[str, Any] = field(default_factory=dict)
    #: The names among `values` that have a value for each row. New rows must bring their own.
    per_row: set[str] = field(default_factory=set)

    def borrow(self, name: str, value: Any, rows: Rows) -> None:
        if isinstance(value, (np.ndarray, pd.Series, pd.DataFrame, list, dict, set)):
            value = copy.copy(value) if isinstance(value, (list, dict, set)) else value.copy()
        if _has_rows(value, rows):
            value = rows.align(np.asarray(value) if isinstance(value, list) else value, name)
            self.per_row.add(name)
        self.values[name] = _by_reference(value)

    def get(self, name: str) -> Any:
        value = self.values[name]
        if isinstance(value, Lost):
            raise FormulaError(
                f"The formula needs {name}, which came from your own code and was not stored. "
                "Build the model again, or compute that term as a column of the data beforehand."
            )
        if not isinstance(value, Imported):
            return value
        module = importlib.import_module(value.module)
        return getattr(module, value.attribute) if value.attribute else module

    @property
    def may_hold_tables(self) -> bool:
        """Whether a value may bring more than the formula reads, as a frame or a function may."""
        plain = (Imported, numbers.Number, str, list, tuple, np.ndarray, pd.Series)
        return not all(isinstance(value, plain) for value in self.values.values())

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, ({name: _pickled(v) for name, v in self.values.items()}, self.per_row)


def _has_rows(value: Any, rows: Rows) -> bool:
    if isinstance(value, (pd.Series, pd.DataFrame)) and rows.labels is not None:
        index = value.index
        return index.equals(rows.labels) or bool(
            index.is_unique
            and index.nlevels == rows.labels.nlevels
            and rows.index.isin(index).all()
        )
    if isinstance(value, list):
        return len(value) == rows.n_given
    is_array = isinstance(value, (np.ndarray, pd.Series, pd.DataFrame, pd.Index, pd.Categorical))
    return is_array and value.shape[:1] == (rows.n_given,)


def _by_reference(value: Any) -> Any:
    if isinstance(value, ModuleType) and sys.modules.get(value.__name__) is value:
        return Imported(value.__name__)
    name = getattr(value, "__name__", None) if callable(value) else None
    for library in (*_LIBRARIES, "patsy.builtins"):
        if name and library in sys.modules and vars(sys.modules[library]).get(name) is value:
            return Imported(library, name)
    return value


def _pickled(value: Any) -> bytes:
    # Plain pickle refuses lambdas.
    import cloudpickle

    try:
        return cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError, NotImplementedError):
        return pickle.dumps(Lost())


def _unpickled(values: dict[str, bytes], per_row: set[str]) -> Borrowed:
    return Borrowed({name: pickle.loads(value) for name, value in values.items()}, per_row)


#: The attributes (True) and constant keys (False) that follow a name, as in ``cfg["a"].b``.
_Path = tuple[tuple[bool, Any], ...]


def parts_read(values: dict[str, Any], codes: Iterable[str]) -> dict[str, Any]:
    """`values`, each cut down to the columns, keys or attributes that the `codes` spell out.

    A result then keeps, and saves, no more of the user's tables and objects than it needs.
    """
    if not values:
        return values
    paths: dict[str, list[_Path]] = {}
    for code in codes:
        _collect(syntax_tree(code), (), paths)
    return {name: _cut(value, paths.get(name, [()])) for name, value in values.items()}


def _collect(node: ast.AST, after: _Path, paths: dict[str, list[_Path]]) -> None:
    match node:
        case ast.Name(id=name) | ast.Call(ast.Name(id="Q"), [ast.Constant(value=str(name))]):
            paths.setdefault(name, []).append(after)
        case ast.Attribute(value=owner, attr=attribute):
            _collect(owner, ((True, attribute), *after), paths)
        case ast.Subscript(value=owner, slice=ast.Constant(value=key)):
            _collect(owner, ((False, key), *after), paths)
        case _:
            for child in ast.iter_child_nodes(node):
                _collect(child, (), paths)


def _cut(value: Any, paths: list[_Path]) -> Any:
    if not all(paths) or isinstance(value, Imported | pd.Series | np.ndarray):
        return value
    steps: dict[Any, list[_Path]] = {}
    for path in paths:
        steps.setdefault(path[0][1], []).append(path[1:])
    attributes = {path[0][1] for path in paths if path[0][0]}
    if isinstance(value, pd.DataFrame):
        uses_method = any(hasattr(pd.DataFrame, name) for name in attributes)
        if uses_method or set(steps) - set(value.columns):
            return value
        columns = value[list(steps)]
        columns.attrs = {}
        return columns
    if isinstance(value, dict) and not attributes and steps.keys() <= value.keys():
        return {key: _cut(value[key], rest) for key, rest in steps.items()}
    if attributes == steps.keys() and attributes <= getattr(value, "__dict__", {}).keys():
        return SimpleNamespace(**{a: _cut(getattr(value, a), rest) for a, rest in steps.items()})
    return value
