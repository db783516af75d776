"""The methods' intervals, as frames and as a table."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import pandas as pd

from gmmselect.errors import GmmSelectError, NotAvailableError, noted, quiet
from gmmselect.fitting.fit import Fit
from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.inference.default.base import NOT_AVAILABLE, TITLES
from gmmselect.inference.default.inference import Inference, inference_of
from gmmselect.inference.default.named import available
from gmmselect.inference.default.rule import default_tests
from gmmselect.inference.interval_methods import INTERVAL_METHODS
from gmmselect.inference.invertible import Invertible
from gmmselect.inference.post_selection.base import IntervalMethod, Request
from gmmselect.inference.post_selection.naive import baseline_intervals
from gmmselect.inference.robust.request import robust_problem, robust_set
from gmmselect.labels import level_text
from gmmselect.report import builders
from gmmselect.report.layout import MARK, Style
from gmmselect.report.table import Table
from gmmselect.results.shown_inference import set_cells
from gmmselect.results.table_notes import facts, without_advice
from gmmselect.results.tables import standard_notes

#: By method, a set for each target.
Rows = dict[str, list[ConfidenceSet]]
#: CLR is not made for more instruments than this, and may need a matrix that the fit did without.
_MODEST = 30
#: The rows whose warnings are notes alone.
_ROBUST = ("CLR", "Guided")


def interval_frame(fit: Fit, method: IntervalMethod, request: Request) -> pd.DataFrame:
    """By target, the `lower` and `upper` end of its set."""
    ends = [(found.lower, found.upper) for found in method.sets(fit, request)]
    return pd.DataFrame(ends, pd.Index(request.targets.names, name="target"), ["lower", "upper"])


def interval_sets(fit: Fit, method: IntervalMethod, request: Request) -> pd.Series:
    """By target, its confidence set."""
    return pd.Series(method.sets(fit, request), request.targets.names, dtype=object)


def interval_table(fit: Fit, request: Request, style: Style) -> Table:
    """Each method that the fit has, as DiTraglia's (2016) Table 17, with the default marked."""
    inference = inference_of(fit, request.targets)
    default = _default_row(inference)
    with noted(list(fit.cautions)) as cautions, fit.threads():
        found, notes = _rows(fit, request, inference)
    cells = {**found, default: set_cells(inference, request.alpha).tolist()}
    sets = pd.DataFrame(list(cells.values()), pd.Index(cells, name="Method"), request.targets.names)
    after = f"after {fit.procedure.name}" if fit.procedure.chooses else "by method"
    return builders.interval_table(
        sets,
        default=default,
        title=f"{level_text(request.alpha)} intervals {after}",
        notes=[
            *standard_notes(fit, has_errors=False),
            f"{MARK} The default, fixed in advance: {inference.line}.",
            *dict.fromkeys([*notes, *facts([*cautions, *inference.cautions])]),
        ],
        style=style,
    )


def _default_row(inference: Inference) -> str:
    fit, (name, *others) = inference.fit, dict.fromkeys(inference.names)
    if others or name == NOT_AVAILABLE:
        return "Default"
    if name == "guided":
        return INTERVAL_METHODS[name].title
    if name != "conventional":
        return TITLES[name][0].upper() + TITLES[name][1:]
    if inference.are_as_fitted:
        return _textbook_row(fit)
    if not fit.procedure.chooses:
        return "Own equation"
    return "Baseline" if fit.procedure.judges_validity else f"All {fit.about.moment_word}s"


def _textbook_row(fit: Fit) -> str:
    return INTERVAL_METHODS["naive"].title if fit.procedure.chooses else "Conventional"


def _rows(fit: Fit, request: Request, inference: Inference) -> tuple[Rows, list[str]]:
    """Every method that applies, and notes on them."""
    found = {_textbook_row(fit): INTERVAL_METHODS["naive"].sets(fit, request)}
    if fit.specification.source is None:
        return found, ["The other methods need the rows, which this result was saved without."]
    about, notes = fit.about, []

    def add(title: str, sets: Callable[[Fit, Request], list[ConfidenceSet]]) -> None:
        try:
            with quiet() if title in _ROBUST else nullcontext(), noted() as cautions:
                found[title] = sets(fit, request)
            notes.extend(facts(cautions) if title in _ROBUST else [])
        except GmmSelectError as error:
            notes.append(without_advice(f"There is no row {title}. {error}"))

    if _lacks_baseline(fit):
        for name in ("searching", "sampling"):
            add(INTERVAL_METHODS[name].title, INTERVAL_METHODS[name].sets)
        return found, [
            "There is no trusted baseline. The searching and sampling intervals (Guo 2023) allow "
            "for the choice if the valid instruments are the largest group that agrees.",
            *notes,
        ]
    judged = fit.procedure.judges_validity
    if about.is_two_sample:
        return _two_sample_rows(fit, request, found)
    if judged and not len(fit.moments.baseline):
        return found, ["The other methods need a baseline that identifies the model."]
    if judged:
        simulated, notes = _simulated_rows(fit, request)
        found |= simulated
        add("Baseline", baseline_intervals)
    if judged or (not about.is_ols and len(about.baseline) + len(about.block_names) <= _MODEST):
        latest = [test.invertible for test in inference.tests]
        for name in ("clr", "guided") if judged else ("clr",):
            add(INTERVAL_METHODS[name].title, partial(_robust_row, name, latest))
    if not about.has_rows:
        notes.append("Every row needs a strong baseline, which a summary cannot show.")
    return found | _score_row(fit, request), list(dict.fromkeys(notes))


def _two_sample_rows(fit: Fit, request: Request, found: Rows) -> tuple[Rows, list[str]]:
    """After a choice among associations, the score sets that the default is made of."""
    if not fit.procedure.judges_validity:
        return found, []
    (reading,), notes = fit.trusted_candidates, ["The naive interval ignores the choice."]
    if reading.is_baseline:
        return found | {"Baseline": baseline_intervals(fit, request)}, notes
    titles = ("All instruments", "Kept instruments", "Without outliers")
    for title, blocks in zip(titles, reading.membership, strict=False):
        tests = default_tests(fit, request.targets, blocks)
        found[title] = [robust_set(available(own), request.alpha) for own in tests]
    return found, [
        *notes,
        "The union spans the score test's sets, in the rows between it and the naive one.",
    ]


def _robust_row(
    name: str, latest: list[Invertible], fit: Fit, request: Request
) -> list[ConfidenceSet]:
    """Each target's test reuses the work of its `latest` one, and takes that one's place."""
    for j, target in enumerate(request.targets.each()):
        latest[j] = robust_problem(fit, name, target, beside=latest[j])
    return [robust_set(problem, request.alpha) for problem in latest]


def _lacks_baseline(fit: Fit) -> bool:
    """Whether it chose among one regressor's instruments, and trusted none in advance."""
    about = fit.about
    if about.baseline or not (fit.procedure.chooses and about.has_first_stage):
        return False
    return len(about.focus) == 1 and not fit.taken_as_valid.any() and not len(fit.moments.baseline)


def _simulated_rows(fit: Fit, request: Request) -> tuple[Rows, list[str]]:
    """The one-step and two-step intervals, and a note on them."""
    try:
        fit.require_limit_form()
    except NotAvailableError:
        return {}, ["This rule has no limit form, and so no one-step or two-step interval."]
    found = {m.title: m.sets(fit, request) for m in INTERVAL_METHODS.values() if m.in_table}
    return found, [
        "The naive and one-step intervals do not hold after a choice. The two-step and baseline "
        "intervals need a strong baseline.",
        f"The two-step interval spends {request.delta:g} on the region for the bias. Simulated "
        f"with {request.draws:,} draws.",
    ]


def _score_row(fit: Fit, request: Request) -> Rows:
    """The jackknife score test, if it serves every target."""
    tests = default_tests(replace(fit, inference="score"), request.targets)
    sets = [own for test in tests if test.name == "score" and (own := test.conf_set(request.alpha))]
    return {TITLES["score"].capitalize(): sets} if len(sets) == len(tests) else {}
