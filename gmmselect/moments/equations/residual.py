"""`Residual`, and reading one: its instruments, its indexes, and the columns in its expression."""

from __future__ import annotations

import ast
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.data.missing import require_finite
from gmmselect.data.user_table import Frame
from gmmselect.design.factor_runs import FirstBuild
from gmmselect.design.from_formula import CompleteRows, complete_rows, design_on
from gmmselect.design.linear_design import LinearDesign
from gmmselect.design.recipe import Recipe
from gmmselect.errors import FormulaError, listed, unknown
from gmmselect.formula import known_functions as known
from gmmselect.formula.factors import Numeric
from gmmselect.formula.scope import STANDARD, Borrowed, parts_read
from gmmselect.formula.spans import span_of
from gmmselect.formula.syntax import (
    Syntax,
    parse_terms,
    refuse_endogenous_instruments,
    refuse_outcome_as_term,
)
from gmmselect.formula.terms import syntax_tree
from gmmselect.moments.equations.expression import Expression, data_terms


class Residual:
    """An equation for `from_equations`, whose residual has mean zero given its instruments.

    Parameters
    ----------
    expression : str
        Python, in columns, the names in `params`, and indexes: use only code that you trust.
        ``lag()``, ``lead()`` and ``diff()`` of columns work as in a formula.
    instruments : str
        Formula terms, some of which may be inside ``suspect()``. ``0 +`` removes the constant.
    **indexes : str
        A linear index, as a formula's right side. The coefficients of ``xb="educ + age"`` are
        ``xb.Intercept``, ``xb.educ`` and ``xb.age``, and start at zero. Equations that have the
        same index share its coefficients.

    Examples
    --------
    >>> import gmmselect as gs
    >>> gs.Residual("children * np.exp(-xb) - 1", "age + frsthalf", xb="educ + age")
    Residual('children * np.exp(-xb) - 1', 'age + frsthalf', xb='educ + age')
    """

    def __init__(self, expression: str, instruments: str, **indexes: str) -> None:
        for name, text in {"expression": expression, "instruments": instruments, **indexes}.items():
            if not isinstance(text, str) or not text.strip():
                hint = " Starting values go in from_equations(params=...)." * (name in indexes)
                raise FormulaError(
                    f"A Residual's {name} must be text, as in Residual('y - np.exp(xb)', 'w + z', "
                    f"xb='w + x'); got {text!r}.{hint}"
                )
        self.expression, self.instruments, self.indexes = expression, instruments, indexes

    def __repr__(self) -> str:
        indexes = "".join(f", {name}={text!r}" for name, text in self.indexes.items())
        return f"Residual({self.expression!r}, {self.instruments!r}{indexes})"


@dataclass(frozen=True, eq=False)
class ResidualParts:
    """A residual on its complete rows. Each design's outcome is a placeholder."""

    found: CompleteRows
    instruments: LinearDesign
    indexes: dict[str, LinearDesign]
    #: It lacks the indexes' matrices, whose redundant columns have yet to go.
    expression: Expression


def read_residual(
    residual: Residual, params: Sequence[str], recipe: Recipe, frame: Frame, first: FirstBuild
) -> ResidualParts:
    """Evaluate all that does not depend on the parameters."""
    tree = _parsed(residual.expression)
    text, unknowns = ast.unparse(tree), [*params, *residual.indexes]
    variables, functions = _names(tree)
    scope = {name: first.scope[name] for name in variables | functions if name in first.scope}
    scope |= {name: frame.extras[name] for name in variables if name in frame.extras}
    _refuse_names(tree, residual, params, frame, scope)

    outside = Borrowed()
    for name in variables & scope.keys() - {*unknowns}:
        if name not in frame:
            outside.borrow(name, scope[name], frame.rows)
    codes = data_terms(text, unknowns, lambda name: name in frame or name in outside.per_row)
    if not codes:
        raise FormulaError(f"{text} reads no column. Write the outcome in it, as in 'y - xb'.")

    own = recipe.own_functions
    instruments = replace(parse_terms(residual.instruments, "instruments", own), outcome=codes[0])
    indexes = {
        name: replace(parse_terms(terms, "index", own), outcome=codes[0])
        for name, terms in residual.indexes.items()
    }
    controls = tuple(term for index in indexes.values() for term in index.controls)
    refuse_estimated_terms(replace(instruments, controls=controls), unknowns)
    # As endogenous terms, booleans are 0 and 1.
    whole = replace(instruments, controls=controls, endogenous=tuple((code,) for code in codes))
    found = complete_rows(whole, recipe, frame, first)
    if outcome := _outcome(tree, codes):
        refuse_outcome_as_term(replace(instruments, outcome=outcome, endogenous=controls))
        exogenous = replace(instruments, outcome=outcome)
        refuse_endogenous_instruments(exogenous, frame, first.scope, found.undated)
    columns = {code: _column(code, found) for code in codes}
    borrowed = _borrowed(tree, codes, unknowns, scope, frame)
    scalars = tuple(name for name in params if name in variables)
    return ResidualParts(
        found,
        design_on(instruments, found),
        {name: _index(name, syntax, found) for name, syntax in indexes.items()},
        Expression(text, columns, scalars, {}, borrowed),
    )


def refuse_estimated_terms(syntax: Syntax, unknowns: Collection[str]) -> None:
    """Refuse a parameter in a term, where it would be taken for the caller's variable."""
    for code in syntax.factors if unknowns else ():
        if inside := sorted(_names(syntax_tree(code))[0] & {*unknowns}):
            raise FormulaError(
                f"The term {code} reads {listed(inside)}, which is estimated. Terms are built "
                "from columns alone: write it in a Residual's expression."
            )


def _outcome(tree: ast.expr, codes: Sequence[str]) -> str | None:
    """What is plainly the outcome: the only data outside the indexes, or the y of ``y - ...``."""
    if len(codes) == 1:
        return codes[0]
    while ast.unparse(tree) not in codes:
        if not (isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add | ast.Sub)):
            return None
        tree = tree.left
    return ast.unparse(tree)


def _parsed(text: str) -> ast.expr:
    span = span_of(text)
    try:
        tree = ast.parse(f"({text}\n)", mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        tree = None
    if tree is None or isinstance(tree, ast.Compare | ast.Tuple):
        raise span.error(
            "A residual is one Python expression, such as 'y - a * x ** b', with no '~' or '='. "
            'Put a column name with spaces or signs in Q("..."), and give no parameter a name '
            "that Python reserves, such as lambda."
        )
    return tree


def _names(tree: ast.AST, skipped: Sequence[str] = ()) -> tuple[set[str], set[str]]:
    """The names that are read, and those that are called, outside the `skipped` parts."""
    variables: set[str] = set()
    functions: set[str] = set()
    pending = [tree]
    while pending:
        node = pending.pop()
        if skipped and isinstance(node, ast.expr) and ast.unparse(node) in skipped:
            continue
        children = list(ast.iter_child_nodes(node))
        match node:
            case ast.Name(id=name):
                variables.add(name)
            case ast.Call(func=ast.Name(id=name)):
                functions.add(name)
                children = children[1:]
        pending += children
    return variables, functions


def _refuse_names(
    tree: ast.expr,
    residual: Residual,
    params: Sequence[str],
    frame: Frame,
    scope: Mapping[str, Any],
) -> None:
    """Refuse a name that stands for two things or for none, and a lag of what is estimated."""
    variables, unknowns = _names(tree)[0], {*params, *residual.indexes}
    for name in residual.indexes:
        if name in params or name in frame:
            other = "a parameter in params" if name in params else "a column of the data"
            raise FormulaError(f"{name} is both an index and {other}. Rename the index.")
    modules = {node.value for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    owners = {node.id for node in modules if isinstance(node, ast.Name)}
    for name in sorted(variables - unknowns):
        value = scope.get(name, STANDARD.get(name))
        # A parameter that was not declared may share its name with a function, as gamma does.
        if name not in frame and (value is None or (callable(value) and name not in owners)):
            raise FormulaError(
                f"{unknown('name', name, [*params, *residual.indexes, *frame.names])} If it is a "
                f"parameter, give its start, as in params={{{name!r}: 0.5}}."
            )
    if unused := [name for name in residual.indexes if name not in variables]:
        raise FormulaError(
            f"The index {listed(unused)} is not in {residual.expression}. Use it, or remove it."
        )
    for node in ast.walk(tree):
        match node:
            case ast.Call(func=ast.Name(id=name)) if name in known.LAGS:
                if inside := sorted(_names(node)[0] & unknowns):
                    raise FormulaError(
                        f"{ast.unparse(node)} has {listed(inside)} inside it, and only columns "
                        f"have other periods. {_lag_remedy(name, inside, residual)}"
                    )


def _lag_remedy(function: str, inside: Sequence[str], residual: Residual) -> str:
    remedy = f"For {function}(y - b * x), write {function}(y) - b * {function}(x)."
    if function == "diff":
        remedy = "Write diff(f(x, b)) as f(x, b) - f(lag(x), b)."
    if indexes := [name for name in inside if name in residual.indexes]:
        return f"Write {listed(indexes)} out, as b * x with b in params. {remedy}"
    return remedy


def _borrowed(
    tree: ast.expr,
    codes: Sequence[str],
    unknowns: Sequence[str],
    scope: Mapping[str, Any],
    frame: Frame,
) -> Borrowed:
    """What the expression takes from the caller: every number, since summaries show those, and
    anything else outside the `codes` that were evaluated."""
    variables, functions = _names(tree, codes)
    variables |= {n for n in _names(tree)[0] if n not in frame and isinstance(scope.get(n), Real)}
    borrowed = Borrowed()
    for name in sorted(variables & scope.keys() - {*unknowns}):
        borrowed.borrow(name, scope[name], frame.rows)
    for name in sorted(functions):
        if callable(scope.get(name)):
            borrowed.borrow(f"{name}()", scope[name], frame.rows)
        elif name not in STANDARD:
            hint = f" Write np.{name}()." if hasattr(np, name) else ""
            hint = " For a product, write *." if name in unknowns or name in frame else hint
            raise FormulaError(f"Unknown function {name!r} in {ast.unparse(tree)}.{hint}")
    return Borrowed(parts_read(borrowed.values, [ast.unparse(tree)]))


def _column(code: str, found: CompleteRows) -> Vector:
    value, kept = found.values[code], found.kept.rows
    if not isinstance(value, Numeric) or value.width != 1:
        raise FormulaError(
            f"{code} must be one column of numbers in a residual. A factor, or a term of several "
            "columns, goes in an index: Residual('y - xb', 'z', xb='x + C(g)')."
        )
    values = np.array(value.take(kept).values, dtype=float).ravel()
    require_finite(values, code, found.recipe.rows.take(kept))
    return values


def _index(name: str, syntax: Syntax, found: CompleteRows) -> LinearDesign:
    if not (syntax.controls or syntax.intercept):
        raise FormulaError(f"The index {name} has no terms. Give it some, or remove it.")
    return design_on(syntax, found)
