"""The profile of a ratio of linear functions of the parameters, such as a long-run effect."""

from __future__ import annotations

import numpy as np

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.design.targets import Targets
from gmmselect.inference.nonlinear_targets import as_ratio
from gmmselect.inference.score.profiles import Profile
from gmmselect.inference.score.search import least_statistic
from gmmselect.inference.score.statistic import estimate
from gmmselect.moments.score_forms import Scores


def ratio_rows(forms: Scores, target: Targets, params: Vector, involved: Mask) -> Matrix | None:
    """The rows a and b with which the target is a·c/b·c, or None. `forms.quantities` are the
    `involved` parameters."""
    (point, cov), slopes = estimate(forms), forms.quantities[:, :-1]
    errors = np.sqrt(np.abs(((slopes @ cov) * slopes).sum(axis=1)))
    centre = params.copy()
    centre[involved] = forms.quantities @ point
    rows = as_ratio(target, centre, involved, errors)
    return None if rows is None else rows @ np.vstack([forms.quantities, np.eye(len(point))[-1]])


class OfRatio(Profile):
    """Each value v is the linear restriction (a − v·b)·c = 0, as in Fieller's (1954) interval."""

    parts = 4

    def __init__(self, forms: Scores, rows: Matrix) -> None:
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
