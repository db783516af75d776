"""The role of each term in a panel's formula: its block, its equation, and what it may not be."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from gmmselect.arguments import flag
from gmmselect.errors import FormulaError, one_of
from gmmselect.formula.panel_terms import Layout, PanelTerm
from gmmselect.formula.syntax import Syntax
from gmmselect.formula.terms import Term, bare_name, term_name
from gmmselect.moments.panel.design import Instrument, PanelDesign
from gmmselect.moments.panel.instruments import columns_of, periods_and_lags
from gmmselect.moments.panel.validity import factors_of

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
                "suspect(gmm(y, 2, 4), each='lag')."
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


def check_roles(syntax: Syntax, placed: Placed) -> None:
    """Refuse a variable in two parts."""
    outcome = bare_name(syntax.outcome) or syntax.outcome
    regressors = (*syntax.controls, *syntax.endogenous)
    for term in regressors:
        if [*map(factors_of, regressors)].count(factors_of(term)) > 1:
            raise FormulaError(f"The regressor {term_name(term)} is written twice. Write it once.")
    one_column = [own.term for own, _ in placed if own.layout.first is None]
    for role, terms in (("regressors", regressors), ("one-column instruments", one_column)):
        if any(outcome in factors_of(term) for term in terms):
            raise FormulaError(
                f"The outcome {syntax.outcome} is among the {role}. Remove it there."
            )
    if {term for block in syntax.optional for term in block.terms} >= set(regressors):
        raise FormulaError(
            "Every regressor is optional, so one candidate would have nothing to estimate. Keep at "
            "least one outside optional()."
        )


def split_blocks(design: PanelDesign, syntax: Syntax) -> PanelDesign:
    """With each column, or each lag, as a block of its own, where the formula asks for that."""
    instruments: list[Instrument] = []
    # By the block as written and the piece of it: the names in it, and its instruments' places.
    blocks: dict[tuple[int, int], list[tuple[str, int]]] = {}
    for i, whole in enumerate(design.instruments):
        block = syntax.suspects[whole.block] if syntax.suspects and whole.block >= 0 else None
        pieces = [(0, design.suspects[whole.block] if whole.block >= 0 else "", whole)]
        if block and block.by_column:
            pieces = [(i, whole.name, whole)]
        elif block and block.by_lag:
            term = next(own.term for own in block.panel_terms if own.name == whole.term)
            pieces = _by_lag(design, whole, term_name(term)) or [(0, whole.term, whole)]
        for piece, name, own in pieces:
            if own.block >= 0:
                blocks.setdefault((own.block, piece), []).append((name, len(instruments)))
            instruments.append(own)
    names = []
    for j, (_, members) in enumerate(sorted(blocks.items())):
        names.append(", ".join(dict(members)))
        for _, i in members:
            instruments[i] = replace(instruments[i], block=j)
    return replace(design, instruments=tuple(instruments), suspects=tuple(names))


def _by_lag(design: PanelDesign, whole: Instrument, name: str) -> list[tuple[int, str, Instrument]]:
    """Each lag of a `gmm()` term that the data have, named as if it were written alone."""
    pieces, option = [], ", collapse=True" if whole.layout.collapse else ""
    reached = (lags for _, lags in periods_and_lags(design, whole, design.complete))
    for lag in sorted(set().union(*reached)):
        layout = replace(whole.layout, first=lag, last=lag)
        own = replace(whole, term=f"gmm({name}, {lag}, {lag}{option})", layout=layout)
        if columns_of(design, own):
            pieces.append((lag, own.term, own))
    return pieces
