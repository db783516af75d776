"""What the syntax of a factor's code says about the rows that it reads."""

import ast
from collections.abc import Collection, Iterator
from functools import lru_cache

import numpy as np

from gmmselect.formula.terms import bare_name

#: Their first argument is data. The others are settings, which are kept from the sample.
_CODERS = frozenset(["C", "center", "standardize", "scale", "bs", "cr", "cc"])
#: Lags go by the calendar, so new rows can reproduce them.
_FUNCTIONS = frozenset(["I", "Q", "abs", "pow", "lag", "lead", "diff"])
_NUMPY = frozenset(
    [name for name, f in vars(np).items() if isinstance(f, np.ufunc) and f.signature is None]
    + ["where", "clip", "round"]
)
_METHODS = frozenset(["abs", "clip", "round", "between", "isna", "notna", "isnull", "notnull"])
_ALONG_ROWS = frozenset(
    ["shift", "diff", "pct_change", "rolling", "expanding", "ewm", "groupby", "rank", "roll"]
    + ["cummax", "cummin", "cumsum", "cumprod", "accumulate", "duplicated", "argsort", "sort"]
)
_STATISTICS = frozenset(
    ["mean", "median", "std", "var", "min", "max", "sum", "quantile", "percentile", "mode"]
    + ["nanmean", "nanmedian", "nanstd", "nanmin", "nanmax", "nanquantile", "nanpercentile"]
)


@lru_cache(maxsize=1024)
def _tree(code: str) -> ast.expr:
    return ast.Name("column") if bare_name(code) else ast.parse(code, mode="eval").body


@lru_cache(maxsize=1024)
def called(code: str) -> frozenset[str]:
    """The names of the functions and methods that `code` calls, and of their keywords."""
    calls = [node for node in ast.walk(_tree(code)) if isinstance(node, ast.Call)]
    keywords = {f"{keyword.arg}=" for call in calls for keyword in call.keywords}
    return frozenset(map(_name, calls)) | keywords


def stays_in_row(code: str, variables: Collection[str], own: Collection[str]) -> bool:
    """Whether `code` is built only of operations that are known to work row by row.

    `variables` have a value for each row. `own` has the names that the user's scope supplied,
    with ``()`` after those of functions.
    """

    def plain(node: ast.AST) -> bool:
        match node:
            case ast.Constant():
                return True
            case ast.Name(id=name):
                return name in variables or name not in own
            case ast.BinOp(left=left, op=op, right=right):
                return not isinstance(op, ast.MatMult) and plain(left) and plain(right)
            case ast.UnaryOp(operand=operand):
                return plain(operand)
            case ast.Compare(left, [op], [right]):
                is_membership = isinstance(op, ast.In | ast.NotIn)
                return not is_membership and plain(left) and plain(right)
            case ast.Call(func=ast.Name(id=name)) if f"{name}()" not in own:
                if name in _CODERS:
                    return bool(node.args) and plain(node.args[0])
                return name in _FUNCTIONS and all(map(plain, _arguments(node)))
            case ast.Call(func=ast.Attribute(value=ast.Name(id="np"), attr=name)):
                is_numpy = "np" not in own and "np" not in variables
                return is_numpy and name in _NUMPY and all(map(plain, _arguments(node)))
            case ast.Call(func=ast.Attribute(value=value, attr=name)):
                return name in _METHODS and all(map(plain, [value, *_arguments(node)]))
        return False

    return bool(bare_name(code)) or plain(_tree(code))


def leaves_row(code: str, variables: Collection[str]) -> bool:
    """Whether `code` runs along a variable, or takes a statistic of one, by a well-known name."""

    def is_column(node: ast.AST) -> bool:
        """Whether this is certainly one value for each row, and so no table or list of columns."""
        match node:
            case ast.Name(id=name):
                return name in variables
            case ast.BinOp(left=left, right=right) | ast.Compare(left, _, [right]):
                return is_column(left) or is_column(right)
            case ast.UnaryOp(operand=operand):
                return is_column(operand)
            case ast.Call(func=ast.Name(id="Q")):
                return True
            case ast.Call(func=ast.Attribute(value=value, attr=name), args=args):
                return is_column(value) or (name in _NUMPY and any(map(is_column, args)))
        return False

    def reaches(call: ast.Call) -> bool:
        match call:
            case ast.Call(ast.Attribute(value, "agg" | "apply" | "transform"), [ast.Constant(how)]):
                return how in _ALONG_ROWS and is_column(value)
        if not isinstance(call.func, ast.Attribute) or _name(call) not in _ALONG_ROWS | _STATISTICS:
            return False
        takes_level = _name(call).endswith(("quantile", "percentile"))
        on_method = is_column(call.func.value)
        # A variable from the caller's scope may be a matrix, reduced across its columns.
        has_axis = any(keyword.arg == "axis" for keyword in call.keywords) or (
            _name(call) in _STATISTICS and len(call.args) > (not on_method) + takes_level
        )
        return not has_axis and (on_method or any(map(is_column, call.args[:1])))

    return any(map(reaches, _calls_on_values(_tree(code))))


def _calls_on_values(node: ast.AST) -> Iterator[ast.Call]:
    """All calls, but for those in settings, and in what fills gaps that new rows may not have."""
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        yield node
        if _name(node) in _CODERS:
            children = [*node.args[:1]]
        elif _name(node) == "fillna":
            children = [node.func]
    for child in children:
        yield from _calls_on_values(child)


def _name(call: ast.Call) -> str:
    return getattr(call.func, "attr", None) or getattr(call.func, "id", "")


def _arguments(call: ast.Call) -> list[ast.expr]:
    return [*call.args, *(keyword.value for keyword in call.keywords)]
