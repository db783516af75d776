"""The profile of a ratio of linear functions of the parameters, such as a long-run effect."""

from __future__ import annotations

import numpy as np

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.design.targets import Targets
from gmmselect.inference.robust.nonlinear_targets import target_function
from gmmselect.inference.score.profiles import Profile
from gmmselect.inference.score.search import least_statistic
from gmmselect.inference.score.statistic import estimate
from gmmselect.moments.score_forms import ScoreForms


def as_ratio(forms: ScoreForms, target: Targets, params: Vector, involved: Mask) -> Matrix | None:
    """The rows a and b with which the target is a·c/b·c, near the estimate and far from it; or
    None. `forms.quantities` are the `involved` parameters."""
    (point, cov), function = estimate(forms), target_function(target)
    slopes, centre = forms.quantities[:, :-1], forms.quantities @ point
    errors = np.sqrt(np.abs(((slopes @ cov) * slopes).sum(axis=1)))
    rng, size = np.random.default_rng(0), len(centre) + 1
    steps = rng.standard_normal((12 * size, size - 1)) * np.geomspace(1, 1e3, 12 * size)[:, None]
    points = np.tile(params, (len(steps), 1))
    points[:, involved] = centre + steps * errors
    values = np.array([function(own) for own in points])
    unit = np.median(np.abs(values))
    if not (np.isfinite(values).all() and unit > 0):
        return None
    steps = np.column_stack([steps, np.ones(len(steps))])
    equations = np.hstack([steps, -steps * values[:, None] / unit])
    _, roots, vectors = np.linalg.svd(equations / np.linalg.norm(equations, axis=1, keepdims=True))
    if roots[-1] > 1e-11 or roots[-2] < 1e-6:
        return None
    last = np.eye(len(point))[-1]
    to_steps = np.vstack([(forms.quantities - np.outer(centre, last)) / errors[:, None], last])
    return np.asarray(vectors[-1].reshape(2, size) @ to_steps * [[unit], [1]])


class OfRatio(Profile):
    """Each value v is the linear restriction (a − v·b)·c = 0, as in Fieller's (1954) interval."""

    parts = 4

    def __init__(self, forms: ScoreForms, rows: Matrix) -> None:
        self._forms, self._rows, (self._point, self._cov) = forms, rows, estimate(forms)
        above, below = rows @ self._point
        self.estimate = self.centre = float(above / below)
        gradient = (rows[0] - self.centre * rows[1])[:-1] / below
        self.scale = float(np.sqrt(abs(gradient @ self._cov @ gradient)))

    def least(self, values: Vector) -> Vector:
        restrictions = self._rows[0] - values[:, None] * self._rows[1]
        spans = np.linalg.svd(restrictions[:, None])[2][:, 1:]
        # The search starts from the point of each that is the fewest standard errors away.
        moves = restrictions[:, :-1] @ self._cov
        lengths = restrictions @ self._point / (moves * restrictions[:, :-1]).sum(axis=1)
        nearest = self._point - np.pad(moves * lengths[:, None], ((0, 0), (0, 1)))
        return least_statistic(self._forms, spans, np.einsum("vuc,vc->vu", spans, nearest))
