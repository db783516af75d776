"""Gather the frames behind the papers' tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from gmmselect.arguments import whole_number
from gmmselect.arrays import Integers
from gmmselect.errors import GmmSelectError, NotAvailableError, listed, unknown
from gmmselect.inference.post_selection.request import Request, every_interval
from gmmselect.procedures.fmsc import FMSCProcedure
from gmmselect.report import builders
from gmmselect.report.table import Table
from gmmselect.results import wording
from gmmselect.results.choice import Choice
from gmmselect.results.scores import (
    HEADS,
    fmsc_choices,
    fmsc_winners,
    ranked,
    score_columns,
    scores_frame,
    testing_path,
)


class TableOptions(TypedDict):
    """What every table method takes."""

    digits: int
    rename: Mapping[Any, str] | None
    stars: bool


def chosen_params(
    params: Sequence[str] | None, known: Sequence[str], default: Sequence[str]
) -> list[str]:
    """The names of the coefficients that a table shows."""
    names: list[Any] = list(
        default if params is None else [params] if np.isscalar(params) else params
    )
    for name in names:
        if name not in known:
            raise GmmSelectError(unknown("parameter", name, known))
    return names


def shown(results: Choice, top: int, always: Sequence[int] = ()) -> tuple[Integers, list[str]]:
    """Every candidate in order, or else the `top` ones and those to show `always`, with a note."""
    count = len(results._outcome.scan)
    if count <= whole_number("top", top, 1):
        return np.arange(count), []
    positions = np.array(list(dict.fromkeys([*ranked(results, top).tolist(), *always])))
    notes = [shown_note(results, len(positions), count)]
    return np.sort(positions) if results._procedure.size_name else positions, notes


def shown_note(results: Choice, shown: int, count: int) -> str:
    """How many candidates a table has room for, and which."""
    word = "heaviest" if results._outcome.selected is None else "best"
    if results._procedure.size_name:
        return f"Shown are the {word} {shown:,} of {count:,} candidates."
    return f"Shown are {shown:,} of {count:,} candidates, the {word} first."


def estimates_of(
    results: Choice, params: pd.DataFrame, bse: pd.DataFrame, alpha: float | None = None
) -> builders.EstimateFrames:
    """Estimates with the fit's own kind of p-value, and of interval if `alpha` is given."""
    pvalues = results._pvalues(params / bse)
    if alpha is None:
        return builders.EstimateFrames(params, bse, pvalues)
    reach = results._critical(alpha) * bse
    return builders.EstimateFrames(params, bse, pvalues, params - reach, params + reach)


def standard_notes(results: Choice, has_errors: bool = True) -> list[str]:
    """What every exported table says of its numbers."""
    estimator = wording.ESTIMATOR_NAMES[results.estimator]
    errors = wording.errors_note(results)
    if has_errors:
        errors = errors.replace("errors", "errors, in parentheses,", 1)
    return [f"{estimator}, N = {results.nobs:,}. {errors}", *wording.selection_note(results)]


def fmsc_table(
    results: Choice, params: Sequence[str] | None, top: int, alpha: float, style: TableOptions
) -> Table:
    """DiTraglia's (2016) Tables 15 and 16."""
    if not isinstance(results._procedure, FMSCProcedure):
        raise NotAvailableError("fmsc_table() needs the results of FMSC. Try weight_table().")
    about, scan = results._about, results._outcome.scan
    names = chosen_params(params, about.param_names, about.focus)
    baseline = np.flatnonzero(~scan.membership.any(axis=1)).tolist()
    positions, notes = shown(results, top, [*fmsc_winners(results).values(), *baseline])
    coefficients, bse = results._some_candidates(positions)
    scores = scores_frame(results, positions, ["fmsc", "fmsc_positive"])
    targets = listed(results._procedure.targets.names)
    return builders.fmsc_table(
        estimates_of(results, coefficients[names], bse[names], alpha),
        scores,
        pd.DataFrame(scan.membership[positions], scores.index, list(about.block_names)),
        {HEADS[column]: label for column, label in fmsc_choices(results).items()},
        title=f"Focused moment selection for {targets}",
        notes=[
            *standard_notes(results),
            f"Lower and Upper bound conventional {100 * (1 - alpha):g}% intervals. FMSC estimates "
            "N times the mean squared error of the target.",
            *notes,
        ],
        **style,
    )


def interval_table(results: Choice, request: Request, style: TableOptions) -> Table:
    """DiTraglia's (2016) Table 17, and the baseline's interval."""
    level = f"{100 * (1 - request.alpha):g}%"
    return builders.interval_table(
        *every_interval(results, request),
        title=f"{level} intervals after {results._procedure.name}",
        notes=[
            *standard_notes(results, has_errors=False),
            "The naive interval rests on those errors. Only the two-step and baseline intervals "
            f"cover at least {level} of the time in large samples; decide on one before seeing "
            f"which is shorter. The two-step interval spends {request.delta:g} on the region for "
            f"the bias. Simulated with {request.draws:,} draws.",
        ],
        **style,
    )


def criterion_table(
    results: Choice, params: Sequence[str] | None, top: int, style: TableOptions
) -> Table:
    """Each candidate's estimates and scores, and any testing path."""
    about, outcome = results._about, results._outcome
    if "criterion" not in outcome.scan.columns:
        raise NotAvailableError("This fit scored no candidates, so it has no criterion table.")
    names = chosen_params(params, about.param_names, about.focus)
    positions, notes = shown(results, top)
    coefficients, bse = results._some_candidates(positions)
    columns = score_columns(results) + ["converged"] * (not outcome.scan["converged"].all())
    path = testing_path(results).rename(columns=HEADS) if "path" in outcome.details else None
    return builders.candidate_table(
        results._candidate_frame(positions)[columns].rename(columns=HEADS),
        estimates=estimates_of(results, coefficients[names], bse[names]),
        chosen=results.selected,
        second=path,
        panel_titles=("A. Candidates", "B. Testing path: the smallest J of each size tested"),
        blocks=about.block_names,
        title=f"{results._procedure.name}: candidates and scores",
        notes=[*standard_notes(results), *notes],
        **style,
    )
