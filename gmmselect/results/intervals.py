"""Intervals after selection, as frames and as a table."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from gmmselect.errors import GmmSelectError, NotAvailableError, noted, quiet
from gmmselect.fitting.checks.weakness import strength_of
from gmmselect.fitting.fit import Fit
from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.inference.interval_methods import INTERVAL_METHODS
from gmmselect.inference.post_selection.base import IntervalMethod, Request
from gmmselect.inference.post_selection.naive import baseline_intervals
from gmmselect.inference.robust.request import taken_as_valid, trusted_blocks
from gmmselect.report import builders
from gmmselect.report.table import Table
from gmmselect.results.tables import TableOptions, standard_notes
from gmmselect.results.wording import caution_notes


def interval_frame(fit: Fit, method: IntervalMethod, request: Request) -> pd.DataFrame:
    """By target, the `lower` and `upper` end of its set."""
    ends = [(found.lower, found.upper) for found in method.sets(fit, request)]
    return pd.DataFrame(ends, pd.Index(request.targets.names, name="target"), ["lower", "upper"])


def interval_sets(fit: Fit, method: IntervalMethod, request: Request) -> pd.Series:
    """By target, its confidence set."""
    return pd.Series(method.sets(fit, request), request.targets.names, dtype=object)


def limits_of(sets: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The lower and the upper ends of a frame of confidence sets, in which some may be missing."""
    lower = sets.map(lambda own: own.lower, na_action="ignore")
    return lower, sets.map(lambda own: own.upper, na_action="ignore")


def interval_table(fit: Fit, request: Request, style: TableOptions) -> Table:
    """DiTraglia's (2016) Table 17, the baseline's interval, and the robust sets."""
    level = f"{100 * (1 - request.alpha):g}%"
    with noted(list(fit.cautions)) as cautions:
        rows = _plurality_rows if _lacks_baseline(fit) else _baseline_rows
        found, notes = rows(fit, request)
    sets = pd.DataFrame(list(found.values()), pd.Index(found, name="Method"), request.targets.names)
    return builders.interval_table(
        *limits_of(sets),
        sets,
        title=f"{level} intervals after {fit.procedure.name}",
        notes=[
            *standard_notes(fit, has_errors=False),
            *notes,
            *caution_notes(cautions),
        ],
        **style,
    )


def _lacks_baseline(fit: Fit) -> bool:
    """Whether it chose among one regressor's instruments, and trusted none in advance."""
    about = fit.about
    if about.baseline or not (fit.procedure.chooses and about.has_first_stage):
        return False
    return len(about.focus) == 1 and not taken_as_valid(fit).any() and not len(fit.moments.baseline)


def _plurality_rows(fit: Fit, request: Request) -> tuple[dict[str, list[ConfidenceSet]], list[str]]:
    methods = (INTERVAL_METHODS[name] for name in ("naive", "searching", "sampling"))
    return {method.title: method.sets(fit, request) for method in methods}, [
        "There is no trusted baseline. The searching and sampling intervals (Guo 2023) allow for "
        "the choice if the valid instruments are the largest group that agrees."
    ]


def _baseline_rows(fit: Fit, request: Request) -> tuple[dict[str, list[ConfidenceSet]], list[str]]:
    found, notes = _selection_rows(fit, request)
    found["Baseline"] = baseline_intervals(fit, request)
    doubts: list[str] = []
    for method in (INTERVAL_METHODS["clr"], INTERVAL_METHODS["guided"]):
        try:
            with quiet(), noted() as cautions:
                found[method.title] = method.sets(fit, request)
            doubts += cautions
        except GmmSelectError as error:
            notes.append(f"There is no row {method.title}. {error}")
    return found, [_advice(fit, found), *notes, *caution_notes(doubts)]


def _selection_rows(fit: Fit, request: Request) -> tuple[dict[str, list[ConfidenceSet]], list[str]]:
    """The rows that centre on the fit's own estimate, and a note on them.

    After a rule with no limit form, such as a screen, the table still has the robust sets to offer.
    """
    try:
        fit.procedure.require_limit_form()
    except NotAvailableError:
        if taken_as_valid(fit).any() or not fit.procedure.chooses:
            raise
        trusted_blocks(fit)
        naive = {"Naive": INTERVAL_METHODS["naive"].sets(fit, request)}
        return naive, ["This rule has no limit form, and so no one-step or two-step interval."]
    found = {m.title: m.sets(fit, request) for m in INTERVAL_METHODS.values() if m.in_table}
    return found, [
        f"The two-step interval spends {request.delta:g} on the region for the bias. Simulated "
        f"with {request.draws:,} draws."
    ]


def _advice(fit: Fit, rows: Collection[str]) -> str:
    """Which row to report. It depends on the baseline's strength, and never on the widths."""
    conventional = "two-step and baseline intervals" if "Two-step" in rows else "baseline's own"
    if "CLR" not in rows:
        return f"Of these, only the {conventional} allow for the choice, given a strong baseline."
    has_guided = "Guided" in rows
    if not fit.about.has_rows:
        return (
            f"Report the {'guided' if has_guided else 'CLR'} set. It holds for any bias of the "
            "suspects, but like every row it needs a strong baseline, which a summary cannot show. "
            "Do not pick by width."
        )
    if not has_guided:
        report = "Report the CLR set. It holds"
    elif _may_be_weak(fit):
        report = "Report the CLR set, since the baseline may be weak. The CLR and guided sets hold"
    else:
        report = "Report the guided set, since the baseline is strong. The CLR and guided sets hold"
    return (
        f"{report} for any bias of the suspects and any strength of the baseline; the "
        f"{conventional} only if it is strong. Do not pick by width."
    )


def _may_be_weak(fit: Fit) -> bool:
    try:
        strength = strength_of(fit.moments.baseline)
    except GmmSelectError:
        return True
    return strength is None or bool(strength.weak()[0].any() or np.isnan(strength.statistic).any())
