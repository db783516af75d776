"""The jackknife score test of each target."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Mask, Vector
from gmmselect.design.targets import Targets
from gmmselect.errors import NotAvailableError, counted
from gmmselect.inference.invertible import Intervals, Invertible
from gmmselect.inference.nonlinear_targets import involved
from gmmselect.inference.score.nonlinear import OfOneParameter, OfSeveralParameters
from gmmselect.inference.score.profiles import Profile, Uninformative, profile_of
from gmmselect.inference.score.ratios import OfRatio, ratio_rows
from gmmselect.inference.score.statistic import critical_value, pvalue
from gmmselect.lazy import cached_property
from gmmselect.moments.interface import Moments
from gmmselect.moments.score_forms import Scores


@dataclass(frozen=True, eq=False)
class ScoreTest(Invertible):
    """The test of one target."""

    forms: Scores
    target: Targets
    #: For a function: an estimate, and which of its parameters are `forms.quantities`.
    reads: tuple[Vector, Mask] | None = None

    @property
    def label(self) -> str:  # type: ignore[override]
        return "Jackknife score" if np.isfinite(self.forms.count) else "Score"

    @cached_property
    def _profile(self) -> Profile:
        count, size = self.forms.count, self.forms.size
        if count <= size:
            # T'V⁻¹T would then be G whatever the data, which rejects everything.
            raise NotAvailableError(
                f"The jackknife score test of {self.target.names[0]} has "
                f"{counted(size, 'score')}, and needs more independent clusters, units or "
                f"stretches of time than that, but there are {count}. Use finer groups."
            )
        if self.reads is None:
            return profile_of(self.forms)
        if not self.forms.identifies:
            return Uninformative()
        if len(self.forms.quantities) == 1:
            return OfOneParameter(self.forms, self.target, *self.reads)
        if (rows := ratio_rows(self.forms, self.target, *self.reads)) is not None:
            return OfRatio(self.forms, rows)
        return OfSeveralParameters(self.forms, self.target, *self.reads)

    @property
    def estimate(self) -> float:
        """The target where the scores are zero: in a linear model, UJIVE's."""
        return self._profile.estimate

    def test(self, values: Vector) -> tuple[Vector, Vector]:
        """The least T'V⁻¹T over the other coefficients, and its p-value, at each value."""
        statistic = self._profile.least(np.asarray(values, dtype=float))
        return statistic, pvalue(statistic, self.forms.count)

    def pieces(self, alpha: float) -> Intervals:
        return self._profile.below(critical_value(alpha, self.forms.count))


def score_tests(moments: Moments, blocks: Mask, targets: Targets) -> list[ScoreTest]:
    """The test of each target, on the baseline and `blocks`. They share the passes over rows."""
    each = targets.each()
    reads = [None if target.is_linear else _reads(moments, blocks, target) for target in each]
    gradients = [
        target.linear if own is None else np.eye(len(own[1]))[own[1]]
        for target, own in zip(each, reads, strict=True)
    ]
    forms = moments.score_forms(blocks, gradients)
    return [ScoreTest(*parts) for parts in zip(forms, each, reads, strict=True)]


def _reads(moments: Moments, blocks: Mask, target: Targets) -> tuple[Vector, Mask]:
    """The candidate's own estimate, and those of its parameters on which a function depends."""
    fits = moments.fit_one(blocks)
    params = fits.params[0]
    return params, involved(target, params, fits.std_errors()[0]) & moments.free(blocks)
