"""Choose a candidate by one rule, or by several in sequence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.candidates.averages import target_gradient
from gmmselect.candidates.base import Candidates
from gmmselect.candidates.naming import LONG_LABEL, abridged, as_cell, contrast, label
from gmmselect.candidates.scan import Scan, scan_candidates
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError, UnreliableChoiceWarning, listed, warn
from gmmselect.methods.base import Decision, Presentation, Procedure
from gmmselect.methods.limit_form import LimitForm
from gmmselect.methods.selection.scoring import (
    Rule,
    RuleScore,
    j_in_the_limit,
    require_j,
    rule_lines,
    rule_notes,
    statistics_of,
    warn_of_few_clusters,
)
from gmmselect.methods.selection.testing import SizeGroups, default_level, last_step
from gmmselect.methods.weights import all_on, best, lowest
from gmmselect.moments.interface import LocalModel, Moments
from gmmselect.moments.j_statistic import why_j_cannot_reject

#: A near tie is within this much of the best criterion, and so many standard errors away.
_NEAR, _FAR = 2, 3
#: A finite score that no candidate in the running reaches.
_OUT = 1e200


@dataclass(frozen=True, eq=False)
class MomentSelectionProcedure(Procedure):
    """Andrews' (1999) rules and the relevance criteria. Each chooses within the last choice."""

    targets: Targets
    candidates: Candidates
    rules: tuple[Rule, ...]
    test_level: float | None = None

    @property
    def name(self) -> str:
        return ", then ".join(rule.title for rule in self.rules)

    @property
    def tests_validity(self) -> bool:
        return any(rule.uses_j for rule in self.rules)

    def present_rules(self, decision: Decision, blocks: Sequence[str], nobs: int) -> Presentation:
        """What a choice and an average by these rules both say."""
        rules, (*earlier, last), found = self.rules, self.rules, decision.scan
        lines = []
        if earlier:
            choices = self.labels(decision, blocks, decision.details["choices"])
            lines = [(f"{r.title} chose", own) for r, own in zip(earlier, choices, strict=False)]
        heads = {rule.name: rule.criterion.title for rule in rules if not rule.is_test}
        scores = [name if earlier else "criterion" for name in heads]
        return replace(
            super().present(decision, blocks, nobs),
            lines=lines + rule_lines(rules),
            notes=rule_notes(rules),
            caveats=self.candidates.notes(*found.membership.shape),
            score_columns=[own for own in ("j", "df", "pvalue", *scores) if own in found.columns],
            criterion_name="J" if last.is_test else last.title,
            heads=heads,
        )

    def present(self, decision: Decision, blocks: Sequence[str], nobs: int) -> Presentation:
        shown = self.present_rules(decision, blocks, nobs)
        chosen = decision.scan.membership[decision.selected]
        if chosen.sum() > LONG_LABEL:
            shown.lines.append(("Left out", listed(compress(blocks, ~chosen), 30) or "none"))
        if any(rule.is_test for rule in self.rules):
            shown.lines.append(("Level of each test", f"{self.level(nobs):.4g}"))
        return replace(shown, choice_text=abridged, choice_cell=as_cell)

    def level(self, nobs: int) -> float:
        """The level of each test."""
        return default_level(nobs) if self.test_level is None else self.test_level

    def _scores(self, found: Scan, rule: Rule) -> Vector:
        return found[rule.name if rule.name in found.columns else "criterion"]

    def scan(self, moments: Moments) -> Scan:
        """Every rule's scores of the candidates. Only a single rule may guide a search."""
        statistics = statistics_of(self.rules, self.targets)
        score = RuleScore(moments, self.rules[0], statistics)
        found = scan_candidates(moments, self.candidates, statistics, score)
        warn_of_few_clusters(moments, self.rules, found)
        return found

    def run(self, moments: Moments) -> Decision:
        found = self.scan(moments)
        running, details = self.choose(moments, found)
        if len(self.rules) > 1:
            last = self._scores(found, self.rules[-1])
            found = found.with_columns({"criterion": np.where(running, last, np.nan)})
        chosen = int(details["choices"][-1])
        return Decision(found, all_on(chosen, len(found)), chosen, details)

    def choose(self, moments: Moments, found: Scan) -> tuple[Mask, dict[str, np.ndarray]]:
        """The candidates that the last rule chose among, and details with each rule's choice."""
        running = found["converged"]
        choices: list[int] = []
        details: dict[str, np.ndarray] = {}
        for rule in self.rules:
            if choices:
                running = running & subsets_of(moments, found, choices[-1])
            scores = np.where(running, rule.sign * self._scores(found, rule), np.inf)
            if rule.is_test:
                chosen, details = self._test(rule.name, moments, found, running)
            else:
                chosen = best(scores, found.sizes)
            if rule.uses_j:
                self._warn_of_a_near_tie(moments, found, rule, scores, chosen)
            choices.append(chosen)
        self._warn_if_untested(moments, found, choices)
        return running, details | {"choices": np.array(choices)}

    def _test(
        self, direction: str, moments: Moments, found: Scan, running: Mask
    ) -> tuple[int, dict[str, np.ndarray]]:
        """The choice, and the path to it: the best set of each size that was tested."""
        positions, level = np.flatnonzero(running), self.level(moments.nobs)
        clusters = moments.j_clusters
        by_size = SizeGroups.of(found["df"][positions], level, clusters)
        largest = int(by_size.df[-1])
        if reason := why_j_cannot_reject(largest, moments.covariance, moments.center, level):
            raise GmmSelectError(
                f"{direction.capitalize()} testing could never reject the largest candidates: on "
                f"{largest} df, {reason}. Use fewer moments in each candidate."
            )
        leaders, passes = by_size.leaders(found["j"][positions, None])
        tested, step = positions[leaders[:, 0]], int(last_step(direction, passes)[0])
        if step < 0:
            rejected = tested if not passes.any() else tested[:1]
            which = " of the smallest size" if passes.any() else ""
            smallest = rejected[found["j"][rejected].argmin()]
            raise GmmSelectError(
                f"{direction.capitalize()} testing rejects every candidate"
                f"{which} at level {level:.3g}. The "
                f"smallest J is {found['j'][smallest]:.4g}, on {found['df'][smallest]} df, for "
                f"{label(found.membership[smallest], moments.block_names)}. The baseline or the "
                "model may be wrong: mark more moments as suspect, or add smaller candidates."
            )
        steps = np.arange(len(tested))
        path = steps[step:][::-1] if direction == "downward" else steps[: step + 2]
        details = {
            "path": tested[path],
            "critical": by_size.critical[path],
            "passes": passes[path, 0],
        }
        if clusters is not None:
            details["reference_clusters"] = np.array([clusters])
        return int(tested[step]), details

    def _warn_of_a_near_tie(
        self, moments: Moments, found: Scan, rule: Rule, scores: Vector, chosen: int
    ) -> None:
        """Andrews' (1999, §1) sign of an unreliable choice: close criteria, distant estimates."""
        near, same_size = scores <= scores[chosen] + _NEAR, found["df"] == found["df"][chosen]
        if rule.is_test:
            # Its score is J, which has no bonus to make sizes comparable.
            near &= same_size
        # A J that cannot reject has no p-value, and passes.
        rejected = found["pvalue"] <= self.level(moments.nobs)
        passes = np.isfinite(scores) & (found["df"] > 0) & ~rejected
        rivals = np.flatnonzero(near | (passes & same_size))
        if len(rivals) < 2:
            return
        choice = moments.fit_one(found.membership[chosen])
        gradient = target_gradient(self.targets, choice)
        errors = choice.std_errors(gradient)[0]
        distances = np.abs(found["estimate"][rivals] - found["estimate"][chosen])
        # A coefficient that the choice leaves out has no standard error to measure by.
        gaps = distances / np.where(errors > 0, errors, np.inf)
        # Two valid sets' J differ by more than 2 a third of the time, so one that J accepts is a
        # rival too, if the gap is large in its own standard errors as well. So must that of a set
        # of another size be: a smaller one may be far away only because it is imprecise.
        doubtful = np.flatnonzero(~(near & same_size)[rivals] & (gaps > _FAR).any(axis=1))
        if len(doubtful):
            chunks = moments.in_chunks(found.membership[rivals[doubtful]])
            own = np.vstack([fits.std_errors(gradient) for fits in chunks])
            gaps[doubtful] *= distances[doubtful] > _FAR * own
        rival, target = np.unravel_index(gaps.argmax(), gaps.shape)
        if gaps[rival, target] > _FAR:
            theirs, ours = contrast(
                found.membership[rivals[rival]], found.membership[chosen], moments.block_names
            )
            warn(
                f"A near tie: {theirs} fits about as well as the chosen {ours}, but puts "
                f"{self.targets.names[target]} at {found['estimate'][rivals[rival], target]:.4g} "
                f"and not {found['estimate'][chosen, target]:.4g}, {gaps.max():.1f} standard "
                "errors away. The data cannot tell which set is valid: report both.",
                UnreliableChoiceWarning,
            )

    def _warn_if_untested(self, moments: Moments, found: Scan, choices: list[int]) -> None:
        tested = [chosen for rule, chosen in zip(self.rules, choices, strict=True) if rule.uses_j]
        chosen = (tested or choices)[-1]
        if (found["n_moments"][chosen] == moments.n_free(found.membership[[chosen]])).all():
            warn(
                f"The choice, {label(found.membership[chosen], moments.block_names)}, has no "
                "over-identifying moments, so the data confirm nothing about its validity: any "
                "just-identified set fits exactly. Rely on it only if you trust it on other "
                "grounds.",
                UnreliableChoiceWarning,
            )

    def ranking(self, found: Scan) -> Vector:
        scores = self.rules[-1].sign * found["criterion"]
        if self.rules[-1].is_test:
            # J's of different sizes compare by their p-values; just-identified sets come last.
            scores = np.where(np.isnan(scores), np.nan, -np.nan_to_num(found["pvalue"]))
        return found.eligible(np.nan_to_num(scores, nan=np.inf))

    def require_limit_form(self) -> None:
        require_j(self.rules)
        self.candidates.require_limit_form()

    def limit_form(self, moments: Moments, decision: Decision, local: LocalModel) -> LimitForm:
        """Penalties and critical values are held at their values for this n."""
        found = decision.scan.take(np.flatnonzero(decision.scan["converged"]))
        features, limit_j, width = j_in_the_limit(moments, found, local)
        # The reference that the decision was made with: χ² unless it records clusters.
        (clusters,) = decision.details.get("reference_clusters", [None])
        by_size = SizeGroups.of(found["df"], self.level(moments.nobs), clusters)
        bonuses = [(self._scores(found, rule) - found["j"])[:, None] for rule in self.rules]

        spanned = _spanned(moments, found) if len(self.rules) > 1 else found.membership

        def decide(seen: Matrix) -> Integers:
            j, chosen = limit_j(seen), None
            for rule, bonus in zip(self.rules, bonuses, strict=True):
                if chosen is not None:
                    j = np.where(_within(found.membership, spanned[chosen]), j, _OUT)
                if rule.is_test:
                    (leaders, passes), draws = by_size.leaders(j), np.arange(j.shape[1])
                    absent = j[leaders, draws] >= _OUT
                    step = last_step(rule.name, passes, absent)
                    # Where a fit would refuse, the smallest size stands in.
                    chosen = leaders[np.where(step < 0, absent.argmin(axis=0), step), draws]
                else:
                    chosen = lowest(j + bonus)
            assert chosen is not None
            return chosen

        return LimitForm(features, decide, width)


def subsets_of(moments: Moments, found: Scan, chosen: int) -> Mask:
    """The candidates that have no moment beyond those of the one at `chosen`."""
    return _within(found.membership, _spanned(moments, found.take(np.array([chosen]))))[:, 0]


def _spanned(moments: Moments, found: Scan) -> Mask:
    """Each candidate's blocks, and those that overlap them so fully that they would add nothing."""
    spanned = found.membership.copy()
    overid = found["n_moments"] - moments.n_free(spanned)
    for block in np.eye(spanned.shape[1], dtype=bool):
        spanned[:, block] = (moments.overid(found.membership | block) == overid)[:, None]
    return spanned


def _within(membership: Mask, others: Mask) -> Mask:
    """Candidates × `others`: whether the former's blocks are all among the latter's."""
    return ~(membership @ ~others.T)
