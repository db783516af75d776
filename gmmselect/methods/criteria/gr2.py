"""Pesaran and Smith's generalised R² (Martins and Gabriel 2014, eq. 20)."""

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.methods.criteria.base import Criterion
from gmmselect.moments.linear.moments import LinearFits


def second_stage_r2(fits: LinearFits) -> Vector:
    """1 − Σ(y − X̂β̂)²/Σ(y − ȳ)², at the 2SLS estimate."""
    system = fits.system
    ols = system.ols_coef
    predicted = np.einsum("cp,cpr->cr", ols + fits.two_stage.coef, fits.projected[:, :-1])
    unexplained = system.ols_scale**2 + ols @ ols - np.einsum("cr,cr->c", predicted, predicted)
    return 1 - unexplained / system.rows.outcome_variance


GR2 = Criterion("GR²", second_stage_r2, needs_linear=True, maximised=True)
