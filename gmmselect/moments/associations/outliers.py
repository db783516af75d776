"""The instruments that are no outliers among direct effects that average zero."""

from __future__ import annotations

import numpy as np

from gmmselect.arrays import Mask
from gmmselect.moments.associations.formulas import MomentsAt
from gmmselect.moments.associations.moments import AssociationMoments

_MOST_ROUNDS = 20


def without_outliers(moments: AssociationMoments) -> Mask:
    """The blocks whose mean of e²/ω is below ln n, at their own estimate and with their own τ².

    Outliers would hide behind the τ² that they cause, so the rounds start from the better half.
    """
    moments, data, every = moments.continuously_updated, moments.data, moments.used_blocks
    sizes, blocks, kept = data.in_blocks.sum(axis=1), every, every
    for done in range(_MOST_ROUNDS):
        fits = moments.fit(blocks[None])
        if not fits.converged.any():
            break
        at = MomentsAt(data, fits.params, fits.used, moments.overdispersion)
        terms = data.in_blocks @ (at.residuals[0] ** 2 / at.omega[0]) / sizes
        kept = blocks if done > 1 else kept
        within = every & (terms <= (np.log(data.nobs) if done else np.median(terms[every])))
        if done and (within == blocks).all():
            return blocks
        blocks = within
    return kept
