"""The score test of two-sample associations, with τ² estimated under each null.

At the true b the residuals e are independent of the slopes D, so D'Ω⁻¹e is normal given D, however
weak or many the instruments are.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import special

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.moments.associations.design import Associations
from gmmselect.moments.associations.formulas import MomentsAt
from gmmselect.moments.chunks import ROW_BUDGET, slices
from gmmselect.moments.score_forms import ScoreFunction

#: With fewer instruments than this, τ² is too uncertain for the χ² reference.
FEW_INSTRUMENTS = 20
#: The level at which a test without τ² also rejects a b whose J is far above the least.
_FAR_LEVEL = 1e-4


def score_function(
    data: Associations, overdispersion: bool, params: Vector, cov: Matrix
) -> ScoreFunction:
    """The scores of all of `data`, whose estimate is `params`. Its quantities are the effects."""
    size, count = len(params), len(data.names)
    overdispersion = overdispersion and count > size
    at = MomentsAt(data, params[None], None, overdispersion)
    basis = np.eye(size + 1)
    # A unit of θ moves the residuals by about their own length.
    basis[:-1, :-1] = np.sqrt(count) * _whiten(at.information)[0].T
    basis[:-1, -1] = params
    function = partial(_in_parts, data, None if overdispersion else float(at.j[0]))
    return ScoreFunction(function, params, cov, basis, basis[:-1])


def _in_parts(data: Associations, least_j: float | None, b: Matrix) -> Matrix:
    """The standardised scores at each row of `b`: with τ², or else given the `least_j`."""
    found = np.empty(b.shape)
    for part in slices(len(b), ROW_BUDGET // data.footprint, "Testing values"):
        at = MomentsAt(data, b[part], None, least_j is None)
        scores = _standardised(at.score, at.information)
        if least_j is not None:
            scores = _away_from_peaks(at, scores, least_j)
        elif len(data.names) < FEW_INSTRUMENTS:
            scores = _of_few(at, scores)
        found[part] = scores
    return found


def _whiten(variance: Stack) -> Stack:
    """R⁻¹, for the lower triangular R with RR' = `variance`. Far out, that may be singular."""
    scale = np.sqrt(variance.diagonal(0, 1, 2)).clip(1e-150)
    own = variance / scale[:, None] / scale[:, :, None] + 1e-13 * np.eye(scale.shape[1])
    return np.linalg.inv(np.linalg.cholesky(own)) / scale[:, None]


def _standardised(score: Matrix, variance: Stack) -> Matrix:
    return np.einsum("mpq,mq->mp", _whiten(variance), score)


def _of_few(at: MomentsAt, scores: Matrix) -> Matrix:
    """The `scores`, shrunk so that a value is rejected only if two tests both reject it.

    One takes τ² as zero. The other takes Ω as known up to a factor, and so has Student's t.
    """
    data, statistic = at.data, (scores**2).sum(axis=1).clip(1e-300)
    weights, plain = at.weigh(at.slopes), MomentsAt(data, at.b).covariance
    without_tau2 = _standardised(at.score, weights.swapaxes(1, 2) @ plain @ weights)
    df, unexplained = len(data.names) - scores.shape[1], 1 - statistic / at.j.clip(statistic)
    students = special.ndtri(special.betainc(df / 2, 1 / 2, unexplained) / 2) ** 2
    least = np.minimum((without_tau2**2).sum(axis=1), students)
    return scores * np.sqrt(least / statistic)[:, None]


def _away_from_peaks(at: MomentsAt, scores: Matrix, least_j: float) -> Matrix:
    """Without τ² the score is also zero where J is greatest. J's excess there joins the first."""
    excess = at.j - least_j - special.chdtri(len(at.data.names), _FAR_LEVEL)
    scores[:, 0] = np.copysign(np.sqrt(scores[:, 0] ** 2 + excess.clip(0)), scores[:, 0])
    return scores
