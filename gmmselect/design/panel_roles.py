"""The role of each term in a panel's formula: its block, its equation, and what it may not be."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from gmmselect.arguments import flag
from gmmselect.design.panel_design import Instrument
from gmmselect.errors import FormulaError, one_of, warn
from gmmselect.formula.panel_terms import Layout, PanelTerm
from gmmselect.formula.syntax import Syntax
from gmmselect.formula.terms import Term, bare_name, term_name

#: Each instrument term with its block, or −1.
Placed = list[tuple[PanelTerm, int]]


def place_instruments(syntax: Syntax, term_blocks: bool) -> tuple[Placed, list[str]]:
    """Every instrument term with its block, and the blocks' names."""

    def of(plain: Sequence[Term], marked: Sequence[PanelTerm]) -> list[PanelTerm]:
        return [*marked, *(PanelTerm(term, Layout(), term_name(term)) for term in plain if term)]

    baseline = of(syntax.baseline, syntax.panel_terms)
    if term_blocks and not (syntax.suspects or syntax.optional):
        return [(own, j) for j, own in enumerate(baseline)], [own.name for own in baseline]
    placed = [(own, -1) for own in baseline]
    for j, block in enumerate(syntax.suspects):
        if block.by_column and any(own.layout.first is not None for own in block.panel_terms):
            raise FormulaError(
                "each='column' does not split gmm() or levels(). For a block of each lag, write "
                "suspect(gmm(y, 2, 2) + gmm(y, 3, 3), each=True)."
            )
        placed += [(own, j) for own in of(block.terms, block.panel_terms)]
    return placed, [block.name for block in syntax.suspects]


def dummies_equation(time_effects: object, is_system: bool) -> str:
    """The equation that period dummies instrument; empty if there are none."""
    if not isinstance(time_effects, str):
        return "transformed" if flag("time_effects", time_effects) else ""
    equation = one_of("time_effects", time_effects, ["level", "both"])
    if not is_system:
        raise FormulaError(
            f"time_effects={equation!r} makes the period dummies instruments for the equation in "
            "levels, and this formula has no levels() term. Use time_effects=True."
        )
    return equation


def check_roles(syntax: Syntax, placed: Placed, transform: str) -> None:
    """Refuse a variable in two parts, and warn of trusted lags that cannot be valid."""
    outcome = bare_name(syntax.outcome) or syntax.outcome

    def key(term: Term) -> frozenset[str]:
        return frozenset(bare_name(code) or code for code in term)

    regressors = (*syntax.controls, *syntax.endogenous)
    for term in regressors:
        if [*map(key, regressors)].count(key(term)) > 1:
            raise FormulaError(f"The regressor {term_name(term)} is written twice. Write it once.")
    one_column = [own.term for own, _ in placed if own.layout.first is None]
    for role, terms in (("regressors", regressors), ("one-column instruments", one_column)):
        if any(outcome in key(term) for term in terms):
            raise FormulaError(
                f"The outcome {syntax.outcome} is among the {role}. Remove it there."
            )
    if {term for block in syntax.optional for term in block.terms} >= set(regressors):
        raise FormulaError(
            "Every regressor is optional, so one candidate would have nothing to estimate. Keep at "
            "least one outside optional()."
        )
    for own, block in placed:
        lag = _lag_of(outcome, own.term[0]) if block < 0 and len(own.term) == 1 else None
        if lag is not None and (remedy := _remedy(own.layout, lag, transform, syntax.outcome)):
            warn(
                f"{own.name} holds the equation's own error, so it is not a valid instrument. "
                + remedy
            )
    for term in syntax.controls:
        if any(_lag_of(outcome, code) for code in term):
            warn(
                f"{term_name(term)} stands outside the bracket, which takes it as strictly "
                "exogenous, and a lag of the outcome cannot be. Move it inside, before '~'."
            )


def _lag_of(outcome: str, code: str) -> int | None:
    """Which lag of the outcome `code` is, if it is one: 0 for the outcome itself."""
    shifted = re.fullmatch(r"lag\((.+?)(?:, ?(?:k ?= ?)?(\d+))?\)", code)
    inner, lag = (shifted[1], int(shifted[2] or 1)) if shifted else (code, 0)
    if (bare_name(code) or code) == outcome:
        return 0
    return lag if (bare_name(inner) or inner) == outcome else None


def _remedy(layout: Layout, lag: int, transform: str, outcome: str) -> str:
    """What to write in place of an instrument made of this lag of the outcome; empty if valid."""
    if layout.first is not None:
        least = (1 if layout.equation == "level" else 2) - lag
        return f"Start at lag {least}." if layout.first < least else ""
    if layout.equation != "transformed":
        return f"Its level has the unit effect: use levels({outcome})."
    if transform == "orthogonal":
        return f"Its deviation has later values: use gmm({outcome}, 2, 2, collapse=True)."
    return "Start at lag 2." if lag < 2 else ""


def split_by_column(
    instruments: list[Instrument], names: list[str], syntax: Syntax
) -> tuple[list[Instrument], list[str]]:
    """With each column as a block of its own, where the formula asks for that."""
    split = {j for j, block in enumerate(syntax.suspects) if block.by_column}
    keys = [(own.block, i if own.block in split else -1) for i, own in enumerate(instruments)]
    blocks = list(dict.fromkeys(key for key in keys if key[0] >= 0))
    renumbered = [
        own if own.block < 0 else replace(own, block=blocks.index(key))
        for own, key in zip(instruments, keys, strict=True)
    ]
    return renumbered, [names[j] if i < 0 else instruments[i].name for j, i in blocks]
