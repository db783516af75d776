"""What each procedure adds to a summary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import singledispatch

import numpy as np
import pandas as pd

from gmmselect.candidates.scoring import Rule
from gmmselect.candidates.screens import refit_points
from gmmselect.errors import counted, listed
from gmmselect.procedures.base import Procedure
from gmmselect.procedures.csa2sls import CSA2SLSProcedure
from gmmselect.procedures.donald_newey import DonaldNeweyProcedure, MA2SLSProcedure
from gmmselect.procedures.fmsc import FMSCProcedure
from gmmselect.procedures.many_instruments import ManyInstrumentsProcedure
from gmmselect.procedures.model_averaging import FixedWeights, ModelAveragingProcedure
from gmmselect.procedures.moment_selection import MomentSelectionProcedure
from gmmselect.report.layout import with_shares
from gmmselect.results.choice import Choice
from gmmselect.results.scores import (
    HEADS,
    fmsc_choices,
    ranked,
    score_columns,
    scores_frame,
    testing_path,
)
from gmmselect.rules.ma2sls import kw_sums

SPLIT_SCORES = "After sample splitting, weights come from the halves, and scores from all rows."
HONEST = "For an interval that allows for selection, call post_selection_conf_int()."


@dataclass(frozen=True)
class Explanation:
    """Labelled lines, small tables and notes."""

    lines: list[tuple[str, str]] = field(default_factory=list)
    sections: list[tuple[str, pd.DataFrame]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def leaders(results: Choice, top: int, columns: list[str]) -> tuple[str, pd.DataFrame]:
    """The section of a summary that lists the best candidates."""
    positions = ranked(results, top)
    frame, word = scores_frame(results, positions, columns), "Best"
    if results._outcome.selected is None:
        frame = frame.assign(Weight=results._outcome.weights[positions])
        frame, word = with_shares(frame, ["Weight"]), "Heaviest"
    return f"{word} {len(frame)} of {len(results._outcome.scan):,} candidates", frame


def target_line(results: Choice) -> tuple[str, str]:
    """Each target with its estimate and standard error."""
    parts = zip(results._procedure.targets.names, *results._target, strict=True)
    return "Target", listed(
        f"{name} = {value:.4g} (std err {error:.4g})" for name, value, error in parts
    )


@singledispatch
def explain(procedure: Procedure, results: Choice, top: int) -> Explanation:
    """A fit with nothing to choose needs no explanation."""
    return Explanation()


@explain.register
def _(procedure: FMSCProcedure, results: Choice, top: int) -> Explanation:
    lines = [target_line(results)]
    notes = ["FMSC estimates n times the mean squared error of the target, given a valid baseline."]
    if procedure.averaging is None:
        choices = fmsc_choices(results)
        other = "fmsc" if procedure.positive_part else "fmsc_positive"
        verdict = "the same" if len(set(choices.values())) == 1 else f"otherwise: {choices[other]}"
        subject = "Plain FMSC" if procedure.positive_part else "Positive part"
        lines.append((subject, f"would choose {verdict}"))
    if procedure.averaging == "exponential":
        notes.append(
            f"Weights are proportional to exp(-{procedure.sharpness:g}·FMSC/2), so they depend on "
            "the units of the target."
        )
    notes.append(HONEST)
    return Explanation(lines, [leaders(results, top, ["fmsc", "fmsc_positive"])], notes)


@explain.register
def _(procedure: MomentSelectionProcedure, results: Choice, top: int) -> Explanation:
    lines, sections = [], [leaders(results, top, score_columns(results))]
    choices = results._labels(results._outcome.details["choices"])
    lines += [
        (f"{rule.title} chose", choice)
        for rule, choice in zip(procedure.rules[:-1], choices, strict=False)
    ]
    if any(rule.is_test for rule in procedure.rules):
        lines.append(("Level of each test", f"{procedure.level(results.nobs):.4g}"))
        sections.append(
            (
                "Testing path: the smallest J of each size",
                testing_path(results).rename(columns=HEADS),
            )
        )
    return Explanation(lines, sections, rule_notes(procedure.rules))


@explain.register
def _(procedure: ModelAveragingProcedure, results: Choice, top: int) -> Explanation:
    lines, notes = [], rule_notes([procedure.rule])
    if procedure.screen in ("backward", "split") and HONEST in notes:
        notes.remove(HONEST)
    if procedure.screen == "backward":
        gone = [results._about.block_names[j] for j in results._outcome.details["eliminated"]]
        lines.append(("Eliminated", listed(gone, 50) or "none"))
    elif procedure.screen:
        lines.append(
            (
                "Screen",
                f"{procedure.screen}, which kept {np.count_nonzero(results._outcome.weights):,}",
            )
        )
    if procedure.screen == "split":
        notes.append(SPLIT_SCORES)
    second_half = results.nobs - results.nobs // 2
    if procedure.screen == "split" and len(points := refit_points(second_half)) < second_half:
        notes.append(
            f"The second half's weights are averaged over {len(points):,} evenly spaced rows."
        )
    return Explanation(lines, [leaders(results, top, score_columns(results))], notes)


@explain.register
def _(procedure: FixedWeights, results: Choice, top: int) -> Explanation:
    return Explanation(sections=[leaders(results, top, [])])


@explain.register
def _(procedure: ManyInstrumentsProcedure, results: Choice, top: int) -> Explanation:
    details, about = results._outcome.details, results._about
    order = listed((about.block_names[j] for j in details["order"]), 30)
    lines = [
        ("Order", f"{'by strength' if procedure.order == 'strength' else 'as written'}: {order}")
    ]
    lines.append(("Pilot", f"2SLS on the first {counted(int(details['pilot'][0]), 'instrument')}"))
    notes = [
        "The method takes every instrument as valid, and its approximate MSE assumes homoskedastic "
        "errors."
    ]
    if isinstance(procedure, DonaldNeweyProcedure):
        lines.append(
            ("First-stage criterion", "leave-one-out" if procedure.cross_validate else "Mallows")
        )
    if isinstance(procedure, MA2SLSProcedure):
        plus, minus = kw_sums(results._outcome.weights, details["sizes"])
        lines += [
            ("KW+", f"{plus:.3f}"),
            ("KW-", f"{minus:.3f}"),
            ("Criterion", f"{details['attained'][0]:.6g}"),
        ]
        notes.append("The weights apply to nested first stages, not to their estimates.")
        if procedure.method == "B":
            notes.append("Method B removes the leading bias, and is poor in small samples.")
    if isinstance(procedure, CSA2SLSProcedure):
        lines += _subset_lines(procedure, results)
    return Explanation(lines, [leaders(results, top, ["criterion"])], notes)


def _subset_lines(procedure: CSA2SLSProcedure, results: Choice) -> list[tuple[str, str]]:
    k, scores = results.selected, results._outcome.scan["criterion"]
    count = procedure.subsets.count(k)
    lines = [
        ("Subsets", f"all {count:,}" if procedure.subsets.is_exact(k) else f"{count:,} sampled")
    ]
    if isinstance(procedure.k, int):
        return [("k", "fixed"), *lines]
    how = "approximate MSE" + f", with {procedure.n_relevant} relevant" * bool(procedure.n_relevant)
    if procedure.k == "cv":
        how = (
            "leaving one out"
            if procedure.folds == "loo"
            else f"cross-validation on {procedure.folds} folds"
        )
    if procedure.held_out is not None:
        how += f", on {procedure.n_held_out:,} other rows"
    if procedure.k == "cv":
        near = results._outcome.details["sizes"][scores <= 1.01 * scores.min()]
        lines.insert(0, ("Within 1% of the best", f"k = {listed(near, 20)}"))
    return [("k chosen by", how), *lines]


def rule_notes(rules: Sequence[Rule]) -> list[str]:
    """What these rules assume, and whether an honest interval is to be had."""
    notes = [rule.note for rule in rules if rule.note]
    if not any(rule.uses_j for rule in rules):
        notes.append("The criterion measures relevance, and takes every candidate as valid.")
    return notes + [HONEST] * all(rule.uses_j for rule in rules)
