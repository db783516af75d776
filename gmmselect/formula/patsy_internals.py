"""Every use of patsy beyond its documented interface: look here first when patsy changes.

The tests compare terms, codings and transforms with those of patsy's own ``dmatrix``.
"""

from collections.abc import Sequence
from typing import Any

from patsy import Term
from patsy.contrasts import code_contrast_matrix
from patsy.desc import Evaluator, IntermediateExpr
from patsy.parse_formula import ParseNode, parse_formula
from patsy.redundancy import pick_contrasts_for_term

from gmmselect.arrays import State, Vector

__all__ = [
    "ParseNode",
    "code_contrast_matrix",
    "learned_state",
    "operate",
    "outer_knots",
    "parse_formula",
    "pick_contrasts_for_term",
]

_EVALUATOR = Evaluator()
_EVALUATOR.add_op("terms", 0, lambda _, node: IntermediateExpr(False, None, False, node.token))


def operate(operator: str, a: Sequence[Term], b: Sequence[Term]) -> tuple[Term, ...]:
    """The terms that a formula's operator makes of two sums of terms."""
    nodes = [ParseNode("terms", terms, [], None) for terms in (a, b)]
    return _EVALUATOR.eval(ParseNode(operator, None, nodes, None)).terms


def learned_state(transform: Any) -> State:
    """What a stateful transform has learned, without the rows that it learned from."""
    return {name: value for name, value in vars(transform).items() if name != "_tmp"}


def outer_knots(spline: Any) -> Vector:
    """The two ends of the range on which a ``bs()`` is defined."""
    return spline._all_knots[[0, -1]]
