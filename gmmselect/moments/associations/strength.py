"""How strongly associations identify each effect."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gmmselect.arrays import Mask, Vector
from gmmselect.errors import listed
from gmmselect.moments.associations.design import Associations
from gmmselect.moments.associations.formulas import MomentsAt, inverse_variance
from gmmselect.moments.effective_f import WEAK_F, Strength


def conditional_f(data: Associations) -> Vector:
    """The mean of (bx/sx)²; for several exposures, each one's J on the others, over its df.

    That J is at the inverse-variance slopes. The least J would be the same for every exposure.
    """
    (count, width), statistics = data.exposure.shape, []
    for own in np.eye(width, dtype=bool):
        stage = replace(
            data,
            outcome=data.exposure[:, own][:, 0],
            outcome_se=data.exposure_se[:, own][:, 0],
            exposure=data.exposure[:, ~own],
            exposure_se=data.exposure_se[:, ~own],
            param_names=tuple(np.array(data.param_names)[~own]),
        )
        b = inverse_variance(stage)[0] if width > 1 else np.empty((1, 0))
        statistics.append(MomentsAt(stage, b).j[0])
    return np.array(statistics) / (count - width + 1)


@dataclass(frozen=True, eq=False)
class AssociationStrength(Strength):
    """The continuously updated estimate needs (F − 1)√k to be large, and inverse variance F."""

    #: That k; one for inverse variance.
    count: int

    def critical(self, tau: float = 0.1, alpha: float = 0.05) -> float:
        return 1 + (WEAK_F - 1) / self.count**0.5

    def weak(self) -> tuple[Mask, float]:
        return self.statistic < self.critical(), self.critical()

    def finding(self, subject: str, weak: Mask, critical: float) -> str:
        values = listed(f"{self.statistic[j]:.2f} for {self.names[j]}" for j in weak.nonzero()[0])
        kind = "mean" if len(self.names) == 1 else "conditional"
        return f"{subject} are weak: their {kind} F is {values}, below {critical:.3g}."
