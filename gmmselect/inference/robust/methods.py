"""The AR, CLR and guided tests. To add one, write a `RobustMethod` and list it at the end."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cache
from typing import ClassVar

import numpy as np
from scipy import special

from gmmselect.arrays import Integers, Mask, Stack, Vector
from gmmselect.inference.inversion import Verdicts, accepted_between, accepted_intervals
from gmmselect.inference.invertible import Intervals
from gmmselect.inference.robust.jackknife_ar import JackknifeAR
from gmmselect.inference.robust.restricted import RestrictedModel
from gmmselect.inference.robust.statistics import RobustStatistics

#: The factor by which AR and r may differ, within a narrow gap, from their values at its ends.
_CUSHION = 1.25


class RobustMethod(ABC):
    """A test of H₀: target = value, as a function of the `RobustStatistics`, and its inverse.

    A subclass gives `statistic` and `pvalue`. The bootstrap and the confidence set follow.
    """

    #: What tables and summaries call it.
    label: ClassVar[str]
    #: Whether it looks at the suspect moments as well as the trusted ones.
    reads_suspects: ClassVar[bool] = False
    #: Whether it needs the covariance of the moments' derivative.
    reads_strength: ClassVar[bool] = False

    @abstractmethod
    def statistic(self, ar: Stack, z: Stack, stats: RobustStatistics) -> Stack:
        """From `ar` and `z`, which are the sample's or, along a first axis, each draw's."""

    @abstractmethod
    def pvalue(self, statistic: Vector, stats: RobustStatistics) -> Vector:
        """The p-value in large samples."""

    def test(self, restricted: RestrictedModel, values: Vector) -> tuple[Vector, Vector]:
        """The statistic and the p-value at each of these values of the target."""
        return self.evaluate(restricted.statistics(values))

    def evaluate(self, stats: RobustStatistics) -> tuple[Vector, Vector]:
        """The statistic and its p-value, which is the bootstrap's if there are draws."""
        statistic = self.statistic(stats.ar, stats.z, stats)
        if stats.draws is None:
            return statistic, self.pvalue(statistic, stats)
        drawn = self.statistic(stats.draws[:, 0].T, stats.draws[:, 1].T, stats)
        # A draw that flips no sign is the sample itself, but for rounding.
        as_large = (drawn >= statistic * (1 - 1e-9)).sum(axis=0)
        return statistic, (1 + as_large) / (1 + len(drawn))

    def invert(self, restricted: RestrictedModel, alpha: float) -> Intervals:
        """The confidence set: the values whose p-value is above `alpha`."""

        def verdicts(places: Vector) -> Verdicts:
            stats = restricted.statistics(restricted.values_at(places))
            # No statistic here is below AR − r, or has a critical value far above df.
            far_rejected = stats.ar - stats.r > 4 * (stats.df + 5 - np.log(alpha))
            margin = np.log(self.evaluate(stats)[1].clip(1e-300) / alpha)
            reach = np.where(far_rejected, np.inf, 0)
            if restricted.smooth_within and stats.draws is None:
                reach = reach.clip(restricted.smooth_within * self._is_plain(stats, alpha))
            return np.array([places, margin, stats.z, stats.side, reach])

        return accepted_intervals(restricted, verdicts)

    def _is_plain(self, stats: RobustStatistics, alpha: float) -> Mask:
        """Whether the verdict holds for any score, even if AR and r are somewhat different."""
        lenient, ar = replace(stats, r=stats.r * _CUSHION), stats.ar / _CUSHION
        rejects = self.pvalue(self.statistic(ar, -shift(stats), lenient), lenient) < alpha
        ar = stats.ar * _CUSHION
        largest = self.statistic(ar, np.copysign(np.sqrt(ar), stats.side), lenient)
        return rejects | (self.pvalue(largest, lenient) > alpha)


class AndersonRubin(RobustMethod):
    """Anderson and Rubin's (1949) test, which for GMM is Stock and Wright's (2000) S.

    AR = g'Ω⁻¹g is χ²(df). It tests the moments too, so its set is empty when J rejects them.
    """

    label = "AR"

    def statistic(self, ar: Stack, z: Stack, stats: RobustStatistics) -> Stack:
        return ar

    def pvalue(self, statistic: Vector, stats: RobustStatistics) -> Vector:
        return special.chdtrc(stats.df, statistic)

    def invert(self, restricted: RestrictedModel, alpha: float) -> Intervals:
        crossings = restricted.ar_crossings(alpha)
        if crossings is None:
            return super().invert(restricted, alpha)
        centre, scale = restricted.centre, restricted.scale
        return accepted_between(
            crossings, lambda t: self.test(restricted, centre + scale * t)[1] > alpha, centre, scale
        )


def likelihood_ratio(z: Stack, j: Stack, r: Vector) -> Stack:
    """Moreira's LR = ½(AR − r + √((AR + r)² − 4Jr)), with AR = z² + J. It is between z² and AR."""
    excess, product = z**2 + j - r, 4 * r * z**2
    root = np.sqrt(excess**2 + product)
    # The second form loses no digits when r is large.
    return np.where(excess > 0, excess + root, product / (root + np.abs(excess)).clip(1e-300)) / 2


def conditional_pvalue(
    lr: Vector, r: Vector, df: Integers | int, mean: Vector | float = 0.0
) -> Vector:
    """P(LR > `lr`) given r, when z is N(`mean`, 1) and J is χ²(df − 1).

    LR ≤ c exactly when z²/c + J/(c + r) ≤ 1. Either |z| > √c, or z = √c·cos ψ and J exceeds
    (c + r)·sin² ψ. The integral over ψ stops where J has no probability left.
    """
    root = np.sqrt(lr)
    beyond = special.ndtr(mean - root) + special.ndtr(-mean - root)
    if (most := int(np.max(df, initial=1))) == 1:
        return beyond
    nodes, weights, reach = _rule(most)
    width = np.arcsin(np.sqrt(reach / r.clip(reach)))
    angles = np.multiply.outer(nodes, width)
    z = root * np.cos(angles)
    density = (np.exp(-((z - mean) ** 2) / 2) + np.exp(-((z + mean) ** 2) / 2)) / np.sqrt(2 * np.pi)
    sine = np.sin(angles)
    exceeds = np.greater(df, 1) * special.chdtrc(np.maximum(df - 1, 1), (lr + r) * sine**2)
    within = weights @ (density * exceeds * sine)
    return (beyond + root * width * within).clip(0, 1)


@cache
def _rule(df: int) -> tuple[Vector, Vector, float]:
    """Gauss-Legendre nodes and weights on [0, 1], and the far end of J's distribution."""
    nodes, weights = special.roots_legendre(20 + int(6 * np.sqrt(df)))
    return (nodes + 1) / 2, weights / 2, float(special.chdtri(df - 1, 1e-13))


class ConditionalLR(RobustMethod):
    """The conditional likelihood-ratio test (Moreira 2003), in Kleibergen's (2005) form for GMM.

    It is as good as AR when identification is weak, and as the efficient score test when strong.
    """

    label = "CLR"
    reads_strength = True

    def statistic(self, ar: Stack, z: Stack, stats: RobustStatistics) -> Stack:
        return likelihood_ratio(z, (ar - z**2).clip(0), stats.r)

    def pvalue(self, statistic: Vector, stats: RobustStatistics) -> Vector:
        return conditional_pvalue(statistic, stats.r, stats.df)


#: The largest shift of the score. At 5% it puts about four fifths of α on one side.
LARGEST_SHIFT = 0.32


def shift(stats: RobustStatistics) -> Vector:
    """What the guided test adds to the score z, with the sign of `stats.side`.

    It fades when the suspects add little information, or the score's sign is unreliable.
    """
    adds, reliable = 2.5 * np.sqrt(stats.share), stats.r / 20
    return stats.side * LARGEST_SHIFT * adds.clip(max=1) * reliable.clip(max=1)


class Guided(RobustMethod):
    """CLR, with the suspect moments choosing the side on which it spends more of α.

    The suspects' moments, net of the trusted ones, are independent of those whatever their bias. So
    they may pick a side without changing the size, and the set is shorter than CLR's when they are
    valid. The idea is Pratt's (1963); the manual derives it.
    """

    label = "Guided"
    reads_suspects = True
    reads_strength = True

    def statistic(self, ar: Stack, z: Stack, stats: RobustStatistics) -> Stack:
        return likelihood_ratio(z + shift(stats), (ar - z**2).clip(0), stats.r)

    def pvalue(self, statistic: Vector, stats: RobustStatistics) -> Vector:
        return conditional_pvalue(statistic, stats.r, stats.df, shift(stats))


ROBUST_METHODS: dict[str, RobustMethod] = {
    "ar": AndersonRubin(),
    "clr": ConditionalLR(),
    "guided": Guided(),
}
#: Tests that work on the rows, and so have neither a `form` nor a bootstrap.
ROW_TESTS = {"jackknife-ar": JackknifeAR}
