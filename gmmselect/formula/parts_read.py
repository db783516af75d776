"""The part of a table, dict or object that a formula reads, so that the rest is not kept."""

import ast
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.formula.scope import Imported
from gmmselect.formula.terms import bare_name

#: The attributes (True) and constant keys (False) that follow a name, as in ``cfg["a"].b``.
_Path = tuple[tuple[bool, Any], ...]


def parts_read(values: dict[str, Any], codes: Iterable[str]) -> dict[str, Any]:
    """`values`, each cut down to the columns, keys or attributes that the `codes` spell out."""
    if not values:
        return values
    paths: dict[str, list[_Path]] = {}
    for code in codes:
        name = bare_name(code)
        _collect(ast.Name(name) if name else ast.parse(code, mode="eval"), (), paths)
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
