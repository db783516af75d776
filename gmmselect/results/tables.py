"""Gather the frames behind the papers' tables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arguments import probability, whole_number
from gmmselect.arrays import Integers
from gmmselect.design.targets import Targets
from gmmselect.errors import NotAvailableError, listed, refuse_unknown
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.target_errors import are_derived
from gmmselect.labels import level_text
from gmmselect.report import builders
from gmmselect.report.layout import Style
from gmmselect.report.marks import named
from gmmselect.report.table import Table
from gmmselect.results import frames, shown_inference, wording
from gmmselect.results.scores import (
    HEADS,
    ranked,
    scores_frame,
    testing_path,
    titles,
)
from gmmselect.results.table_notes import facts
from gmmselect.results.twins import Twins, twins_of
from gmmselect.results.wording import caveats, presentation

_DELTA = "A target's standard errors come from the delta method."
_NO_ERROR = " One is blank where it cannot be had."


def chosen_params(
    params: Sequence[str] | None, known: Sequence[str], default: Sequence[str]
) -> list[str]:
    """The names of the coefficients that a table shows."""
    names: list[Any] = list(
        default if params is None else [params] if np.isscalar(params) else params
    )
    refuse_unknown("parameter", names, known)
    return names


def shown(
    fit: Fit, top: int, always: Sequence[int] = (), twins: Twins | None = None
) -> tuple[Integers, list[str]]:
    """Every candidate in order, or else the `top` ones and those to show `always`, with a note.

    `twins` are shown once.
    """
    every = np.flatnonzero(twins.is_shown) if twins else np.arange(len(fit.decision.scan))
    if len(every) <= whole_number("top", top, 1):
        return every, []
    always = twins.leader[list(always)].tolist() if twins else always
    positions = np.array(list(dict.fromkeys([*ranked(fit, top, twins).tolist(), *always])))
    notes = [shown_note(fit, len(positions), len(every), bool(twins))]
    return np.sort(positions) if fit.procedure.size_name else positions, notes


def shown_note(fit: Fit, shown: int, count: int, distinct: bool = False) -> str:
    """How many candidates a table has room for, and which."""
    word = "heaviest" if fit.decision.selected is None else "best"
    if fit.procedure.size_name:
        return f"Shown are the {word} {shown:,} of {count:,} candidates."
    noun = "distinct candidates" if distinct else "candidates"
    return f"Shown are {shown:,} of {count:,} {noun}, the {word} first."


def candidates_table(
    fit: Fit,
    layout: Callable[[Integers, list[str], Twins | None], Table],
    top: int,
    always: Sequence[int] = (),
    *,
    twins: Twins | None,
    rows: tuple[Integers, list[str]] | None = None,
    pools_weights: bool = False,
) -> Table:
    """The FMSC, criterion or weight table: the `top` candidates, and those to show `always`.

    `layout` takes the positions, their notes, and any twins that the rows stand for. `twins` are
    printed once, and the frame has them all. `rows` replaces the frame's positions and notes.
    """
    positions, notes = rows or shown(fit, top, always)
    if not twins:
        return layout(positions, notes, None)
    printed, notes = shown(fit, top, always, twins)
    notes += twins.notes(fit, printed, with_weights=pools_weights)
    whole = layout(pd.unique(np.concatenate([positions, printed])), notes, None)
    return whole.printed_as(layout(printed, notes, twins))


def estimates_of(
    fit: Fit, params: pd.DataFrame, bse: pd.DataFrame, alpha: float | None = None
) -> builders.EstimateFrames:
    """Candidates' estimates and their own standard errors.

    Only conventional inference gives them p-values, and intervals if `alpha` is given.
    """
    if fit.about.block_zeroes:
        # A coefficient that a candidate leaves out gets an empty cell.
        is_left_out = (params == 0) & (bse == 0)
        params, bse = params.mask(is_left_out), bse.mask(is_left_out)
    if fit.inference != "conventional":
        return builders.EstimateFrames(params, bse, params * np.nan)
    pvalues = fit.pvalues(params / bse.where(bse != 0))
    if alpha is None:
        return builders.EstimateFrames(params, bse, pvalues)
    reach = fit.critical(alpha) * bse
    return builders.EstimateFrames(params, bse, pvalues, params - reach, params + reach)


def standard_notes(fit: Fit, has_errors: bool = True) -> list[str]:
    """What every exported table says of its numbers."""
    estimator = wording.estimator_title(fit)
    errors = wording.errors_note(fit)
    if has_errors:
        errors = errors.replace("errors", "errors, in parentheses,", 1)
    about = fit.reported.about
    units = "" if about.draw_word == "row" else f" in {about.n_draws:,} {about.draw_word}s"
    return [
        f"{estimator}, N = {about.nobs:,}{units}. {errors}",
        *(_candidate_notes(fit) if has_errors else []),
        *shown_inference.conventional_notes(fit),
        *caveats(fit, advises=False),
    ]


def _candidate_notes(fit: Fit) -> list[str]:
    if fit.allows_for_choice:
        return ["A candidate's standard errors are its own, and ignore selection."]
    return presentation(fit).selection_notes if fit.procedure.chooses else []


def fmsc_table(
    fit: Fit, params: Sequence[str] | None, top: int, alpha: float, style: Style
) -> Table:
    """DiTraglia's (2016) Tables 15 and 16."""
    about, scan = fit.about, fit.decision.scan
    winners, alpha = fit.procedure.winners(scan), probability("alpha", alpha)
    names = chosen_params(params, about.param_names, about.focus)
    baseline = np.flatnonzero(~scan.membership.any(axis=1)).tolist()
    targets = fit.procedure.targets
    derived = are_derived(targets)
    heads = target_heads(targets)
    of_intervals = shown_inference.sets_note(fit, names, alpha)
    if fit.inference == "conventional":
        level = level_text(alpha)
        of_intervals = [f"Lower and Upper bound conventional {level} intervals."]

    def layout(positions: Integers, notes: list[str], _: Twins | None) -> Table:
        coefficients, bse = frames.some_candidates(fit, positions)
        scores = scores_frame(fit, positions, list(winners))
        of_targets = None
        if heads:
            values, errors = (
                pd.DataFrame(part[:, derived], scores.index, heads)
                for part in (scan["estimate"][positions], fit.target_errors(positions))
            )
            of_targets = estimates_of(fit, values, errors, alpha)
            notes = [_DELTA + _NO_ERROR if errors.isna().any(axis=None) else _DELTA, *notes]
        return builders.fmsc_table(
            estimates_of(fit, coefficients[names], bse[names], alpha),
            scores,
            pd.DataFrame(scan.membership[positions], scores.index, list(about.block_names)),
            {HEADS[name]: frames.labels(fit, np.array([at]))[0] for name, at in winners.items()},
            targets=of_targets,
            title=f"Focused moment selection for {listed(map(named, targets.names))}",
            notes=[
                *standard_notes(fit),
                *of_intervals,
                f"FMSC estimates {about.n_draws_name} times the mean squared error of the target.",
                *notes,
                *facts(fit.cautions),
            ],
            style=style,
        )

    return candidates_table(fit, layout, top, [*winners.values(), *baseline], twins=twins_of(fit))


def target_heads(targets: Targets) -> list[str]:
    """What tables call the targets that are not simply parameters."""
    names = compress(targets.names, are_derived(targets))
    return [f"{name} (target)" if name in targets.param_names else name for name in names]


def criterion_table(fit: Fit, params: Sequence[str] | None, top: int, style: Style) -> Table:
    """Each candidate's estimates and scores, and any testing path."""
    about, decision = fit.about, fit.decision
    if "criterion" not in decision.scan.columns:
        raise NotAvailableError("This fit scored no candidates, so it has no criterion table.")
    names = chosen_params(params, about.param_names, about.focus)
    columns = presentation(fit).score_columns
    columns += [] if decision.scan["converged"].all() else ["converged"]
    path = testing_path(fit).rename(columns=HEADS) if "path" in decision.details else None

    def layout(positions: Integers, notes: list[str], _: Twins | None) -> Table:
        coefficients, bse = frames.some_candidates(fit, positions)
        return builders.candidate_table(
            frames.candidates(fit, positions)[columns].rename(columns=titles(fit)),
            estimates=estimates_of(fit, coefficients[names], bse[names]),
            chosen=frames.selected(fit),
            second=path,
            panel_titles=("A. Candidates", "B. Testing path: the smallest J of each size tested"),
            blocks=about.block_names,
            title=f"{fit.procedure.name}: candidates and scores",
            notes=[
                *standard_notes(fit),
                *shown_inference.sets_note(fit, names, 0.05),
                *notes,
                *facts(fit.cautions),
            ],
            style=style,
        )

    return candidates_table(fit, layout, top, twins=twins_of(fit))
