"""The confidence-interval method of Windmeijer, Liang, Hartwig and Bowden (2021)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gmmselect.arrays import Mask, Vector
from gmmselect.candidates.naming import abridged, as_cell, check_labels
from gmmselect.candidates.scan import Scan, check_convergence, joined, scan
from gmmselect.candidates.search.j_bounds import JBounds
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError, NotAvailableError, UnreliableChoiceWarning, warn
from gmmselect.methods.base import Decision, Presentation, Procedure
from gmmselect.methods.selection.scoring import (
    Rule,
    statistics_of,
    warn_of_few_clusters,
)
from gmmselect.methods.weights import all_on
from gmmselect.moments.interface import Moments
from gmmselect.moments.j_statistic import j_pvalue, why_j_cannot_reject
from gmmselect.moments.linear.own_estimates import Instruments
from gmmselect.progress import progress

#: It is a downward test, along a path of its own.
_TEST = Rule("downward")


def cim_level(nobs: int) -> float:
    """0.1/ln n: Windmeijer, Liang, Hartwig and Bowden's (2021) level for each J test."""
    return 0.1 / float(np.log(nobs))


def shrinking_groups(estimates: Vector, errors: Vector) -> Iterator[Mask]:
    """The largest groups of the intervals estimate ± ψ·error that overlap, as ψ falls.

    Each step lowers ψ until all of the last step's groups have split. It ends when no two overlap.
    """
    gaps, reach = np.abs(estimates[:, None] - estimates), errors[:, None] + errors
    # Two intervals overlap while ψ is above their entry.
    breaks = gaps / reach.clip(1e-150)
    groups, psi = np.ones((1, len(estimates)), dtype=bool), np.inf
    while groups[0].sum() > 1:
        yield groups
        psi = min(psi * (1 - 1e-12), *(breaks[np.ix_(group, group)].max() for group in groups))
        lower = estimates - psi * errors
        # Intervals that overlap in pairs all hold the greatest of their lower ends.
        groups = (breaks < psi) & (lower <= lower[:, None])
        sizes = groups.sum(axis=1)
        groups = np.unique(groups[sizes == sizes.max()], axis=0)


def _not_ruled_out(
    moments: Moments, bounds: JBounds, groups: list[Mask], level: float
) -> tuple[JBounds, list[Mask]]:
    """The `bounds` at the last group, and the groups that a lower bound on J does not reject."""
    clusters, left = moments.j_clusters, []
    for group in groups:
        bounds = bounds.at(group)
        if not j_pvalue(bounds.here(), moments.overid(group[None]), clusters)[0] < level:
            left.append(group)
    return bounds, left


@dataclass(frozen=True, eq=False)
class ConfidenceIntervalMethod(Procedure):
    """Keep the largest group of instruments whose own intervals overlap, and that J accepts.

    Each block is one instrument, and those that are left out are controls.
    """

    targets: Targets
    test_level: float | None = None

    @property
    def name(self) -> str:
        return "Confidence-interval method"

    @property
    def judges_validity(self) -> bool:
        return True

    def level(self, nobs: int) -> float:
        """The level of each test."""
        return cim_level(nobs) if self.test_level is None else self.test_level

    def run(self, moments: Moments) -> Decision:
        forms = Instruments(moments, "criterion='cim'").joint_coefficients()
        statistics, level = statistics_of([_TEST], self.targets), self.level(moments.nobs)
        steps: list[Scan] = []
        tested: set[bytes] = set()
        bounds, path = JBounds.of(moments), shrinking_groups(forms.estimates, forms.errors)
        for groups in progress(path, len(forms.names) - 1, "Testing groups"):
            new = [group for group in groups if group.tobytes() not in tested]
            tested.update(group.tobytes() for group in new)
            if bounds is not None and steps:
                bounds, new = _not_ruled_out(moments, bounds, new, level)
            if not new:
                continue
            steps.append(scan(moments, np.array(new), statistics))
            df = int(steps[-1]["df"].max())
            if reason := why_j_cannot_reject(df, moments.covariance, moments.center, level):
                raise GmmSelectError(
                    f"criterion='cim' could never reject the largest group: on {df} df, {reason}. "
                    "Use fewer instruments."
                )
            if -self.ranking(steps[-1]).min() >= level:
                break
            if bounds is not None and len(steps) > 1:
                bounds = bounds.tightened()
        else:
            raise GmmSelectError(
                f"criterion='cim' finds no two instruments that agree: J rejects each of the "
                f"{len(tested):,} groups whose intervals overlap, at level {level:.3g}. Effects "
                "may differ across instruments, or at most one of them is valid. See each one's "
                "own estimate in the instrument_table() of a LinearIV fit."
            )
        found = joined(steps).by_size()
        check_labels(found.membership, moments.block_names)
        check_convergence(moments, found)
        warn_of_few_clusters(moments, [_TEST], found)
        chosen = int(self.ranking(found).argmin())
        self._warn_of_a_rival(moments, found, chosen, level)
        n_bounded = len(tested) - len(found) - found.n_unidentified
        details = {"n_bounded": np.array([n_bounded])} if n_bounded else {}
        return Decision(found, all_on(chosen, len(found)), chosen, details)

    def _warn_of_a_rival(self, moments: Moments, found: Scan, chosen: int, level: float) -> None:
        rivals = found["estimate"][-self.ranking(found) >= level, 0]
        if len(rivals) < 2:
            return
        estimate = found["estimate"][chosen, 0]
        error = moments.fit_one(found.membership[chosen]).std_errors(self.targets.linear)[0, 0]
        furthest = rivals[np.abs(rivals - estimate).argmax()]
        if abs(furthest - estimate) > 3 * error:
            warn(
                f"A near tie: another group of as many instruments passes its J test too, but puts "
                f"{self.targets.names[0]} at {furthest:.4g} and not {estimate:.4g}. The data "
                "cannot tell which group is valid: report both.",
                UnreliableChoiceWarning,
            )

    def ranking(self, found: Scan) -> Vector:
        return found.eligible(-found["pvalue"])

    def present(self, decision: Decision, blocks: Sequence[str], nobs: int) -> Presentation:
        lines = [("Level of each test", f"{self.level(nobs):.4g}")]
        groups = "The candidates are the groups of overlapping intervals that were tested."
        if "n_bounded" in decision.details:
            groups += (
                f" A lower bound on J rejected {decision.details['n_bounded'][0]:,} more, "
                "without a fit."
            )
        return replace(
            super().present(decision, blocks, nobs),
            lines=lines,
            notes=[groups],
            score_columns=["j", "df", "pvalue"],
            criterion_name="J",
            choice_text=abridged,
            choice_cell=as_cell,
        )

    def require_limit_form(self) -> None:
        raise NotAvailableError(
            "criterion='cim' has no one-step or two-step interval. Use conf_int()."
        )
