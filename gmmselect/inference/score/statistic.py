"""Q = T'V⁻¹T. With G pieces, Q/G is referred to Beta(½, (G − 1)/2); with G = ∞, Q to χ²."""

from __future__ import annotations

import numpy as np
from scipy import special

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.moments.score_forms import ScoreForms, ScoreFunction, Scores

#: A standardised score where V is not positive definite. It is finite, so that searches can move.
_HUGE = 1e50


def pvalue(statistic: Vector, count: float, df: int = 1) -> Vector:
    """`df` is the number of restrictions."""
    if np.isinf(count):
        return special.chdtrc(df, statistic)
    return special.betainc((count - df) / 2, df / 2, (1 - statistic / count).clip(0, 1))


def critical_value(alpha: float, count: float, df: int = 1) -> float:
    if np.isinf(count):
        return float(special.chdtri(df, alpha))
    return count * float(special.betaincinv(df / 2, (count - df) / 2, 1 - alpha))


def statistic(forms: Scores, points: Stack) -> Stack:
    """Q at each c along the last axis of `points`. It does not depend on c's length."""
    return (standardised(forms, points) ** 2).sum(axis=-1)


def standardised(forms: Scores, points: Stack) -> Stack:
    """R⁻¹T for the lower triangular R with RR' = V, under the V that makes it shortest."""
    if isinstance(forms, ScoreFunction):
        return forms.standardised(points)
    flat = points.reshape(-1, points.shape[-1])
    # With the points last, each step below is one pass over adjacent numbers.
    variances = variances_at(forms, flat).transpose(0, 2, 3, 1)
    left = np.repeat((forms.score @ flat.T)[None], len(variances), axis=0)
    # Cholesky's steps, written out because one indefinite matrix must not stop the batch.
    for j in range(len(forms.score)):
        pivot, own = variances[:, j, j], left[:, j]
        if pivot.min(initial=1) > 0:
            own /= (root := np.sqrt(pivot))
        else:
            root = np.sqrt(np.where(pivot > 0, pivot, np.inf))
            own[:] = np.where((pivot > 0) | (own == 0), own / root, _HUGE)
        if j + 1 < len(forms.score):
            column = variances[:, j + 1 :, j] / root[:, None]
            left[:, j + 1 :] -= column * own[:, None]
            variances[:, j + 1 :, j + 1 :] -= column[:, None] * column[:, :, None]
    least = left[0].T
    if len(left) > 1:
        least = left[(left**2).sum(axis=1).argmin(axis=0), :, np.arange(len(flat))]
    return least.reshape(*points.shape[:-1], -1)


def variances_at(forms: ScoreForms, points: Matrix) -> Stack:
    """V at each row of `points`: rival estimates × points × q × q."""
    size, columns = len(forms.score), np.ascontiguousarray(points.T)
    pairs = (columns[:, None] * columns).reshape(-1, len(points))
    parts = np.concatenate([forms.own, forms.cross[None]]).transpose(0, 1, 3, 2, 4)
    found = (parts.reshape(-1, len(pairs)) @ pairs).reshape(len(parts), size, size, -1)
    own = found[:-1]
    # Scores beyond these have instruments that are not estimated, and so no second part.
    used = np.nonzero(forms.cross)[0].max(initial=-1) + 1
    own[:, :used, :used] += _positive_part(found[-1, :used, :used])
    return own.transpose(0, 3, 1, 2)


def _positive_part(matrices: Stack) -> Stack:
    """The symmetric part of each q × q matrix on the first two axes, without its negative roots."""
    if len(matrices) <= 1:
        return np.maximum(matrices, 0)
    matrices = (matrices + matrices.swapaxes(0, 1)) / 2
    if len(matrices) > 2:
        roots, vectors = np.linalg.eigh(matrices.transpose(2, 0, 1))
        scaled = vectors * np.maximum(roots, 0)[:, None]
        return (scaled @ vectors.swapaxes(1, 2)).transpose(1, 2, 0)
    # With roots l < 0 < u, it is u·(M − l·I)/(u − l).
    (a, b), (_, c) = matrices
    middle, radius = (a + c) / 2, np.hypot((a - c) / 2, b)
    low, high = np.minimum(middle - radius, 0), np.maximum(middle + radius, 0)
    return (matrices - low * np.eye(2)[..., None]) * (high / np.where(high > 0, high - low, 1))


def estimate(forms: Scores) -> tuple[Vector, Matrix]:
    """The c at which T = 0, and a rough covariance of its θ."""
    if isinstance(forms, ScoreFunction):
        return forms.estimate()
    inverse = np.linalg.inv(forms.score[:, :-1])
    point = np.append(-inverse @ forms.score[:, -1], 1)
    variances = variances_at(forms, point[None])[:, 0]
    return point, inverse @ variances[variances.trace(0, 1, 2).argmax()] @ inverse.T
