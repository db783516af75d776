"""Cut a formula into operators and pieces of Python code."""

import re
from dataclasses import dataclass

from gmmselect.errors import FormulaError

MAX_FORMULA_LENGTH = 100_000
MAX_NESTING = 30

_PIECE = re.compile(
    r"""(?:"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')|(?:\d+\.?\d*|\.\d+)[eE][+-]?\d+|\w+|\*\*|\S"""
)
_OPERATORS = frozenset(["~", "+", "-", "*", "/", ":", "**", ")", "]", ","])
_CLOSER = {"(": ")", "[": "]", "{": "}"}
_HABITS = {
    "|": "'|' does not introduce fixed effects or instruments here. Pass fixed effects as "
    "absorb='state', and instruments as [x ~ z]. For a logical or, write I(a | b).",
    "^": "'^' is not a power here. Write I({before}**{after}), or a:b for an interaction.",
    "#": "'#' has no meaning here. Write a:b for an interaction, a*b to add the main effects, "
    "and I(a**2) for a square.",
}


@dataclass(frozen=True)
class Token:
    """`kind` is an operator, ``"code"``, ``"suspect"``, ``"options"`` or ``"end"``."""

    kind: str
    text: str
    start: int


def error_at(formula: str, position: int, message: str) -> FormulaError:
    """An error that shows the formula, with a mark under `position`."""
    start = max(0, position - 70)
    shown = re.sub(r"\s", " ", formula[start : position + 50])
    return FormulaError(f"{message}\n    {shown}\n    {' ' * (position - start)}^")


def tokenize(formula: str) -> list[Token]:
    """Tokens of a formula. A bracket that follows code, as in ``x[0]``, is part of that code."""
    if len(formula) > MAX_FORMULA_LENGTH:
        raise FormulaError(
            f"The formula is longer than {MAX_FORMULA_LENGTH:,} characters. Pass arrays instead."
        )
    pieces = list(_PIECE.finditer(formula))
    partner = _match_brackets(formula, pieces)
    words = [piece.group() for piece in pieces]
    tokens, opened, i = [], [], 0
    while i < len(words):
        word, start, stop = words[i], pieces[i].start(), i + 1
        kind = word
        if word == "suspect" and words[stop : stop + 1] == ["("]:
            opened.append(partner[stop])
            stop += 1
        elif word == "," and any(end > i for end in opened):
            kind, stop = "options", min(end for end in opened if end > i)
        elif word not in _OPERATORS and word not in ("(", "["):
            kind, stop = "code", i
            while stop < len(words) and words[stop] not in _OPERATORS:
                if words[stop] in _HABITS:
                    before = formula[start : pieces[stop].start()].strip()[:60] or "a"
                    after = "".join(filter(str.isdigit, words[stop + 1 : stop + 2]))[:9] or "2"
                    message = _HABITS[words[stop]].format(before=before, after=after)
                    raise error_at(formula, pieces[stop].start(), message)
                stop = partner.get(stop, stop) + 1
        tokens.append(Token(kind, formula[start : pieces[stop - 1].end()], start))
        i = stop
    return [*tokens, Token("end", "", len(formula))]


def _match_brackets(formula: str, pieces: list[re.Match[str]]) -> dict[int, int]:
    """For each piece that opens a bracket, the piece that closes it."""
    partner: dict[int, int] = {}
    stack: list[int] = []
    for i, piece in enumerate(pieces):
        word = piece.group()
        if word in ("'", '"'):
            raise error_at(formula, piece.start(), "This quotation mark is never closed.")
        if word in _CLOSER:
            stack.append(i)
            if len(stack) > MAX_NESTING:
                message = f"Brackets nest more than {MAX_NESTING} deep. Simplify the formula."
                raise error_at(formula, piece.start(), message)
        elif word in _CLOSER.values():
            if not stack or _CLOSER[pieces[stack[-1]].group()] != word:
                raise error_at(formula, piece.start(), f"This '{word}' closes nothing.")
            partner[stack.pop()] = i
    if stack:
        piece = pieces[stack[-1]]
        raise error_at(formula, piece.start(), f"This '{piece.group()}' is never closed.")
    return partner
