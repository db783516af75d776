"""The conditional likelihood-ratio test (Moreira 2003), in Kleibergen's (2005) form for GMM."""

from functools import cache

import numpy as np
from scipy import special

from gmmselect.arrays import Stack, Vector
from gmmselect.inference.robust.base import EvidenceMethod
from gmmselect.inference.robust.evidence import Evidence


def likelihood_ratio(z: Stack, j: Stack, r: Vector) -> Stack:
    """½(AR − r + √((AR + r)² − 4Jr)), where AR = z² + J: between z² and AR."""
    excess, product = z**2 + j - r, 4 * r * z**2
    root = np.sqrt(excess**2 + product)
    # The second form loses no digits when r is large.
    return np.where(excess > 0, excess + root, product / (root + np.abs(excess)).clip(1e-300)) / 2


def conditional_pvalue(lr: Vector, r: Vector, df: int, mean: Vector | float = 0.0) -> Vector:
    """P(LR > `lr`) given r, when z is N(`mean`, 1) and J is χ²(df − 1).

    LR ≤ c exactly when z²/c + J/(c + r) ≤ 1. Either |z| > √c, or z = √c·cos ψ and J exceeds
    (c + r)·sin² ψ. The integral over ψ stops where J has no probability left.
    """
    root = np.sqrt(lr)
    beyond = special.ndtr(mean - root) + special.ndtr(-mean - root)
    if df == 1:
        return beyond
    nodes, weights, reach = _rule(df)
    width = np.arcsin(np.sqrt(reach / r.clip(reach)))
    angles = np.multiply.outer(nodes, width)
    z = root * np.cos(angles)
    density = (np.exp(-((z - mean) ** 2) / 2) + np.exp(-((z + mean) ** 2) / 2)) / np.sqrt(2 * np.pi)
    sine = np.sin(angles)
    within = weights @ (density * special.chdtrc(df - 1, (lr + r) * sine**2) * sine)
    return (beyond + root * width * within).clip(0, 1)


@cache
def _rule(df: int) -> tuple[Vector, Vector, float]:
    """Gauss-Legendre nodes and weights on [0, 1], and the far end of J's distribution."""
    nodes, weights = special.roots_legendre(20 + int(6 * np.sqrt(df)))
    return (nodes + 1) / 2, weights / 2, float(special.chdtri(df - 1, 1e-13))


class ConditionalLR(EvidenceMethod):
    """As good as AR when identification is weak, and as the efficient score test when strong."""

    label = "CLR"
    reads_strength = True

    def statistic(self, ar: Stack, z: Stack, evidence: Evidence) -> Stack:
        return likelihood_ratio(z, (ar - z**2).clip(0), evidence.r)

    def pvalue(self, statistic: Vector, evidence: Evidence) -> Vector:
        return conditional_pvalue(statistic, evidence.r, evidence.df)
