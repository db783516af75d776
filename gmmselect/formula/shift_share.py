"""``shift_share(shares, shocks, by=industry)`` as a term of a formula."""

from __future__ import annotations

import ast
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gmmselect.data.shift_share import ShiftShare, read_shift_share
from gmmselect.data.user_table import Frame
from gmmselect.errors import FormulaError, room_for
from gmmselect.formula.factors import Numeric
from gmmselect.formula.scope import STANDARD
from gmmselect.formula.syntax import Syntax
from gmmselect.formula.terms import evaluate, syntax_tree, term_name

_NAME = "shift_share"
_ARGUMENTS = ("shares", "shocks", "by")
_EXAMPLE = "shift_share(shares, shocks), or shift_share(shares, shocks, by=industry)"


def shift_share_of(
    code: str, syntax: Syntax, frame: Frame, scope: Mapping[str, Any]
) -> ShiftShare | None:
    """What a factor's `code` stands for, if it calls `shift_share` and the caller has none."""
    if not code.startswith(f"{_NAME}(") or callable(scope.get(_NAME)):
        return None
    call = syntax_tree(code)
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        return None
    nodes = dict(zip(_ARGUMENTS, call.args, strict=False))
    nodes |= {str(keyword.arg): keyword.value for keyword in call.keywords}
    is_whole = len(nodes) == len(call.args) + len(call.keywords)
    if not (is_whole and set(_ARGUMENTS[:2]) <= nodes.keys() <= set(_ARGUMENTS)):
        raise FormulaError(f"Cannot read {code}. Write {_EXAMPLE}.")
    is_split = _is_split(code, syntax)
    names = ChainMap[str, Any](dict(frame.extras), scope, STANDARD)  # type: ignore[arg-type]
    given = {key: _argument(key, node, names, frame) for key, node in nodes.items()}
    return replace(read_shift_share(code, frame.rows, **given), is_split=is_split)


def value_of(term: ShiftShare) -> Numeric:
    """The term's column; or one for each industry, named like ``sic 3571``."""
    if not term.is_split:
        return Numeric(term.shares @ term.shocks)
    size = term.shares.shape[0] * term.by.n_levels
    with room_for(f"A column for each {term.by.name}", "Pass a coarser by=.", size):
        return Numeric(term.parts().toarray(), (term.by.name, term.industries))


def _argument(key: str, node: ast.expr, names: Mapping[str, Any], frame: Frame) -> Any:
    try:
        return evaluate(node, names)
    except Exception as error:  # The formula is the user's code, and may raise anything.
        text = ast.unparse(node)
        if text in frame:
            along = "a column" if key == "shares" else "a value"
            raise FormulaError(
                f"{text} is a column of the data, but {key} in shift_share() needs {along} for "
                "each sector. Name a variable of your own that holds those."
            ) from None
        raise FormulaError(
            f"Cannot evaluate {text} in shift_share(): {type(error).__name__}: {error}"
        ) from error


def _is_split(code: str, syntax: Syntax) -> bool:
    """Whether the term stands in ``suspect(..., each="column")``. Refuse it in a product."""
    terms = syntax.controls + syntax.endogenous + syntax.instruments
    for term in terms:
        if code in term and len(term) > 1:
            raise FormulaError(
                f"{term_name(term)} multiplies a shift-share term. Multiply the rows of the "
                "shares instead, and give those to a shift_share() of their own."
            )
    is_split = any(block.by_column and (code,) in block.terms for block in syntax.suspects)
    if is_split and terms.count((code,)) > 1:
        raise FormulaError(
            f"{code} is split by each='column', and also written whole, which is the sum of those "
            "columns. To trust some sectors, give their shares to a shift_share() of their own."
        )
    return is_split
