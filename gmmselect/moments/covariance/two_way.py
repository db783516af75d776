"""The largest of a two-way clustered covariance and its two one-way covariances.

V₁ + V₂ − V₁₂ (Cameron, Gelbach and Miller 2011) may be negative. `ways` are the list
[two-way, first way, second way] of `Covariance.each_way`, or a list of one, which is returned.
Conley's sum may be negative too, and its list is [Conley's, HC0].
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from gmmselect.arrays import Stack

#: A direction with this share of the largest variance has none.
_ZERO = 1e-13


def signed_total(parts: Sequence[Stack]) -> Stack:
    """V₁ + V₂ − V₁₂, from the variances under the groupings of `with_intersection`; or V₁ alone."""
    return parts[0] if len(parts) == 1 else parts[0] + parts[1] - parts[2]


def rivals(parts: Sequence[Stack]) -> list[Stack]:
    """From the same: each way's variance, and then the two-way one. A test takes the largest."""
    return [*parts[:2], signed_total(parts)] if len(parts) > 1 else [*parts]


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


def sandwich(loading: Stack, ways: Sequence[Stack]) -> Stack:
    """The `largest` KΩK', for the `loading` K and each way's Ω."""
    return largest([loading @ omega @ loading.swapaxes(-1, -2) for omega in ways])


def _roots(matrices: Stack) -> Stack:
    return np.sqrt(matrices.diagonal(0, -2, -1).clip(0))


def _larger(first: Stack, second: Stack) -> Stack:
    return second + positive_part(first - second)


def positive_part(cov: Stack) -> Stack:
    """With negative eigenvalues at zero. Among orthonormal columns, their order has no effect."""
    roots, vectors = np.linalg.eigh(cov)
    return (vectors * roots.clip(0)[..., None, :]) @ vectors.swapaxes(-1, -2)
