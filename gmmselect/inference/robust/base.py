"""What every weak-identification-robust test offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from gmmselect.arrays import Stack, Vector
from gmmselect.inference.robust.evidence import Evidence
from gmmselect.inference.robust.hypotheses import Hypotheses, Pieces
from gmmselect.inference.robust.inversion import Verdicts, accepted_pieces


class RobustMethod(ABC):
    """A test of a value of the target, and its inverse."""

    #: What tables and summaries call it.
    label: ClassVar[str]
    #: Whether it looks at the suspect moments as well as the trusted ones.
    reads_suspects: ClassVar[bool] = False
    #: Whether it needs the covariance of the moments' derivative.
    reads_strength: ClassVar[bool] = False

    @abstractmethod
    def test(self, hypotheses: Hypotheses, values: Vector) -> tuple[Vector, Vector]:
        """The statistic and the p-value at each of these values of the target."""

    @abstractmethod
    def invert(self, hypotheses: Hypotheses, alpha: float) -> Pieces:
        """The values whose p-value is above `alpha`."""


class EvidenceMethod(RobustMethod):
    """A test whose statistic is a function of the `Evidence`. It can be bootstrapped."""

    @abstractmethod
    def statistic(self, ar: Stack, z: Stack, evidence: Evidence) -> Stack:
        """From `ar` and `z`, which are the sample's or, along a first axis, each draw's."""

    @abstractmethod
    def pvalue(self, statistic: Vector, evidence: Evidence) -> Vector:
        """The p-value in large samples."""

    def test(self, hypotheses: Hypotheses, values: Vector) -> tuple[Vector, Vector]:
        return self.judge(hypotheses.evidence(values))

    def judge(self, evidence: Evidence) -> tuple[Vector, Vector]:
        """The statistic and its p-value, which is the bootstrap's if there are draws."""
        statistic = self.statistic(evidence.ar, evidence.z, evidence)
        if evidence.draws is None:
            return statistic, self.pvalue(statistic, evidence)
        drawn = self.statistic(evidence.draws[:, 0].T, evidence.draws[:, 1].T, evidence)
        # A draw that flips no sign is the sample itself, but for rounding.
        as_large = (drawn >= statistic * (1 - 1e-9)).sum(axis=0)
        return statistic, (1 + as_large) / (1 + len(drawn))

    def invert(self, hypotheses: Hypotheses, alpha: float) -> Pieces:
        def verdicts(places: Vector) -> Verdicts:
            evidence = hypotheses.evidence(hypotheses.values_at(places))
            # No statistic here is below AR − r, or has a critical value far above df.
            hopeless = evidence.ar - evidence.r > 4 * (evidence.df + 5 - np.log(alpha))
            margin = np.log(self.judge(evidence)[1].clip(1e-300) / alpha)
            return np.array([places, margin, evidence.z, evidence.side, hopeless])

        return accepted_pieces(hypotheses, verdicts)
