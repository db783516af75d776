"""Q = T'V⁻¹T. With G pieces, Q/G is referred to Beta(½, (G − 1)/2)."""

from __future__ import annotations

import numpy as np
from scipy import special

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.moments.score_forms import ScoreForms

#: A standardised score where V is not positive definite. It is finite, so that searches can move.
_HUGE = 1e50


def pvalue(statistic: Vector, count: int) -> Vector:
    return special.betainc((count - 1) / 2, 0.5, (1 - statistic / count).clip(0, 1))


def critical_value(alpha: float, count: int) -> float:
    return count * float(special.betaincinv(0.5, (count - 1) / 2, 1 - alpha))


def statistic(forms: ScoreForms, points: Stack) -> Stack:
    """Q at each c along the last axis of `points`. It does not depend on c's length."""
    return (standardised(forms, points) ** 2).sum(axis=-1)


def standardised(forms: ScoreForms, points: Stack) -> Stack:
    """R⁻¹T for the lower triangular R with RR' = V, under the V that makes it shortest."""
    flat = points.reshape(-1, points.shape[-1])
    variances = variances_at(forms, flat)
    left = np.repeat((flat @ forms.score.T)[None], len(variances), axis=0)
    # Cholesky's steps, written out because one indefinite matrix must not stop the batch.
    for j in range(len(forms.score)):
        pivot = variances[..., j, j]
        root = np.sqrt(np.where(pivot > 0, pivot, np.inf))
        left[..., j] = np.where((pivot > 0) | (left[..., j] == 0), left[..., j] / root, _HUGE)
        column = variances[..., j + 1 :, j] / root[..., None]
        left[..., j + 1 :] -= column * left[..., j, None]
        variances[..., j + 1 :, j + 1 :] -= column[..., None] * column[..., None, :]
    least = left[(left**2).sum(axis=-1).argmin(axis=0), np.arange(len(flat))]
    return least.reshape(*points.shape[:-1], -1)


def variances_at(forms: ScoreForms, points: Matrix) -> Stack:
    """V at each row of `points`: rival estimates × points × q × q."""
    size = len(forms.score)
    pairs = (points[:, :, None] * points[:, None, :]).reshape(len(points), -1)
    parts = np.concatenate([forms.own, forms.cross[None]]).transpose(0, 2, 4, 1, 3)
    found = (pairs @ parts.reshape(len(parts), -1, size**2)).reshape(len(parts), -1, size, size)
    own = found[:-1]
    # Scores beyond these have instruments that are not estimated, and so no second part.
    used = np.nonzero(forms.cross)[0].max(initial=-1) + 1
    own[..., :used, :used] += _positive_part(found[-1, :, :used, :used])
    return own


def _positive_part(matrices: Stack) -> Stack:
    if matrices.shape[-1] <= 1:
        return matrices.clip(0)
    roots, vectors = np.linalg.eigh(matrices + matrices.swapaxes(1, 2))
    return (vectors * roots.clip(0)[:, None] / 2) @ vectors.swapaxes(1, 2)


def estimate(forms: ScoreForms) -> tuple[Vector, Matrix]:
    """The c at which T = 0, and a rough covariance of its θ."""
    inverse = np.linalg.inv(forms.score[:, :-1])
    point = np.append(-inverse @ forms.score[:, -1], 1)
    variances = variances_at(forms, point[None])[:, 0]
    return point, inverse @ variances[variances.trace(0, 1, 2).argmax()] @ inverse.T
