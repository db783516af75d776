"""Stretches of a formula, with their Python code masked so that only the operators show."""

import ast
import re
from dataclasses import dataclass
from typing import Any

from gmmselect.errors import FormulaError

MAX_FORMULA_LENGTH = 100_000
MAX_NESTING = 30

#: Quoted text, a number such as 1e-3, a word, or any other sign that gives a formula no structure.
_CODE = re.compile(
    r""""(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|(?:\d+(?:\.\d*)?|\.\d+)[eE][+-]?\d+|\w+"""
    r"|[^][(){}~+*/:,|^#\s-]"
)
#: Any opening bracket but a parenthesis that groups terms.
_CALL = re.compile(r"(?<=[_)\]}]) *[(\[]|[\[{]")


@dataclass(frozen=True, eq=False)
class Span:
    """Positions `start` to `stop` of `formula`."""

    start: int
    stop: int
    formula: str
    #: The formula with an underscore for each character of a name, number or quoted text.
    masked: str
    #: Where each bracket closes, by where it opens.
    closes: dict[int, int]

    @property
    def text(self) -> str:
        return self.formula[self.start : self.stop]

    def cut(self, start: int, stop: int) -> "Span":
        return Span(start, stop, self.formula, self.masked, self.closes)

    def outline(self) -> str:
        """The masked text, with calls and square brackets masked whole."""
        pieces, done = [], self.start
        while call := _CALL.search(self.masked, done, self.stop):
            stop = self.closes[call.end() - 1] + 1
            pieces += [self.masked[done : call.start()], "_" * (stop - call.start())]
            done = stop
        return "".join(pieces) + self.masked[done : self.stop]

    def split_options(self) -> tuple["Span", "Span"]:
        """The inside of a marker's call, as its terms and all from the first comma on."""
        comma = self.start + len(self.outline().partition(",")[0])
        return self.cut(self.start, comma), self.cut(comma, self.stop)

    def arguments(self) -> tuple[list[ast.expr], dict[Any, ast.expr]]:
        """Such options as Python's syntax trees: those given by position, and by keyword."""
        call = ast.parse(f"f(0{self.text})", mode="eval").body
        if not isinstance(call, ast.Call):
            raise SyntaxError(self.text)
        return call.args[1:], {keyword.arg: keyword.value for keyword in call.keywords}

    def error(self, message: str, offset: int = 0) -> FormulaError:
        """An error that shows the formula, with a mark `offset` characters into this span."""
        position = self.start + offset
        first = max(0, position - 70)
        shown = re.sub(r"\s", " ", self.formula[first : position + 50])
        return FormulaError(f"{message}\n    {shown}\n    {' ' * (position - first)}^")


def span_of(formula: str) -> Span:
    """The whole of a formula whose quotation marks and brackets all close."""
    if len(formula) > MAX_FORMULA_LENGTH:
        raise FormulaError(
            f"The formula is longer than {MAX_FORMULA_LENGTH:,} characters. Pass arrays instead."
        )
    error = Span(0, 0, formula, "", {}).error

    def mask(code: re.Match[str]) -> str:
        if code[0] in ("'", '"'):
            raise error("This quotation mark is never closed.", code.start())
        return "_" * len(code[0])

    masked = re.sub(r"\s", " ", _CODE.sub(mask, formula))
    closes, opened = {}, []
    for sign in re.finditer(r"[][(){}]", masked):
        at = sign.start()
        if sign[0] in "([{":
            opened.append(at)
        elif opened and masked[opened[-1]] + sign[0] in ("()", "[]", "{}"):
            closes[opened.pop()] = at
        else:
            raise error(f"This '{sign[0]}' closes nothing.", at)
        if len(opened) > MAX_NESTING:
            raise error(f"Brackets nest more than {MAX_NESTING} deep. Simplify the formula.", at)
    if opened:
        raise error(f"This '{masked[opened[-1]]}' is never closed.", opened[-1])
    return Span(0, len(formula), formula, masked, closes)
