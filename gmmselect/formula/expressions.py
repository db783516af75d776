"""Compile the Python code of a factor, with guards against silent mistakes."""

import ast
import operator
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np

from gmmselect.formula import known_functions as known
from gmmselect.formula.missing_reads import TRACKER, callee, track_missing

#: Names in call position get this prefix, so that a variable `C` does not hide the function.
CALLED = "_called_"
_COMPARISONS = {
    ast.Eq: "eq",
    ast.NotEq: "ne",
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
}
_GROWING = {ast.Pow: "pow", ast.Mult: "mul", ast.LShift: "lshift"}
_SUMS = {ast.Add: "add", ast.Sub: "sub"}
_MAX_BITS = 1024
_MAX_REPEATS = 10_000_000


@dataclass(frozen=True)
class CompiledFactor:
    """A factor's compiled code, and the names that it needs.

    Those are `variables`, `functions`, `OPERATIONS`, `TRACKER`, and three methods of `Evaluation`:
    `_compare` runs a comparison, `_match_level` a test of equality or membership, and `_as_stored`
    gets each variable that either reads.
    """

    code: CodeType
    variables: tuple[str, ...]
    functions: tuple[str, ...]


@lru_cache(maxsize=1024)
def compile_factor(code: str) -> CompiledFactor:
    tree = ast.parse(code, mode="eval")
    nodes = list(ast.walk(tree))
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    guard = _Guard(bound | {TRACKER})
    tree.body = guard.visit(track_missing(tree.body))
    ast.fix_missing_locations(tree)
    return CompiledFactor(
        compile(tree, "<formula>", "eval"), tuple(guard.variables), tuple(guard.functions)
    )


class _Guard(ast.NodeTransformer):
    """Rewrites code to check its comparisons and its arithmetic."""

    def __init__(self, bound: set[str]) -> None:
        self.bound = bound
        self.variables: dict[str, None] = {}
        self.functions: dict[str, None] = {}
        self.open_comparisons = 0

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.bound:
            return node
        self.variables[node.id] = None
        return _call("_as_stored", node) if self.open_comparisons else node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = callee(node)
        self.open_comparisons += name in known.DISCONTINUOUS
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if isinstance(node.func, ast.Name) and name not in self.bound:
            self.functions[name] = None
            node.func.id = CALLED + name
        else:
            node.func = self.visit(node.func)
        if name in known.DISCONTINUOUS:
            self.open_comparisons -= 1
            hook = ast.Name("_match_level" if name in known.EQUALITIES else "_compare", ast.Load())
            return ast.Call(hook, [node.func, *node.args], node.keywords)
        return _call("_as_stored", node) if name == "Q" and self.open_comparisons else node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.open_comparisons += 1
        self.generic_visit(node)
        self.open_comparisons -= 1
        if len(node.ops) > 1 or not (name := _COMPARISONS.get(type(node.ops[0]))):
            return node
        hook = "_match_level" if name in known.EQUALITIES else "_compare"
        return _call(hook, ast.Name(f"_{name}", ast.Load()), node.left, *node.comparators)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.BitXor):
            return _call("_xor", node.left, node.right)
        for function, names in (("_grow", _GROWING), ("_sum", _SUMS)):
            if name := names.get(type(node.op)):
                return _call(function, ast.Constant(name), node.left, node.right)
        return node


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def grow(name: str, left: Any, right: Any) -> Any:
    """A power, product or shift, without integer overflow or numbers too large to compute."""
    apply = getattr(operator, name)
    if isinstance(left, int) and isinstance(right, int):
        size = left.bit_length()
        bits = {"pow": (size - 1) * right, "mul": size + right.bit_length(), "lshift": right}
        if bits[name] > _MAX_BITS:
            raise OverflowError("the number is too large")
    elif name != "lshift" and _is_integer(left) and _is_integer(right):
        real = apply(left * 1.0, right)
        inverts = name == "pow" and np.any(right < 0)
        bits_held = min(8 * v.dtype.itemsize for v in (left, right) if not isinstance(v, int))
        if inverts or np.any(np.abs(real) >= 2.0 ** (bits_held - 2)):
            return real
    elif name == "mul":
        for items, times in ((left, right), (right, left)):
            repeats = isinstance(items, (str, bytes, list, tuple)) and isinstance(times, int)
            if repeats and len(items) * times > _MAX_REPEATS:
                raise OverflowError("the sequence is too long")
    return apply(left, right)


def _sum(name: str, left: Any, right: Any) -> Any:
    """A sum or difference in which booleans count; NumPy would make it a logical or."""
    if _kind(left) == _kind(right) == "b":
        left = left * 1
    return getattr(operator, name)(left, right)


def _xor(left: Any, right: Any) -> Any:
    """Guard ``^``: R users mean a power, but Python would take the exclusive or of integers."""
    if not _kind(left) == _kind(right) == "b":
        raise TypeError("'^' is not a power here, but a bitwise operation. Write ** in its place.")
    return left ^ right


def _kind(value: Any) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "O")


def _is_integer(value: Any) -> bool:
    return isinstance(value, int) or _kind(value) in "iu"


OPERATIONS = {"_grow": grow, "_sum": _sum, "_xor": _xor} | {
    f"_{name}": getattr(operator, name) for name in _COMPARISONS.values()
}
