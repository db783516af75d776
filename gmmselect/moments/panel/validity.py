"""Refuse a panel's trusted instruments that its own formula says are correlated with the error.

A regressor outside the bracket is such an instrument too. Terms are judged by the columns and lags
that they read, so their spelling does not matter.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gmmselect.errors import FormulaError
from gmmselect.formula.panel_terms import PanelTerm
from gmmselect.formula.reads import Read
from gmmselect.formula.syntax import Syntax
from gmmselect.formula.terms import Term, bare_name, term_name

Reader = Callable[[Term], frozenset[Read]]

#: A differenced error is correlated with the outcome at lags 0 and 1 (Arellano and Bond 1991).
_FIRST_VALID = 2


@dataclass(frozen=True)
class _Endogenous:
    """The outcome, or the most recent of the bracket's regressors that read the same columns."""

    term: Term
    read: Reader

    @property
    def name(self) -> str:
        return term_name(self.term)

    @property
    def columns(self) -> frozenset[str]:
        return frozenset(column for column, _ in self.read(self.term))

    def lag_in(self, term: Term) -> int | None:
        """Its nearest lag that `term` reads; None unless `term` reads all its columns."""
        own, other = _nearest(self.read(self.term)), _nearest(self.read(term))
        if not own or not own.keys() <= other.keys():
            return None
        return max(other[column] - lag for column, lag in own.items())

    def trusted_from(self, baseline: Sequence[PanelTerm]) -> int | None:
        """Its nearest lag that a `gmm()` term of the baseline takes as valid."""
        return min(
            (
                lag + own.layout.first
                for own in baseline
                if own.layout.equation == "transformed" and own.layout.first is not None
                if (lag := self.lag_in(own.term)) is not None
            ),
            default=None,
        )


def check_validity(
    syntax: Syntax, baseline: Sequence[PanelTerm], transform: str, read: Reader
) -> None:
    """Judge the `baseline`'s instruments and the regressors outside the bracket."""
    outcome = _Endogenous((syntax.outcome,), read)
    for own in baseline:
        if remedy := _remedy_for_outcome(own, outcome, transform):
            raise FormulaError(
                f"{own.name} reads the outcome {outcome.name}, and holds the equation's own "
                f"error, so it is not a valid instrument. {remedy}"
            )
    regressors = _endogenous_regressors(syntax, baseline, outcome)
    for variable in (outcome, *regressors):
        for term in syntax.controls:
            _check_control(term, variable, variable is outcome, baseline, transform)
    for variable in regressors:
        for own in baseline:
            if own.layout.first is None and own.layout.equation != "level":
                _check_one_column(own, variable, baseline, transform)


def _nearest(pairs: frozenset[Read]) -> dict[str, int]:
    return dict(sorted(pairs, reverse=True))


def factors_of(term: Term) -> frozenset[str]:
    """What two ways of writing one product share."""
    return frozenset(bare_name(code) or code for code in term)


def _endogenous_regressors(
    syntax: Syntax, baseline: Sequence[PanelTerm], outcome: _Endogenous
) -> list[_Endogenous]:
    """Those that are not endogenous through another, as ``x:w`` is through x.

    One that the baseline has as its own one-column instrument is strictly exogenous.
    """
    found = [_Endogenous(term, outcome.read) for term in syntax.endogenous]
    own_instruments = {
        factors_of(own.term)
        for own in baseline
        if own.layout.first is None and own.layout.equation != "level"
    }
    found.sort(key=lambda own: (len(own.columns), sum(_nearest(own.read(own.term)).values())))
    exogenous = [own for own in found if factors_of(own.term) in own_instruments]
    kept = [outcome]
    for own in found:
        is_exogenous = any(
            other.columns == own.columns and own.lag_in(other.term) == 0 for other in exogenous
        )
        if not is_exogenous and all(other.lag_in(own.term) is None for other in kept):
            is_its_lag = any(
                other.columns == own.columns and (other.lag_in(own.term) or 0) > 0
                for other in exogenous
            )
            kept += [] if is_its_lag else [own]
    return kept[1:]


def _check_control(
    term: Term,
    variable: _Endogenous,
    is_outcome: bool,
    baseline: Sequence[PanelTerm],
    transform: str,
) -> None:
    lag, trusted = variable.lag_in(term), variable.trusted_from(baseline)
    if lag is None or (transform == "difference" and trusted is not None and trusted <= lag):
        return
    if transform == "orthogonal":
        cause = "its orthogonal deviation holds later values of it"
    elif trusted is None:
        cause = "no gmm() term of the baseline says which of its lags are valid"
    else:
        cause = f"the baseline trusts that only from lag {trusted}"
    instruments = f", with instruments such as gmm({variable.name}, 2)" if trusted is None else ""
    raise FormulaError(
        f"{term_name(term)} stands outside the bracket, where it would instrument itself. But it "
        f"reads the {'outcome' if is_outcome else 'endogenous'} {variable.name}, and {cause}. "
        f"Move it inside the bracket, before '~'{instruments}."
    )


def _check_one_column(
    own: PanelTerm, variable: _Endogenous, baseline: Sequence[PanelTerm], transform: str
) -> None:
    """An earlier lag that is written as an instrument is the user's word that it is valid."""
    lag, trusted = variable.lag_in(own.term), variable.trusted_from(baseline)
    if lag is None:
        return
    if transform == "orthogonal":
        cause = "its orthogonal deviation holds later values of it"
    elif lag <= 0 and (trusted is None or lag < trusted):
        cause = "its difference holds the current value"
    else:
        return
    depth = max(_FIRST_VALID - lag, 0)
    raise FormulaError(
        f"The instrument {own.name} reads the endogenous {variable.name}, and {cause}. Write "
        f"gmm({term_name(own.term)}, {depth}, {depth}, collapse=True) in its place."
    )


def _remedy_for_outcome(own: PanelTerm, outcome: _Endogenous, transform: str) -> str:
    """What to write in place of an instrument that reads the outcome; empty if it is valid."""
    layout, lag, name = own.layout, outcome.lag_in(own.term), term_name(own.term)
    if lag is None:
        return ""
    if layout.first is not None:
        is_level = layout.equation == "level"
        least = _FIRST_VALID - is_level - lag
        example = f"{'levels' if is_level else 'gmm'}({name}, {least})"
        return f"Start at lag {least}: {example}." if layout.first < least else ""
    if layout.equation != "transformed":
        # Only a term that reads more dates than the outcome does can be a change in it.
        dates = [pair for pair in outcome.read(own.term) if pair.column in outcome.columns]
        if lag < 1 or len(dates) <= len(outcome.read(outcome.term)):
            return f"Its level has the unit effect: write levels({outcome.name}) in its place."
    if layout.equation == "level" or (transform == "difference" and lag >= _FIRST_VALID):
        return ""
    depth = max(_FIRST_VALID - lag, 0)
    cause = "Its deviation has later values" if transform == "orthogonal" else "Start at lag 2"
    return f"{cause}: write gmm({name}, {depth}, {depth}, collapse=True) in its place."
