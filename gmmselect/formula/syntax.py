"""Read ``outcome ~ controls + [endogenous ~ baseline + suspect(...)]`` into lists of terms."""

import ast
import re
from dataclasses import dataclass, replace
from functools import lru_cache

from patsy import EvalFactor

from gmmselect.errors import FormulaError, unknown
from gmmselect.formula.terms import Term, bare_name, distinct, interact, power, term_name
from gmmselect.formula.tokens import Token, error_at, tokenize

_SHAPE = "outcome ~ controls + [endogenous ~ instruments]"
_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


@dataclass(frozen=True)
class Suspect:
    """One block, or with `by_column` a block for each of its columns."""

    name: str
    terms: tuple[Term, ...]
    by_column: bool


@dataclass(frozen=True)
class Syntax:
    """The parts of a formula, with terms in written order. `controls` omit the intercept."""

    outcome: str
    intercept: bool
    controls: tuple[Term, ...]
    endogenous: tuple[Term, ...]
    baseline: tuple[Term, ...]
    suspects: tuple[Suspect, ...]

    @property
    def instruments(self) -> tuple[Term, ...]:
        return self.baseline + tuple(term for block in self.suspects for term in block.terms)

    @property
    def factors(self) -> list[str]:
        terms = ((self.outcome,), *self.controls, *self.endogenous, *self.instruments)
        return list(dict.fromkeys(code for term in terms for code in term))


@dataclass(frozen=True)
class _Sum:
    """Terms, and whether the intercept was added (True), removed (False) or not mentioned."""

    terms: tuple[Term, ...] = ()
    intercept: bool | None = None
    #: The bracket or suspect(), if the sum holds one: those can only be added.
    special: Token | None = None


@lru_cache(maxsize=256)
def parse(formula: str) -> Syntax:
    """The parts of a formula. Nothing is evaluated."""
    syntax = _Parser(formula).read()
    _check_roles(syntax)
    return syntax


class _Parser:
    """Recursive descent, with patsy's precedence: ``+ -``, then ``* /``, ``:`` and ``**``."""

    def __init__(self, formula: str) -> None:
        self.formula = formula
        self.tokens = tokenize(formula)[::-1]
        self.part = "outcome"
        self.bracket: tuple[_Sum, _Sum, Token] | None = None
        self.suspects: dict[str, Suspect] = {}

    @property
    def ahead(self) -> Token:
        return self.tokens[-1]

    def error(self, token: Token, message: str) -> FormulaError:
        return error_at(self.formula, token.start, message)

    def expect(self, kind: str, message: str) -> None:
        if self.ahead.kind != kind:
            raise self.error(self.ahead, message)
        self.tokens.pop()

    def read(self) -> Syntax:
        first, outcome = self.ahead, self.product()
        message = f"Expected one outcome, then '~': {_SHAPE}. Put arithmetic inside I()."
        if [len(term) for term in outcome.terms] != [1]:
            raise self.error(first, message)
        self.expect("~", message)
        self.part = "controls"
        controls, end = self.sum(), self.ahead
        self.expect("end", f"Unexpected {end.text!r}. Join terms with '+', and write {_SHAPE}.")
        if self.bracket is None:
            raise self.error(end, f"The formula has no bracket with instruments. Write {_SHAPE}.")
        endogenous, baseline, start = self.bracket
        intercept = controls.intercept is not False
        if not endogenous.terms or endogenous.intercept:
            raise self.error(start, "Name the endogenous regressors, and only those, before '~'.")
        if intercept and False in (endogenous.intercept, baseline.intercept):
            raise self.error(start, "To remove the intercept, put '0 +' outside the bracket.")
        constant: tuple[Term, ...] = ((),) if baseline.intercept and not intercept else ()
        return Syntax(
            outcome=outcome.terms[0][0],
            intercept=intercept,
            controls=controls.terms,
            endogenous=endogenous.terms,
            baseline=constant + baseline.terms,
            suspects=tuple(self.suspects.values()),
        )

    def sum(self) -> _Sum:
        terms: dict[frozenset[str], Term] = {}
        intercept, special, first = None, None, True
        while first or self.ahead.kind in ("+", "-"):
            minus = self.ahead.kind in ("+", "-") and self.tokens.pop().kind == "-"
            if not minus and self.ahead.kind == "-":
                minus = bool(self.tokens.pop())
            start, part, first = self.ahead, self.product(), False
            if part.intercept is not None:
                intercept = part.intercept != minus
            if minus and part.special:
                raise self.error(part.special, "This can only be added, with '+'.")
            special = special or part.special
            for term in part.terms:
                if not minus:
                    terms.setdefault(frozenset(term), term)
                elif terms.pop(frozenset(term), None) is None:
                    message = f"'-' removes a term, and {term_name(term)} is not there to remove."
                    raise self.error(start, f"{message} For a difference, write I(a - b).")
        return _Sum(distinct(terms.values()), intercept, special)

    def product(self) -> _Sum:
        left = self.interaction()
        while self.ahead.kind in ("*", "/"):
            operator = self.tokens.pop()
            a, b = self.operands(operator, left, self.interaction())
            if operator.kind == "*":
                left = _Sum(distinct(a + b + interact(a, b)))
            else:
                whole = tuple(code for term in a for code in term)
                left = _Sum(distinct(a + interact((whole,), b)))
        return left

    def interaction(self) -> _Sum:
        left = self.raised()
        while self.ahead.kind == ":":
            left = _Sum(interact(*self.operands(self.tokens.pop(), left, self.raised())))
        return left

    def raised(self) -> _Sum:
        base = self.atom()
        if self.ahead.kind != "**":
            return base
        operator, exponent = self.tokens.pop(), self.ahead.text
        terms = self.plain(operator, base)
        if len(terms) == 1:
            name = term_name(terms[0])
            message = f"In a formula, {name}**{exponent} is just {name}."
            raise self.error(operator, f"{message} For a power, write I({name}**{exponent}).")
        if not re.fullmatch("[1-9][0-9]{0,8}", exponent):
            raise self.error(self.ahead, "The order of interactions must be a positive integer.")
        self.tokens.pop()
        return _Sum(power(terms, int(exponent)))

    def plain(self, operator: Token, operand: _Sum) -> tuple[Term, ...]:
        if operand.special:
            raise self.error(operand.special, "This can only be added. Put interactions inside it.")
        if operand.intercept is not None or not operand.terms:
            raise self.error(operator, "Only variables interact. Put arithmetic inside I().")
        return operand.terms

    def operands(
        self, operator: Token, left: _Sum, right: _Sum
    ) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
        a, b = self.plain(operator, left), self.plain(operator, right)
        if len(a) == 1 and a == b:
            name = term_name(a[0])
            message = f"In a formula, {name}{operator.text}{name} is just {name}."
            raise self.error(operator, f"{message} For a square, write I({name}**2).")
        return a, b

    def atom(self) -> _Sum:
        token = self.ahead
        if token.kind not in ("code", "(", "[", "suspect"):
            raise self.error(token, f"Expected a variable here. The shape is {_SHAPE}.")
        self.tokens.pop()
        if token.kind == "code":
            return self.factor(token)
        if token.kind == "(":
            inner = self.sum()
            self.expect(")", f"Expected ')'. Instruments go in square brackets: {_SHAPE}.")
            return inner
        if token.kind == "[":
            self.read_bracket(token)
        else:
            self.read_suspect(token)
        return _Sum(special=token)

    def factor(self, token: Token) -> _Sum:
        if token.text in ("0", "1"):
            return _Sum(intercept=token.text == "1")
        if _NUMBER.fullmatch(token.text):
            raise self.error(token, "A number is not a term. Put arithmetic inside I().")
        if token.text.isidentifier():
            return _Sum(((token.text,),))
        code = re.sub(r"\s*[\r\n]\s*", " ", token.text)
        try:
            ast.parse(code, mode="eval")
            return _Sum(((EvalFactor(code).code,),))
        except Exception:  # Python's parser and patsy's tokenizer fail in many ways.
            if re.fullmatch(r"\w+\s*=\s*\w+", code):
                raise self.error(token, f"Write '~' in place of '=': {_SHAPE}.") from None
            if re.search(r"\[.*~", code):
                raise self.error(token, f"Put a '+' before the bracket: {_SHAPE}.") from None
            message = f"Cannot read {code[:60]!r}. Join terms with '+', and put a column name"
            raise self.error(token, f'{message} with spaces or signs in Q("...").') from None

    def read_bracket(self, token: Token) -> None:
        if self.part == "outcome":
            raise self.error(token, f"The bracket belongs after '~': {_SHAPE}.")
        if self.bracket or self.part != "controls":
            message = "A formula has one bracket. Join them: [x1 + x2 ~ z1 + z2]."
            raise self.error(token, message)
        self.part = "endogenous"
        endogenous = self.sum()
        self.expect("~", "The bracket needs a '~': [endogenous ~ instruments].")
        self.part = "instruments"
        baseline = self.sum()
        self.expect("]", "Expected ']'. The bracket has one '~', and terms joined with '+'.")
        self.part, self.bracket = "controls", (endogenous, baseline, token)

    def read_suspect(self, token: Token) -> None:
        if self.part == "suspect":
            raise self.error(token, "suspect() cannot be nested. Write the blocks side by side.")
        if self.part != "instruments":
            message = "suspect() belongs inside the bracket, after '~': [x ~ z1 + suspect(z2)]."
            raise self.error(token, message)
        self.part = "suspect"
        inner = self.sum()
        self.part = "instruments"
        if inner.intercept is not None or not inner.terms:
            raise self.error(token, "suspect() takes variables, and no 0 or 1.")
        name, each = self.options() if self.ahead.kind == "options" else (None, False)
        self.expect(")", "Expected the ')' that closes suspect().")
        name = name or ", ".join(map(term_name, inner.terms))
        blocks = [Suspect(name, inner.terms, each == "column")]
        if each is True:
            blocks = [replace(blocks[0], name=term_name(t), terms=(t,)) for t in inner.terms]
        for block in blocks:
            if self.suspects.setdefault(block.name, block) is not block:
                message = f"Two blocks are named {block.name!r}. Give each its own name=."
                raise self.error(token, message)

    def options(self) -> tuple[str | None, object]:
        token = self.tokens.pop()
        try:
            call = ast.parse(f"f(_{token.text})", mode="eval").body
            if not isinstance(call, ast.Call) or len(call.args) > 1:
                raise ValueError
            given = {word.arg: ast.literal_eval(word.value) for word in call.keywords}
        except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
            message = "Join a block's terms with '+', and spell options out: suspect(a + b, "
            raise self.error(token, message + "name='N').") from None
        for key in given:
            if key not in ("name", "each"):
                raise self.error(token, unknown("option of suspect()", key, ["name", "each"]))
        name, each = given.get("name"), given.get("each", False)
        if not (name is None or (isinstance(name, str) and name.strip())):
            raise self.error(token, "A block's name must be text, as in name='Climate'.")
        if not isinstance(each, bool) and each != "column":
            raise self.error(token, "each must be True, False or 'column'.")
        if name and each:
            raise self.error(token, "With each=, blocks are named after their terms. Remove name=.")
        return name, each


def _check_roles(syntax: Syntax) -> None:
    """Refuse a variable that plays two parts which exclude each other."""

    def keys(terms: tuple[Term, ...]) -> dict[frozenset[str], str]:
        return {frozenset(bare_name(code) or code for code in t): term_name(t) for t in terms}

    controls, baseline = keys(syntax.controls), keys(syntax.baseline)
    for key, name in keys(syntax.endogenous).items():
        if key in controls:
            raise FormulaError(
                f"{name} is both a control and endogenous. Remove it from the controls: the "
                "bracket already makes it a regressor."
            )
        if key in baseline:
            raise FormulaError(
                f"{name} is both endogenous and its own instrument. Make it a control, or write "
                f"suspect({name}) to ask whether it may instrument itself."
            )
    outcome = bare_name(syntax.outcome) or syntax.outcome
    for role, terms in [
        ("instruments", syntax.instruments),
        ("controls", syntax.controls),
        ("endogenous regressors", syntax.endogenous),
    ]:
        if any(outcome in key for key in keys(terms)):
            raise FormulaError(
                f"The outcome {syntax.outcome} is among the {role}. Remove it there."
            )
