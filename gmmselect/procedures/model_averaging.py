"""Average the candidates' estimates, with weights from a criterion or from the user."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.candidates import screens
from gmmselect.candidates.averages import target_values
from gmmselect.candidates.backward import BackwardElimination
from gmmselect.candidates.base import Candidates
from gmmselect.candidates.naming import find, labels
from gmmselect.candidates.scan import Scan, scan_candidates
from gmmselect.candidates.scoring import (
    Rule,
    RuleScore,
    j_in_the_limit,
    require_j,
    rule_notes,
    statistics_of,
    warn_of_few_clusters,
)
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError, NotAvailableError, counted, listed, refuse_repeats
from gmmselect.moments.interface import LocalModel, Moments
from gmmselect.procedures.advice import interval_advice
from gmmselect.procedures.base import Decision, Explanation, Procedure, by_score
from gmmselect.procedures.resampling import growing_halves
from gmmselect.rules.limit_form import LimitForm, scored
from gmmselect.rules.weights import exponential_weights

_SPLIT_SCORES = "After sample splitting, weights come from the halves, and scores from all rows."
_BACKWARD_COVERAGE = (
    "After the backward screen, standard errors are too small: it keeps the instruments that "
    "happen to agree. In simulations with 30 valid instruments, 95% intervals covered only 77% to "
    "85% of the time. Report the fit on all instruments as well."
)


@dataclass(frozen=True, eq=False)
class ModelAveragingProcedure(Procedure):
    """Weights proportional to exp(−sharpness·criterion/2) (Martins and Gabriel 2014, eq. 23-24)."""

    targets: Targets
    candidates: Candidates
    rule: Rule
    sharpness: float = 1.0
    screen: str | None = None
    screen_size: int | None = None

    @property
    def name(self) -> str:
        return f"{self.rule.title} averaging"

    def run(self, moments: Moments) -> Decision:
        backward = self.screen == "backward"
        statistics = statistics_of([self.rule], self.targets)
        found = scan_candidates(
            moments,
            BackwardElimination(self.screen_size) if backward else self.candidates,
            statistics,
            RuleScore(moments, self.rule, statistics),
        )
        warn_of_few_clusters(moments, [self.rule], found)
        scores = self.ranking(found)
        if self.screen == "split":
            size, halves = self._size(found), growing_halves(moments.covariance)
            membership = found.membership[found["converged"]]
            weights = np.zeros(len(found))
            weights[found["converged"]] = screens.split_weights(
                moments, halves, membership, self.rule, size, self.sharpness
            )
            return Decision(found, weights, None, {"second_half": np.array([len(halves[1])])})
        if self.screen == "trim":
            kept, weights = screens.top(scores, self._size(found)), np.zeros(len(found))
            weights[kept] = exponential_weights(scores[kept], self.sharpness)
            return Decision(found, weights, None)
        return by_score(found, scores, self.sharpness, found.details)

    @property
    def tests_validity(self) -> bool:
        return self.rule.uses_j

    @property
    def criterion_name(self) -> str:
        return self.rule.title

    def explain(self, decision: Decision, blocks: Sequence[str], nobs: int) -> Explanation:
        lines, notes = [], rule_notes([self.rule])
        if self.rule.uses_j and self.screen not in ("backward", "split"):
            notes.append(interval_advice(self.candidates))
        if self.screen == "backward":
            gone = [blocks[j] for j in decision.details["eliminated"]]
            lines.append(("Eliminated", listed(gone, 50) or "none"))
        elif self.screen:
            kept = np.count_nonzero(decision.weights)
            lines.append(("Screen", f"{self.screen}, which kept {kept:,}"))
        notes += self.weight_notes(decision, self.name)
        length = int(decision.details.get("second_half", [nobs - nobs // 2])[0])
        if self.screen == "split" and len(points := screens.refit_points(length)) < length:
            notes.append(
                f"The second half's weights are averaged over {len(points):,} evenly spaced rows."
            )
        return Explanation(lines, notes)

    def caveats(self, decision: Decision) -> list[str]:
        if len(decision.details.get("eliminated", ())):
            return [_BACKWARD_COVERAGE]
        return self.candidates.notes(*decision.scan.membership.shape)

    def weight_notes(self, decision: Decision, name: str) -> list[str]:
        return [_SPLIT_SCORES] if self.screen == "split" else []

    def _size(self, found: Scan) -> int:
        usable = int(found["converged"].sum())
        return min(self.screen_size or screens.default_size(len(found)), usable)

    def ranking(self, found: Scan) -> Vector:
        return found.eligible(self.rule.sign * found["criterion"])

    def require_limit_form(self) -> None:
        require_j([self.rule])
        self.candidates.require_limit_form()
        if self.screen in ("backward", "split"):
            raise NotAvailableError(
                f"screen={self.screen!r} has no limit form here, so there is no one-step or "
                "two-step interval after it. Use screen='trim', or no screen."
            )

    def limit_form(self, moments: Moments, decision: Decision, local: LocalModel) -> LimitForm:
        found = decision.scan
        features, limit_j, width = j_in_the_limit(moments, found, local)
        bonus = (found["criterion"] - found["j"])[found["converged"], None]
        if self.screen is None:
            return scored(features, lambda seen: limit_j(seen) + bonus, self.sharpness, width)
        size = self._size(found)

        def trimmed(seen: Matrix) -> Matrix:
            scores = limit_j(seen) + bonus
            kept, weights = np.argpartition(scores, size - 1, axis=0)[:size], np.zeros_like(scores)
            own = exponential_weights(np.take_along_axis(scores, kept, axis=0), self.sharpness)
            np.put_along_axis(weights, kept, own, axis=0)
            return weights

        return LimitForm(features, trimmed, width, 4 * width)


@dataclass(frozen=True, eq=False)
class FixedWeights(Procedure):
    """The user's `weights`: by label if there are `names`, and else in the candidates' order."""

    targets: Targets
    candidates: Candidates
    weights: Vector
    names: tuple[str | tuple[str, ...], ...] | None

    @property
    def name(self) -> str:
        return "Fixed-weight averaging"

    def run(self, moments: Moments) -> Decision:
        found = scan_candidates(
            moments, self.candidates, lambda fits: {"estimate": target_values(self.targets, fits)}
        )
        blocks = moments.block_names
        if self.names is not None:
            weights, positions = np.zeros(len(found)), find(self.names, found.membership, blocks)
            named = labels(found.membership[positions], blocks)
            refuse_repeats(named, "entries of model_weights", "Give it one weight.", GmmSelectError)
            weights[positions] = self.weights
        elif len(self.weights) == len(found):
            weights = self.weights
        else:
            raise GmmSelectError(
                f"model_weights has {counted(len(self.weights), 'number')}, for "
                f"{counted(len(found), 'candidate')}: "
                f"{listed(labels(found.membership[:8], blocks))}. Give one for each, or a dict by "
                "label."
            )
        if weights[~found["converged"]].any():
            raise GmmSelectError("model_weights puts weight on a candidate that did not converge.")
        return Decision(found, weights, None)

    def limit_form(self, moments: Moments, decision: Decision, local: LocalModel) -> LimitForm:
        weights = decision.weights[decision.scan["converged"], None]
        nothing = np.zeros((1, len(local.omega)))
        return LimitForm(nothing, lambda seen: weights + seen, len(weights))
