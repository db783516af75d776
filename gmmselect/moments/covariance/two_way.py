"""The largest of a two-way clustered covariance and its two one-way covariances.

V₁ + V₂ − V₁₂ (Cameron, Gelbach and Miller 2011) may be negative. Each function takes the list
[two-way, first way, second way] of `Covariance.each_way`, or a list of one, which it returns.
Conley's sum may be negative too, and its list is [Conley's, HC0].
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from gmmselect.arrays import Stack

#: A direction with this share of the largest variance has none.
_ZERO = 1e-13


def dominant(ways: Sequence[Stack]) -> Stack:
    """A matrix that gives every combination at least the largest of its three variances.

    It is built from max(A, B) = (A + B + |A − B|)/2, in coordinates where V₁ + V₂ + V₁₂, or HC0, is
    the identity, so recoding the variables recodes it alike. Of numbers it is the maximum.
    """
    if len(ways) == 1:
        return ways[0]
    total = 2 * (ways[1] + ways[2]) - ways[0] if len(ways) == 3 else ways[1]
    scale = _roots(total)
    scale = np.where(scale > 0, scale, 1.0)[..., :, None]
    values, vectors = np.linalg.eigh(total / scale / scale.swapaxes(-1, -2))
    varies = values > _ZERO * values[..., -1:]
    roots = np.sqrt(np.where(varies, values, 1.0))[..., None, :]
    vectors = vectors * varies[..., None, :]
    whiten, colour = vectors / roots / scale, vectors * roots * scale
    both, *others = (whiten.swapaxes(-1, -2) @ way @ whiten for way in ways)
    larger = reduce(_larger, [_larger(both, other) for other in others])
    return colour @ larger @ colour.swapaxes(-1, -2)


def largest(ways: Sequence[Stack]) -> Stack:
    """Each variance is the largest of its three, and the correlations are those of `dominant`."""
    if len(ways) == 1:
        return ways[0]
    matrix, wanted = dominant(ways), np.max([_roots(way) for way in ways], axis=0)
    found = _roots(matrix)
    ratio = np.divide(wanted, found, out=np.zeros_like(found), where=found > 0)
    return ratio[..., :, None] * matrix * ratio[..., None, :]


def _roots(matrices: Stack) -> Stack:
    return np.sqrt(matrices.diagonal(0, -2, -1).clip(0))


def _larger(first: Stack, second: Stack) -> Stack:
    values, vectors = np.linalg.eigh(first - second)
    return second + (vectors * values.clip(0)[..., None, :]) @ vectors.swapaxes(-1, -2)
