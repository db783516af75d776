"""Gather the frames behind the papers' tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from gmmselect.arguments import probability, whole_number
from gmmselect.arrays import Integers
from gmmselect.errors import GmmSelectError, NotAvailableError, listed, unknown
from gmmselect.fitting.fit import Fit
from gmmselect.report import builders
from gmmselect.report.table import Table
from gmmselect.results import frames, wording
from gmmselect.results.caveats import caveats
from gmmselect.results.scores import (
    HEADS,
    ranked,
    scores_frame,
    testing_path,
    titles,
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


def shown(fit: Fit, top: int, always: Sequence[int] = ()) -> tuple[Integers, list[str]]:
    """Every candidate in order, or else the `top` ones and those to show `always`, with a note."""
    count = len(fit.decision.scan)
    if count <= whole_number("top", top, 1):
        return np.arange(count), []
    positions = np.array(list(dict.fromkeys([*ranked(fit, top).tolist(), *always])))
    notes = [shown_note(fit, len(positions), count)]
    return np.sort(positions) if fit.procedure.size_name else positions, notes


def shown_note(fit: Fit, shown: int, count: int) -> str:
    """How many candidates a table has room for, and which."""
    word = "heaviest" if fit.decision.selected is None else "best"
    if fit.procedure.size_name:
        return f"Shown are the {word} {shown:,} of {count:,} candidates."
    return f"Shown are {shown:,} of {count:,} candidates, the {word} first."


def estimates_of(
    fit: Fit, params: pd.DataFrame, bse: pd.DataFrame, alpha: float | None = None
) -> builders.EstimateFrames:
    """Estimates with the fit's own kind of p-value, and of interval if `alpha` is given."""
    pvalues = fit.pvalues(params / bse)
    if alpha is None:
        return builders.EstimateFrames(params, bse, pvalues)
    reach = fit.critical(probability("alpha", alpha)) * bse
    return builders.EstimateFrames(params, bse, pvalues, params - reach, params + reach)


def standard_notes(fit: Fit, has_errors: bool = True) -> list[str]:
    """What every exported table says of its numbers."""
    estimator = fit.estimation.title
    errors = wording.errors_note(fit)
    if has_errors:
        errors = errors.replace("errors", "errors, in parentheses,", 1)
    return [
        f"{estimator}, N = {fit.about.nobs:,}. {errors}",
        *fit.procedure.selection_notes(fit.decision),
        *caveats(fit),
    ]


def fmsc_table(
    fit: Fit, params: Sequence[str] | None, top: int, alpha: float, style: TableOptions
) -> Table:
    """DiTraglia's (2016) Tables 15 and 16."""
    about, scan = fit.about, fit.decision.scan
    if not (winners := fit.procedure.winners(scan)):
        raise NotAvailableError("fmsc_table() needs the results of FMSC. Try weight_table().")
    names = chosen_params(params, about.param_names, about.focus)
    baseline = np.flatnonzero(~scan.membership.any(axis=1)).tolist()
    positions, notes = shown(fit, top, [*winners.values(), *baseline])
    coefficients, bse = frames.some_candidates(fit, positions)
    scores = scores_frame(fit, positions, list(winners))
    targets = listed(fit.procedure.targets.names)
    return builders.fmsc_table(
        estimates_of(fit, coefficients[names], bse[names], alpha),
        scores,
        pd.DataFrame(scan.membership[positions], scores.index, list(about.block_names)),
        {HEADS[column]: frames.labels(fit, np.array([at]))[0] for column, at in winners.items()},
        title=f"Focused moment selection for {targets}",
        notes=[
            *standard_notes(fit),
            f"Lower and Upper bound conventional {100 * (1 - alpha):g}% intervals. FMSC estimates "
            "N times the mean squared error of the target.",
            *notes,
            *wording.caution_notes(fit.cautions),
        ],
        **style,
    )


def criterion_table(fit: Fit, params: Sequence[str] | None, top: int, style: TableOptions) -> Table:
    """Each candidate's estimates and scores, and any testing path."""
    about, decision = fit.about, fit.decision
    if "criterion" not in decision.scan.columns:
        raise NotAvailableError("This fit scored no candidates, so it has no criterion table.")
    names = chosen_params(params, about.param_names, about.focus)
    positions, notes = shown(fit, top)
    coefficients, bse = frames.some_candidates(fit, positions)
    columns = fit.procedure.score_columns(decision.scan)
    columns += [] if decision.scan["converged"].all() else ["converged"]
    path = testing_path(fit).rename(columns=HEADS) if "path" in decision.details else None
    return builders.candidate_table(
        frames.candidates(fit, positions)[columns].rename(columns=titles(fit)),
        estimates=estimates_of(fit, coefficients[names], bse[names]),
        chosen=frames.selected(fit),
        second=path,
        panel_titles=("A. Candidates", "B. Testing path: the smallest J of each size tested"),
        blocks=about.block_names,
        title=f"{fit.procedure.name}: candidates and scores",
        notes=[*standard_notes(fit), *notes, *wording.caution_notes(fit.cautions)],
        **style,
    )
