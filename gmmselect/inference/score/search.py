"""The least T'V⁻¹T over a subspace of c, from many starts.

Q does not depend on c's length, so the search is on a sphere, where infinite coefficients are
points like any other.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.inference.score.statistic import standardised, statistic
from gmmselect.moments.score_forms import Scores

#: The multiples of a Gauss-Newton step that are tried.
_STEPS = np.array([1 / 256, 1 / 32, 1 / 8, 0.35, 0.65, 1, 1.6, 3, 8])
_MAX_STEPS = 60
#: How many of the spread points are descended from, beside the caller's start.
_STARTS = 4
_DIFFERENCE = 1e-7
#: Starts must be at least this far apart, as a cosine.
_APART = 0.95


def least_statistic(forms: Scores, spans: Stack, starts: Matrix) -> Vector:
    """For each span, the least Q at c = u·span. Each row of `starts` is a likely u."""
    spread = _spread(spans.shape[1])
    heights = statistic(forms, spread @ spans)
    chosen = [starts / np.linalg.norm(starts, axis=1, keepdims=True)]
    for _ in range(_STARTS):
        chosen.append(spread[heights.argmin(axis=1)])
        heights[np.abs(chosen[-1] @ spread.T) > _APART] = np.inf
    found = _descend(forms, np.tile(spans, (len(chosen), 1, 1)), np.concatenate(chosen), len(spans))
    return found.reshape(len(chosen), -1).min(axis=0)


@cache
def _spread(size: int) -> Matrix:
    """Fixed directions all over the sphere."""
    if size == 2:
        angles = np.linspace(0, np.pi, 48, endpoint=False)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.random.default_rng(0).standard_normal((256, size))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _descend(forms: Scores, spans: Stack, points: Matrix, n_problems: int) -> Vector:
    """Gauss-Newton on the standardised scores, from all `points` at once."""
    size = points.shape[1]
    heights, live = np.full(len(points), np.inf), np.arange(len(points))
    nudges = _DIFFERENCE * np.eye(size + 1, size, -1)
    for done in range(_MAX_STEPS):
        here, span = points[live, None], spans[live]
        scores = standardised(forms, (here + nudges) @ span)
        slopes = (scores[:, 1:] - scores[:, :1]) / _DIFFERENCE
        normal = slopes @ slopes.swapaxes(1, 2)
        # Nothing changes along the point itself, so that direction is pinned.
        pin = here.swapaxes(1, 2) * here + 1e-13 * np.eye(size)
        normal += (normal.trace(0, 1, 2)[:, None, None] + 1e-30) * pin
        step = -np.linalg.solve(normal, slopes @ scores[:, 0, :, None]).swapaxes(1, 2)
        step /= np.linalg.norm(step, axis=2, keepdims=True).clip(1)
        tried = here + np.append(0, _STEPS)[:, None] * step
        tried /= np.linalg.norm(tried, axis=2, keepdims=True)
        found = statistic(forms, tried @ span)
        points[live] = tried[np.arange(len(live)), found.argmin(axis=1)]
        heights[live] = found.min(axis=1)
        gain = found[:, 0] - heights[live]
        # A start is given up once its pace cannot take it below the best of its problem.
        behind = heights[live] - heights.reshape(-1, n_problems).min(axis=0)[live % n_problems]
        live = live[(gain > 1e-9 * (1 + heights[live])) & (gain * (_MAX_STEPS - done) > behind)]
        if not len(live):
            break
    return heights
