"""The instruments that are no outliers among direct effects that average zero."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gmmselect.arrays import Mask, Matrix
from gmmselect.moments.associations.design import Associations
from gmmselect.moments.associations.formulas import MomentsAt, just_identified, residuals

if TYPE_CHECKING:
    from gmmselect.moments.associations.moments import AssociationMoments

_MOST_ROUNDS = 20
#: So many of the strongest instruments give the estimates that may start the rounds.
_STARTS = 32
#: The median of χ²(1), and its 97.5% point, which is the first round's stricter limit.
_CHI2_MEDIAN, _FIRST_LIMIT = 0.455, 5.02


def without_outliers(moments: AssociationMoments) -> tuple[Mask, float]:
    """The blocks whose mean of e²/ω is below ln n, at their own estimate and τ²; and that τ².

    Outliers would hide behind the τ² that they cause. So the rounds start from the baseline, or if
    that has no instrument to spare, from the blocks that pass when ω is scaled to their median.
    """
    data, every = moments.data, moments.used_blocks
    sizes, blocks, found = data.in_blocks.sum(axis=1), np.zeros_like(every), (every, 0.0)

    def terms(at: MomentsAt) -> Matrix:
        return data.in_blocks @ (at.residuals[0] ** 2 / at.omega[0]) / sizes

    if data.is_baseline.sum() <= len(data.param_names) and every.any():
        first = terms(MomentsAt(data, _least_median(data)))
        scale = max(np.quantile(first[every], 0.5, method="lower") / _CHI2_MEDIAN, 1)
        blocks = every & (first <= scale * _FIRST_LIMIT)
    for _ in range(_MOST_ROUNDS):
        fits = moments.fit(blocks[None])
        if not fits.converged.any():
            break
        at = MomentsAt(data, fits.params, fits.used, moments.overdispersion)
        found, within = (blocks, float(at.tau2[0])), every & (terms(at) <= np.log(data.nobs))
        if (within == blocks).all():
            break
        blocks = within
    return found


def _least_median(data: Associations) -> Matrix:
    """The just-identified b with the least median of |e|/sy. Unlike ω, sy favours no large b."""
    order = np.argsort(-np.square(data.exposure / data.exposure_se).sum(axis=1), kind="stable")
    picked = np.lib.stride_tricks.sliding_window_view(order, len(data.param_names))[:_STARTS]
    b = just_identified(data, picked)
    distances = np.abs(residuals(data, b)) / data.outcome_se
    return b[[np.median(distances, axis=1).argmin()]]
