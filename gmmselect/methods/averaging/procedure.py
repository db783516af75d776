"""Average the candidates' estimates, with weights from a criterion or from the user."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.candidates.averages import target_values
from gmmselect.candidates.base import Candidates
from gmmselect.candidates.naming import find, labels
from gmmselect.candidates.scan import Scan, scan_candidates
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError, NotAvailableError, counted, listed, refuse_repeats
from gmmselect.methods.averaging import screens
from gmmselect.methods.averaging.screens import BackwardElimination
from gmmselect.methods.base import Decision, Presentation, Procedure
from gmmselect.methods.limit_form import LimitForm, scored
from gmmselect.methods.resampling import growing_halves
from gmmselect.methods.selection.procedure import MomentSelectionProcedure, subsets_of
from gmmselect.methods.selection.scoring import Rule, j_in_the_limit, require_j
from gmmselect.methods.weights import exponential_weights
from gmmselect.moments.interface import Fits, LocalModel, Moments

_SPLIT_SCORES = "After sample splitting, weights come from the halves, and scores from all rows."


@dataclass(frozen=True, eq=False)
class ModelAveragingProcedure(Procedure):
    """Weights proportional to exp(−sharpness·criterion/2) (Martins and Gabriel 2014, eq. 23-24)."""

    targets: Targets
    candidates: Candidates
    rule: Rule
    sharpness: float
    screen: str | None
    screen_size: int | None
    #: Rules that choose first. The weights are then on the subsets of their choice.
    earlier: tuple[Rule, ...]

    @property
    def rules(self) -> tuple[Rule, ...]:
        return (*self.earlier, self.rule)

    @property
    def _selection(self) -> MomentSelectionProcedure:
        return MomentSelectionProcedure(self.targets, self.candidates, self.rules)

    @property
    def name(self) -> str:
        return f"{self._selection.name} averaging"

    def run(self, moments: Moments) -> Decision:
        selection = self._selection
        if self.screen == "backward":
            selection = replace(selection, candidates=BackwardElimination(self.screen_size))
        found = selection.scan(moments)
        running, details = found["converged"], found.details
        if self.earlier:
            first = replace(selection, rules=self.earlier)
            among, own = first.choose(moments, found)
            running = among & subsets_of(moments, found, own["choices"][-1])
            details = {"choices": own["choices"]}
            last = np.where(running, found[self.rule.name], np.nan)
            found = found.with_columns({"criterion": last})
        scores, weights = self.ranking(found), np.zeros(len(found))
        if self.screen == "split":
            size, halves = self._size(found), growing_halves(moments.covariance)
            weights[running] = screens.split_weights(
                moments, halves, found.membership[running], self.rule, size, self.sharpness
            )
            details = details | {"second_half": np.array([len(halves[1])])}
        elif "log_chance" in found.columns:
            tilted = self.sharpness * scores[running] + 2 * found["log_chance"][running]
            weights[running] = exponential_weights(tilted, 1)
        else:
            kept = screens.top(scores, self._size(found)) if self.screen == "trim" else running
            weights[kept] = exponential_weights(scores[kept], self.sharpness)
        return Decision(found, weights, None, details)

    def diagnosed(self, moments: Moments, decision: Decision) -> Fits:
        if self.earlier:
            return moments.fit_one(decision.scan.membership[decision.details["choices"][-1]])
        return super().diagnosed(moments, decision)

    @property
    def tests_validity(self) -> bool:
        return self._selection.tests_validity

    def present(self, decision: Decision, blocks: Sequence[str], nobs: int) -> Presentation:
        shown = self._selection.present_rules(decision, blocks, nobs)
        lines, notes = shown.lines, shown.notes
        if self.screen == "backward":
            gone = [blocks[j] for j in decision.details["eliminated"]]
            lines.append(("Eliminated", listed(gone, 50) or "none"))
        elif self.screen:
            kept = np.count_nonzero(decision.weights)
            lines.append(("Screen", f"{self.screen}, which kept {kept:,}"))
        if decision.is_sampled:
            errors = listed(f"{error:.2g}" for error in _simulation_errors(decision))
            lines.append(("Simulation error", errors))
        if self.screen == "split":
            notes.append(_SPLIT_SCORES)
            shown.weight_notes.append(_SPLIT_SCORES)
            length = int(decision.details["second_half"][0])
            if len(points := screens.refit_points(length)) < length:
                notes.append(
                    f"The second half's weights are averaged over {len(points):,} evenly spaced "
                    "rows."
                )
        return shown

    def _size(self, found: Scan) -> int:
        usable = int(np.isfinite(self.ranking(found)).sum())
        count = usable if self.earlier else len(found)
        return min(self.screen_size or screens.default_size(count), usable)

    def ranking(self, found: Scan) -> Vector:
        return self._selection.ranking(found)

    def require_limit_form(self) -> None:
        require_j(self.rules)
        if self.earlier:
            raise NotAvailableError(
                "An average after a sequence of criteria has no one-step or two-step interval. "
                "Use one criterion that rests on J, such as 'bic'."
            )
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


def _simulation_errors(decision: Decision) -> Vector:
    """The standard deviation, over samples of the sets, of each target's average."""
    found, used = decision.scan, decision.weights > 0
    weights, values = decision.weights[used], found["estimate"][used]
    missed = -np.expm1(found["log_chance"][used])
    return np.sqrt((weights**2 * missed) @ (values - weights @ values) ** 2)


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

    @property
    def judges_validity(self) -> bool:
        return True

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
