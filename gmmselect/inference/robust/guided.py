"""The guided test: CLR, with the suspect moments choosing the side on which it spends α.

The suspects' moments, net of the trusted ones, are independent of those whatever their bias. So
they may pick a side without changing the size. The idea is Pratt's (1963); the manual derives it.
"""

import numpy as np

from gmmselect.arrays import Stack, Vector
from gmmselect.inference.robust.base import EvidenceMethod
from gmmselect.inference.robust.clr import conditional_pvalue, likelihood_ratio
from gmmselect.inference.robust.evidence import Evidence

#: The largest shift of the score. At 5% it puts about four fifths of α on one side.
LARGEST_SHIFT = 0.32


def shift(evidence: Evidence) -> Vector:
    """side·m. It fades when the suspects add little, or the score's sign is unreliable."""
    adds, reliable = 2.5 * np.sqrt(evidence.share), evidence.r / 20
    return evidence.side * LARGEST_SHIFT * adds.clip(max=1) * reliable.clip(max=1)


class Guided(EvidenceMethod):
    """Valid for every bias of the suspects, and shorter than CLR when they are good."""

    label = "Guided"
    reads_suspects = True
    reads_strength = True

    def statistic(self, ar: Stack, z: Stack, evidence: Evidence) -> Stack:
        return likelihood_ratio(z + shift(evidence), (ar - z**2).clip(0), evidence.r)

    def pvalue(self, statistic: Vector, evidence: Evidence) -> Vector:
        return conditional_pvalue(statistic, evidence.r, evidence.df, shift(evidence))
