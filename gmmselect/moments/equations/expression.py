"""A residual that is written in Python, with its exact derivatives."""

from __future__ import annotations

import ast
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.errors import FormulaError, GmmSelectError
from gmmselect.formula.allow_list import require_harmless
from gmmselect.formula.expressions import CALLED
from gmmselect.formula.scope import STANDARD, Borrowed
from gmmselect.lazy import cached_property
from gmmselect.moments.equations.dual import Dual, call, plain

_LOGICAL = {ast.BitAnd: "_and", ast.BitOr: "_or", ast.Invert: "_not"}
_HELPERS = {"_and": np.logical_and, "_or": np.logical_or, "_not": np.logical_not, "_call": call}


@dataclass(frozen=True, eq=False)
class Expression:
    """Its own parameters are the `scalars`, and then the coefficients of each index."""

    text: str
    #: By their code, the columns that it reads, or its `data_terms`.
    columns: dict[str, Vector]
    scalars: tuple[str, ...]
    #: Rows × coefficients.
    indexes: dict[str, Matrix]
    #: Its other names, but for those that every formula has. A function's key is ``name()``.
    borrowed: Borrowed = field(default_factory=Borrowed)
    #: False if it came from a file that the user has not vouched for.
    trusted: bool = True

    @property
    def nobs(self) -> int:
        return len([*self.columns.values(), *self.indexes.values()][0])

    def take(self, rows: Integers) -> Expression:
        columns = {code: values[rows] for code, values in self.columns.items()}
        indexes = {name: matrix[rows] for name, matrix in self.indexes.items()}
        return replace(self, columns=columns, indexes=indexes)

    def unknowns(self, params: Vector) -> dict[str, Any]:
        """Each scalar, and each index by row."""
        found, at = dict(zip(self.scalars, params, strict=False)), len(self.scalars)
        for name, matrix in self.indexes.items():
            found[name] = matrix @ params[at : at + matrix.shape[1]]
            at += matrix.shape[1]
        return found

    def values(self, params: Vector) -> Vector:
        """The residuals, which may be NaN or infinite."""
        return self._by_row(self._run(self.unknowns(params)))

    def partials(self, params: Vector) -> list[tuple[Vector, Matrix]]:
        """For each scalar and index, the residuals' slope by it, and its own by its parameters."""
        unknowns = self.unknowns(params)
        found = self._run({name: Dual(value, {name: 1.0}) for name, value in unknowns.items()})
        slopes, ones = found.slopes if isinstance(found, Dual) else {}, np.ones((self.nobs, 1))
        return [(self._by_row(slopes.get(n, 0.0)), self.indexes.get(n, ones)) for n in unknowns]

    def derivatives(self, params: Vector) -> Matrix:
        """Rows × own parameters."""
        parts = [slope[:, None] * matrix for slope, matrix in self.partials(params)]
        return np.hstack([np.empty((self.nobs, 0)), *parts])

    @cached_property
    def _usable(self) -> list[str]:
        """The `borrowed` names that it may see: if not trusted, those that have been checked."""
        if self.trusted:
            return list(self.borrowed.values)
        tree = _WithoutColumns(self.columns).visit(ast.parse(self.text.strip(), mode="eval"))
        unknowns = {*self.scalars, *self.indexes}
        require_harmless(ast.unparse(tree), self.borrowed, unknowns.__contains__, self.text)
        called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
        names = (node for node in ast.walk(tree) if isinstance(node, ast.Name))
        keys = {name.id + "()" * (name in called) for name in names}
        return [key for key in self.borrowed.values if key in keys]

    def _run(self, unknowns: dict[str, Any]) -> Any:
        names = STANDARD | {CALLED + name: value for name, value in STANDARD.items()} | _HELPERS
        names |= {CALLED + "I": lambda value: value, CALLED + "pow": np.float_power}
        for key in self._usable:
            names[CALLED + key[:-2] if key.endswith("()") else key] = self.borrowed.get(key)
        names |= unknowns | {"_columns": self.columns}
        try:
            with np.errstate(all="ignore"):
                return eval(_compiled(self.text, tuple(self.columns)), names)
        except GmmSelectError:
            raise
        except Exception as error:  # The expression is the user's code, and may raise anything.
            # As math.log and math.exp do, outside their domain.
            if isinstance(error, ArithmeticError) or "math domain" in str(error):
                return np.nan
            cause = f"{type(error).__name__}: {error}".replace(CALLED, "")
            raise FormulaError(f"Cannot evaluate {self.text}: {cause}") from error

    def _by_row(self, result: Any) -> Vector:
        values = np.asarray(plain(result))
        if values.dtype.kind not in "biuf" or values.shape not in ((), (self.nobs,)):
            raise FormulaError(f"{self.text} must give a number for each of {self.nobs:,} rows.")
        return np.broadcast_to(values.astype(float, copy=False), self.nobs)


def data_terms(text: str, unknowns: Collection[str], is_column: Callable[[str], bool]) -> list[str]:
    """The largest parts of `text` that read a column and none of the `unknowns`, as ``lag(c)``.

    A formula evaluates each of them once, with its own rules for lags and missing values.
    """

    def terms(node: ast.AST) -> Iterator[str]:
        called = [part.func for part in ast.walk(node) if isinstance(part, ast.Call)]
        names = [part for part in ast.walk(node) if isinstance(part, ast.Name)]
        read = {name.id for name in names if name not in called}
        if read & set(unknowns) or not isinstance(node, ast.expr):
            for child in ast.iter_child_nodes(node):
                yield from () if child in called and isinstance(child, ast.Name) else terms(child)
        elif any(map(is_column, read)) or any(n.id == "Q" and n in called for n in names):
            yield ast.unparse(node)

    return list(dict.fromkeys(terms(ast.parse(text.strip(), mode="eval").body)))


@lru_cache(maxsize=256)
def _compiled(text: str, columns: tuple[str, ...]) -> CodeType:
    tree = _Rewrite(text, columns).visit(ast.parse(text.strip(), mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<residual>", "eval")


@dataclass
class _WithoutColumns(ast.NodeTransformer):
    """Leaves what is run: the `columns` are stored values, whatever their code."""

    columns: Collection[str]

    def visit(self, node: ast.AST) -> Any:
        is_stored = isinstance(node, ast.expr) and ast.unparse(node) in self.columns
        return ast.Constant(0.0) if is_stored else self.generic_visit(node)


class _Rewrite(ast.NodeTransformer):
    """Reads the `columns` by their code, and does all arithmetic in floats."""

    def __init__(self, text: str, columns: tuple[str, ...]) -> None:
        self.text, self.columns = text, columns

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.expr) and (code := ast.unparse(node)) in self.columns:
            return ast.Subscript(ast.Name("_columns", ast.Load()), ast.Constant(code), ast.Load())
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            node.func.id = CALLED + node.func.id
        self.generic_visit(node)
        match node:
            case ast.Call(function, arguments, keywords):
                return ast.Call(ast.Name("_call", ast.Load()), [function, *arguments], keywords)
            case ast.BinOp(op=ast.BitXor()):
                raise FormulaError(f"'^' is not a power in {self.text}. Write ** in its place.")
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as op, right):
                return ast.Call(ast.Name(_LOGICAL[type(op)], ast.Load()), [left, right], [])
            case ast.UnaryOp(ast.Invert() as op, operand):
                return ast.Call(ast.Name(_LOGICAL[type(op)], ast.Load()), [operand], [])
            case ast.BinOp(left, op, right) if not isinstance(left, ast.BinOp):
                # Booleans then count, and no power of whole numbers grows without limit.
                return ast.BinOp(ast.BinOp(ast.Constant(1.0), ast.Mult(), left), op, right)
        return node
