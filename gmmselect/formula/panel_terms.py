"""The instruments of a dynamic panel, as a formula writes them: `gmm`, `levels` and `iv`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from gmmselect.arguments import flag
from gmmselect.errors import FormulaError, one_of
from gmmselect.formula.terms import Term

EQUATIONS = ("transformed", "level", "both")


@dataclass(frozen=True)
class Layout:
    """How a variable becomes columns of instruments."""

    #: One of `EQUATIONS`.
    equation: str = "transformed"
    #: The first and last lag, where None means all. Without `first` it is one column.
    first: int | None = None
    last: int | None = None
    #: Whether a lag has one column, and not one for each period.
    collapse: bool = False

    @property
    def is_gmm(self) -> bool:
        return self.equation == "transformed" and self.first is not None


@dataclass(frozen=True)
class PanelTerm:
    """A term, with its layout and its name as written."""

    term: Term
    layout: Layout
    name: str = ""


def gmm(
    terms: tuple[Term, ...], /, first: Any = None, last: Any = None, collapse: Any = False
) -> list[PanelTerm]:
    if first is None:
        raise FormulaError(
            "gmm() needs the first lag that is valid: 2 for the outcome or an endogenous "
            "regressor, as in gmm(y, 2), and 1 for a predetermined one."
        )
    first, last = _lag(first), None if last is None else _lag(last)
    if last is not None and last < first:
        raise FormulaError(f"The last lag comes before the first. Write {last}, {first}.")
    layout = Layout("transformed", first, last, flag("collapse", collapse))
    return [PanelTerm(term, layout) for term in terms]


def levels(terms: tuple[Term, ...], /, lag: Any = 1, collapse: Any = False) -> list[PanelTerm]:
    layout = Layout("level", _lag(lag), _lag(lag), flag("collapse", collapse))
    return [PanelTerm(term, layout) for term in terms]


def iv(terms: tuple[Term, ...], /, equation: Any = "transformed") -> list[PanelTerm]:
    layout = Layout(one_of("equation", equation, EQUATIONS))
    return [PanelTerm(term, layout) for term in terms]


def _lag(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int):
        raise FormulaError(f"A lag is a whole number of periods, not {value!r}.")
    return value
