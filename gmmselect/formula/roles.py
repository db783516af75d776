"""Terms that can't instrument themselves, since they are computed from what is endogenous."""

from collections.abc import Container, Mapping
from typing import Any

from gmmselect.errors import FormulaError
from gmmselect.formula.reads import Read, reads
from gmmselect.formula.syntax import Syntax
from gmmselect.formula.terms import Term, bare_name, term_name


def refuse_endogenous_instruments(
    syntax: Syntax, columns: Container[str], scope: Mapping[str, Any], undated: Container[str]
) -> None:
    """Refuse a term that reads, at the same dates, all that the outcome or an endogenous term does.

    A suspect may be computed from an endogenous term: that is the doubt. The `undated` factors
    reach other rows by the user's own code, so nothing is known of what they read.
    """
    trusted = syntax.controls + syntax.baseline
    terms = dict.fromkeys(trusted + syntax.instruments)
    sources = [(syntax.outcome,), *syntax.endogenous]
    if all(len(term) == 1 and bare_name(term[0]) for term in (*terms, *sources)):
        # Parsing has refused a column with two roles.
        return

    def read(term: Term) -> frozenset[Read]:
        return reads(tuple(code for code in term if code not in undated), columns, scope)

    needs = {term: read(term) for term in sources if not any(code in undated for code in term)}
    for term in terms:
        own = read(term)
        for source in sources if term in trusted else sources[:1]:
            if needs.get(source) and needs[source] <= own:
                raise FormulaError(_message(syntax, term, source))


def _message(syntax: Syntax, term: Term, source: Term) -> str:
    if source == (syntax.outcome,):
        role, remedy = "the outcome", "Remove it"
    elif term in syntax.controls:
        role, remedy = "the endogenous", "Move it before the bracket's '~', and add an instrument"
    else:
        role, remedy = "the endogenous", "Remove it, or put it inside suspect()"
    return (
        f"{term_name(term)} is taken as exogenous, but is computed from the same values as {role} "
        f"{term_name(source)}. {remedy}. If you know it to be exogenous, make it a column of the "
        "data first."
    )
