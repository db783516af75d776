"""Terms, as patsy parses and expands them, within limits and with messages for common slips."""

import ast
import re
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeAlias

import patsy

from gmmselect.errors import FormulaError
from gmmselect.formula.patsy_internals import ParseNode, operate, parse_formula
from gmmselect.formula.ranges import each_lag
from gmmselect.formula.spans import Span

#: The code of each factor in a product. The empty term is the intercept.
Term: TypeAlias = tuple[str, ...]
_Terms: TypeAlias = tuple[patsy.Term, ...]

SHAPE = "outcome ~ controls + [endogenous ~ instruments]"
MAX_TERMS = 10_000
#: Products formed on the way, most of which may be repeats.
MAX_PRODUCTS = 200_000
#: Coding a term takes time exponential in its number of factors.
MAX_DEGREE = 8

JOIN = f"Join terms with '+', and write {SHAPE}."
_NO_VARIABLE = f"Expected a variable here. The shape is {SHAPE}."
#: What patsy would take for Python code or let pass, as patterns in a span's outline.
_SLIPS = {
    r"\|": "'|' does not introduce fixed effects or instruments here. Pass fixed effects as "
    "absorb='state', and instruments as [x ~ z]. For a logical or, write I(a | b).",
    r"\^": "'^' is not a power here. Write I({before}**{after}), or a:b for an interaction.",
    "#": "'#' has no meaning here. Write a:b for an interaction, a*b to add the main effects, "
    "and I(a**2) for a square.",
    ",": f"Unexpected ','. {JOIN}",
    r"//|(?<=[-*/:]) *[-+]|(?<=\+) *\+|(^|\() *(~|$)": _NO_VARIABLE,
}


def term_name(term: Term) -> str:
    return ":".join(term) or "Intercept"


@lru_cache(maxsize=4096)
def bare_name(code: str) -> str | None:
    """The variable that `code` stands for, if it is only a name or ``Q("name")``."""
    if code.isidentifier():
        return code
    quoted = re.fullmatch(r"""Q\((?:"([^"\\]*)"|'([^'\\]*)')\)""", code)
    return quoted and (quoted[1] or quoted[2])


def syntax_tree(code: str) -> ast.expr:
    """A factor's code as Python's syntax tree, in which a lone ``Q("a b")`` is a name."""
    name = bare_name(code)
    return ast.Name(name, ast.Load()) if name else ast.parse(code, mode="eval").body


def evaluate(node: ast.expr, scope: Mapping[str, Any]) -> Any:
    """The value of a part of a syntax tree, from the names in `scope`."""
    return eval(compile(ast.Expression(node), "<formula>", "eval"), {}, scope)


@dataclass
class Sum:
    """Terms, and whether the intercept was added (True), removed (False) or not mentioned."""

    #: In written order: patsy's terms, and the span of each bracket or marker call, still unread.
    items: dict[Any, None] = field(default_factory=dict)
    intercept: bool | None = None


@dataclass
class TermReader:
    """Evaluates patsy's tree for one formula, an operator at a time, so as to check each step."""

    #: The calls to leave unread.
    markers: Container[str]
    #: The caller's functions. One named `lag` is given a range as it stands.
    own_functions: Container[str] = ()
    products: int = 0

    def sides(self, span: Span) -> list[Sum]:
        """The terms on each side of the span's ``~``, or its only side."""
        outline = span.outline()
        for pattern, message in _SLIPS.items():
            if slip := re.search(pattern, outline):
                before = span.text[len(outline[: slip.start()].rstrip("_ ")) : slip.start()].strip()
                after = re.findall(r"^\s*(\d{1,9})", span.text[slip.end() :]) or [2]
                message = message.format(before=before[:60] or "a", after=after[0])
                raise span.error(message, max(slip.end() - 1, 0))
        span = span.cut(span.stop - len(outline.lstrip()), span.stop)
        try:
            tree = parse_formula(outline)
        except patsy.PatsyError as error:
            message = JOIN if "expected an operator" in error.message else _NO_VARIABLE
            raise span.error(message, error.origin.start) from None
        return [self._read(side, span) for side in tree.args]

    def _read(self, node: ParseNode, span: Span) -> Sum:
        # A loop, where patsy would recurse once for each term of a sum.
        steps = []
        while len(node.args) == 2:
            steps.append(node)
            node = node.args[0]
        total = Sum() if node.args else self._factor(_at(node.token, span))
        for step in reversed([*steps, node] if node.args else steps):
            if step.type == "~":
                message = f"Instruments go in square brackets, after one '~': {SHAPE}."
                raise _at(step.token, span).error(message)
            total = (self._add if step.type in "+-" else self._multiply)(total, step, span)
        _check_count(len(total.items))
        return total

    def _add(self, total: Sum, step: ParseNode, span: Span) -> Sum:
        minus, right = step.type == "-", step.args[-1]
        if not minus and right.type == "-" and len(right.args) == 1:
            minus, right = True, right.args[0]
        part = self._read(right, span)
        if part.intercept is not None:
            total.intercept = part.intercept != minus
        for item in part.items:
            if not minus:
                total.items[item] = None
            elif isinstance(item, Span):
                raise item.error("This can only be added, with '+'.")
            elif total.items.pop(item, True):
                message = f"'-' removes a term, and {term_name(item.factors)} is not there to"
                raise _at(right, span).error(f"{message} remove. For a difference, write I(a - b).")
        return total

    def _multiply(self, left: Sum, step: ParseNode, span: Span) -> Sum:
        sign = _at(step.token, span)
        a = _variables(left, sign)
        name = term_name(a[0].factors)
        if step.type != "**":
            b = _variables(self._read(step.args[1], span), sign)
            if len(a) == len(b) == 1 and a[0].factors == b[0].factors:
                message = f"In a formula, {name}{step.type}{name} is just {name}."
                raise sign.error(f"{message} For a square, write I({name}**2).")
            return Sum(dict.fromkeys(self._expand(step.type, a, b)))
        order = _at(step.args[1], span)
        if len(a) == 1:
            power = f"{name}**{order.text[:60]}"
            raise sign.error(
                f"In a formula, {power} is just {name}. For a power, write I({power})."
            )
        if not re.fullmatch("[1-9][0-9]{0,8}", order.text):
            raise order.error("The order of interactions must be a positive integer.")
        highest = a
        for _ in range(1, min(int(order.text), len(a))):
            before, highest = len(left.items), self._expand(":", a, highest)
            left.items.update(dict.fromkeys(highest))
            if len(left.items) == before:
                break
        return left

    def _expand(self, operator: str, a: _Terms, b: _Terms) -> _Terms:
        """Patsy's ``a:b``, ``a*b`` or ``a/b``, unless it would be too large."""
        _check_count(len(b) if operator == "/" else len(a) * len(b))
        self.products += len(a) + len(b) if operator == "/" else len(a) * len(b)
        if self.products > MAX_PRODUCTS:
            raise FormulaError(f"Expanding takes over {MAX_PRODUCTS:,} products. Write fewer.")
        terms = operate(operator, a, b)
        if any(len(term.factors) > MAX_DEGREE for term in terms):
            raise FormulaError(f"A term multiplies more than {MAX_DEGREE} factors. Use fewer.")
        return terms

    def _factor(self, span: Span) -> Sum:
        code = _one_line(span.text)
        if code in ("0", "1"):
            return Sum(intercept=code == "1")
        if re.fullmatch(r"([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?", code):
            raise span.error("A number is not a term. Put arithmetic inside I().")
        name, parenthesis, _ = code.partition("(")
        if code[0] == "[" or (parenthesis and name.rstrip() in self.markers):
            return Sum({span: None})
        codes = each_lag(span, self.own_functions, MAX_TERMS)
        return Sum({patsy.Term([_normalised(_one_line(own), span)]): None for own in codes})


def _one_line(code: str) -> str:
    return re.sub(r"(?<!\s)\s*[\r\n]\s*", " ", code)


def _normalised(code: str, span: Span) -> str:
    """A factor's code, spaced as patsy names it."""
    if code.isidentifier():
        return code
    try:
        ast.parse(code, mode="eval")
        return patsy.EvalFactor(code).code
    except Exception:  # Python's parser and patsy's tokenizer fail in many ways.
        if re.fullmatch(r"\w+\s*=\s*\w+", code):
            raise span.error(f"Write '~' in place of '=': {SHAPE}.") from None
        if "~" in code.partition("[")[2]:
            raise span.error(f"Put a '+' before the bracket: {SHAPE}.") from None
        message = f"Cannot read {code[:60]!r}. Join terms with '+', and put a column name"
        raise span.error(f'{message} with spaces or signs in Q("...").') from None


def _variables(operand: Sum, sign: Span) -> _Terms:
    for item in operand.items:
        if isinstance(item, Span):
            raise item.error("This can only be added. Put interactions inside it.")
    if operand.intercept is not None or not operand.items:
        raise sign.error("Only variables interact. Put arithmetic inside I().")
    return tuple(operand.items)


def _at(thing: Any, span: Span) -> Span:
    """Where one of patsy's nodes or tokens stands."""
    return span.cut(span.start + thing.origin.start, span.start + thing.origin.end)


def _check_count(count: int) -> None:
    if count > MAX_TERMS:
        raise FormulaError(
            f"The formula expands to more than {MAX_TERMS:,} terms. Use fewer interactions."
        )
