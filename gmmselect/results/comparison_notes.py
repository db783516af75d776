"""What the notes of `compare` say of its standard errors, tests and methods."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from gmmselect.fitting.fit import Fit
from gmmselect.inference.default.base import NOT_AVAILABLE, TITLES, DefaultTest
from gmmselect.report.marks import marked
from gmmselect.results import shown_inference
from gmmselect.results.compared import Column
from gmmselect.results.table_notes import by_column, clauses_by_column
from gmmselect.results.wording import caveats


def errors_notes(columns: Mapping[Any, Column]) -> list[str]:
    """One sentence on the standard errors of all the columns."""
    kinds = {
        label: own.errors_note.removeprefix("Standard errors ").removesuffix(".").split(", and ")
        for label, own in columns.items()
    }
    # What an estimator adds, such as a correction, goes on from the kind of covariance.
    clauses = re.sub("; (?=have |allow )", ", and ", clauses_by_column(kinds, len(columns)))
    return [f"Standard errors, in parentheses, {clauses}."]


def method_notes(columns: Mapping[Any, Column]) -> list[str]:
    """What each method assumes, and what its standard errors make of a choice."""
    said: dict[Any, list[str]] = {}
    for label, own in columns.items():
        if own.bias_aware is not None:
            said[label] = list(map(marked, own.bias_aware.notes))
        elif (fit := own.fit) is not None:
            said[label] = [
                *(shown_inference.selection_notes(fit) if fit.procedure.chooses else []),
                *shown_inference.conventional_notes(fit),
                *caveats(fit, advises=False),
            ]
            if fit.decision.selected is None:
                said[label].append("The instruments, F and J are those of the full set.")
    return by_column(said, len(columns))


def notes_on_tests(
    columns: Mapping[Any, Column],
    tests: Mapping[Any, Mapping[str, DefaultTest]],
    leading: Collection[str],
    subject: str,
) -> list[str]:
    """Which `tests` the `subject` come from: those of the `leading` rows, and then any others."""
    first, others = {}, {}
    for label, own in tests.items():
        fit = columns[label].fit
        assert fit is not None
        main = [test for name, test in own.items() if name in leading] or list(own.values())
        first[label] = _titles(fit, main)
        rest = _titles(fit, [test for test in own.values() if test not in main])
        if rest != first[label]:
            others[label] = rest
    notes = []
    if clauses := clauses_by_column(first, len(columns)):
        notes.append(f"{subject} are from {clauses}.")
    if clauses := clauses_by_column(others, len(columns)):
        notes.append(f"Controls have {clauses}.")
    return notes


def _titles(fit: Fit, tests: Iterable[DefaultTest]) -> list[str]:
    """Such as "the CLR test on the 5 baseline instruments"; empty if there is nothing to tell."""
    real = [test for test in tests if test.name != NOT_AVAILABLE]
    titles = list(dict.fromkeys(TITLES[test.name] for test in real))
    is_textbook = titles == [TITLES["conventional"]] and not fit.procedure.chooses
    names = [test.target_name for test in real if test.target_name in fit.about.param_names]
    if is_textbook and names and not shown_inference.tests_of(fit, names).are_as_fitted:
        return ["the conventional test of each equation's own 2SLS"]
    if not real or is_textbook or fit.inference == "conventional":
        return []
    basis = f" on {real[0].rests_on}" if fit.procedure.chooses else ""
    return [f"the {' and '.join(titles)} test{'s' * (len(titles) > 1)}{basis}"]
