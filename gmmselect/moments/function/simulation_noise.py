"""The covariance of moments that are averages over simulated draws (McFadden 1989)."""

from __future__ import annotations

from dataclasses import dataclass, fields

from gmmselect.arrays import Matrix
from gmmselect.moments.covariance.kinds import Covariance, Scores


@dataclass(frozen=True, eq=False)
class SimulatedCovariance(Covariance):
    """The rows' own covariance, times 1 + 1/S for the noise of S `simulations` of the sample."""

    simulations: float = float("inf")

    @classmethod
    def of(cls, covariance: Covariance, simulations: float) -> SimulatedCovariance:
        own = {field.name: getattr(covariance, field.name) for field in fields(Covariance)}
        return cls(**own, simulations=simulations)

    def meat(self, scores: Scores, width: int, reported: bool = False) -> Matrix:
        return (1 + 1 / self.simulations) * super().meat(scores, width, reported)

    def smoothed(self, series: Matrix) -> Matrix:
        return (1 + 1 / self.simulations) * super().smoothed(series)
