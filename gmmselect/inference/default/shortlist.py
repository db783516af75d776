"""Which of the trusted candidates could give the ends of a union."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.fitting.trusted_candidates import Reading

#: Candidates are ranked by their estimates plus so many standard errors. The last finds the weak
#: ones, whose sets reach much further than their errors say.
_REACHES = np.array([2, 1, 4, 1000])
#: So many of the first in each ranking are tested.
_LEADERS = 3


def conventional_errors(readings: Sequence[Reading], gradient: Vector) -> Vector:
    """Each candidate's standard error of a target, from the parameters in focus alone."""
    own = gradient[readings[0].focus]
    variances = np.concatenate([reading.focus_cov @ own @ own for reading in readings])
    return np.sqrt(np.nan_to_num(variances).clip(0))


def outermost(
    readings: Sequence[Reading], gradient: Vector, estimates: Vector, side: int
) -> list[int]:
    """Places among all the readings' candidates, for a target with this gradient and estimates.

    The likeliest come first. A control's coefficient moves with those in focus, so it shares their
    candidates, of either side. Many controls then cost no more tests than one.
    """
    if len(estimates) <= _LEADERS:
        return list(range(len(estimates)))
    focus = readings[0].focus
    if gradient[focus].any():
        return _leaders(side * estimates, conventional_errors(readings, gradient))
    params: Matrix = np.vstack([reading.params for reading in readings])
    found = [
        _leaders(sign * params[:, j], conventional_errors(readings, np.eye(len(gradient))[j]))
        for j in focus
        for sign in (-1, 1)
    ]
    return sorted({place for places in found for place in places})


def _leaders(estimates: Vector, errors: Vector) -> list[int]:
    ends = estimates + _REACHES[:, None] * errors
    ranked = np.argsort(-ends, axis=1, kind="stable")[:, :_LEADERS]
    return list(dict.fromkeys(ranked.T.ravel().tolist()))
