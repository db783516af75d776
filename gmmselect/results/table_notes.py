"""A table's notes, for the reader of the paper: facts, each said once, with no code or advice."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from gmmselect.report.column_names import columns_named

#: A phrase of a warning, and the fact that a table states in its place. A saved file holds only
#: a warning's text, so that is what is matched. A warning gives the fact of each phrase in it.
FACTS = {
    "baseline instruments are weak:": "The baseline instruments are weak",
    "baseline moments are weak:": "The baseline moments are weak",
    "The instruments are weak:": "Instruments are weak",
    "The instruments used are weak:": "Instruments are weak",
    "The moments are weak:": "Moments are weak",
    "The moments used are weak:": "Moments are weak",
    " may be weak: their first-stage F": "Instruments may be weak",
    "are weak even for a jackknife": "Instruments are weak even for a jackknife",
    "may be weak even for a jackknife": "Instruments may be weak even for a jackknife",
    " are many for their strength": "Many instruments may bias the estimate",
    "There are more instruments (": "Instruments outnumber units",
    "The bias correction exceeds": "The bias correction is unreliable",
    "They may bias it by up to": "Many controls may bias the estimate",
    "the other parameters are weakly identified": "Weak identification may distort the tests",
    "The baseline is rejected by its own J": "The baseline is rejected by its J test",
    "The chosen set is rejected by its own J": "The chosen set is rejected by its J test",
    "none of them fits": "No candidate set of moments fits",
    "A near tie: ": "Another set fits about as well, with a different estimate",
    "has no over-identifying moments, so": "The chosen set is just identified, and so untested",
    "so J is large and noisy": "J is noisy for want of independent observations",
    "second-order serial correlation": "Residuals have second-order serial correlation",
    "The moments are too persistent": "Standard errors allow for too little serial correlation",
    "for next to no serial correlation": "Standard errors allow for too little serial correlation",
    "are often too small, however many units": "Few periods may make standard errors too small",
    "HFUL's standard errors take": "Standard errors take the observations as independent",
    "Random shocks say nothing of a control": "Controls have no standard errors or tests",
    "mean shock times the sum of the shares": "The controls lack each period's sum of shares",
    "take the shares as exogenous": "Standard errors do not allow for common shocks",
    "may cover less often than its level": "Intervals may cover less often than stated",
    "so the interval may be too short": "Intervals may cover less often than stated",
    "a negative variance for": "A negative variance leaves some standard errors blank",
    "some candidates a negative variance": "A negative variance leaves some standard errors blank",
    "estimated variance is not positive": "A negative variance leaves some standard errors blank",
    "negative eigenvalues were set to zero": "Negative eigenvalues of a covariance are set to zero",
    "They are flagged in the column": "Candidates that did not converge get no weight",
    "The data reject these bounds": "The data reject the bounds on the bias",
    "These bounds allow a bias": "The bounds are too wide for coverage to be guaranteed",
    "The test cannot be computed beyond": "A confidence set is extrapolated at one end",
    "A 5% test then rejects": "Many controls make the test reject too often",
    "this test takes them as known": "The test does not allow for weak identification",
    "differ only in spelling": "Labels that differ only in spelling count as different groups",
    "Those rows count as missing": "Observations with an undefined term are left out",
    "are nested in the order of their levels": "Instruments enter in the order of their levels",
    "are each compared with the first": "A factor's first level is taken as valid",
    "columns of instruments that too few": "Instruments that few units inform are left out",
    "column of instruments that too few": "Instruments that few units inform are left out",
    "to estimate their period effects": "Periods with too few units are left out",
}
#: The start of the warning, and of the fact.
WEAK_BASELINE = re.compile("The baseline (instruments|moments) are weak")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")
#: A keyword argument, or a call with no arguments.
_CODE = re.compile(r"\w=|\w\(\)")


def finding(message: str) -> str:
    """A message's first sentence, which says what was found. The others explain, or advise."""
    return _SENTENCE_END.split(message)[0]


def without_advice(message: str) -> str:
    """A message's finding, and the sentences that follow it up to the first with code."""
    first, *others = _SENTENCE_END.split(message)
    coded = (j for j, sentence in enumerate(others) if _CODE.search(sentence))
    return " ".join([first, *others[: next(coded, None)]])


def facts(warnings: Iterable[str]) -> list[str]:
    """What a reader is told of these warnings. One that is not in `FACTS` gives its finding."""
    found = []
    for message in warnings:
        known = [f"{fact}." for phrase, fact in FACTS.items() if phrase in message]
        found += known or [finding(message)]
    return list(dict.fromkeys(found))


def columns_of(said: Mapping[Any, Iterable[str]]) -> dict[str, list[Any]]:
    """For each thing that is `said` of any column, the columns of which it is said."""
    whose: dict[str, list[Any]] = {}
    for label, own in said.items():
        for text in dict.fromkeys(own):
            whose.setdefault(text, []).append(label)
    return whose


def by_column(notes: Mapping[Any, Iterable[str]], n_columns: int) -> list[str]:
    """Each note once, after the names of its columns unless it holds for all."""
    return [
        note if len(labels) == n_columns else f"{columns_named(labels)}: {note}"
        for note, labels in columns_of(notes).items()
    ]


def clauses_by_column(clauses: Mapping[Any, Iterable[str]], n_columns: int) -> str:
    """Such as "are clustered in (1)-(3); are robust in (4)"."""
    return "; ".join(
        clause if len(labels) == n_columns else f"{clause} in {columns_named(labels)}"
        for clause, labels in columns_of(clauses).items()
    )


def facts_by_column(warnings: Mapping[Any, Iterable[str]], n_columns: int) -> list[str]:
    """Each fact once, as in "Instruments are weak in (1)-(7)."."""
    whose = columns_of({label: facts(own) for label, own in warnings.items()})
    if n_columns == 1:
        return list(whose)
    return [_said_of(fact, labels) for fact, labels in whose.items()]


def _said_of(fact: str, labels: list[Any]) -> str:
    whose = columns_named(labels)
    if weak := WEAK_BASELINE.match(fact):
        if len(labels) == 2:
            whose = " and ".join(columns_named([label]) for label in labels)
        return f"{whose} rest{'s' * (len(labels) == 1)} on weak baseline {weak[1]}."
    return f"{fact[:-1]} in {whose}." if fact[:-1] in FACTS.values() else f"{whose}: {fact}"
