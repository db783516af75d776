"""Criteria of the instruments' relevance. Equations are those of Martins and Gabriel (2014)."""

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.methods.criteria.base import PENALTIES, Criterion
from gmmselect.moments.interface import Fits
from gmmselect.moments.linear.moments import LinearFits
from gmmselect.moments.weighting import gram

#: 1 − r² of a regressor that instruments itself: the logarithm stays finite, and free of rounding.
_PERFECT = 1e-12


def entropy(fits: Fits) -> Vector:
    """ln|V|, where V is the asymptotic covariance of every reported parameter (eq. 17)."""
    return fits.log_det_variance()


def rmsc_penalty(nobs: int) -> float:
    """Hall, Inoue, Jana and Shin's (2007) penalty, of the paper's RMSC-BIC (eq. 18)."""
    return float(np.log(np.sqrt(nobs)) / np.sqrt(nobs))


RMSC = Criterion(
    "RMSC",
    entropy,
    rmsc_penalty,
    PENALTIES | {"bic": rmsc_penalty},
    note="RMSC covers every reported parameter, so absorb= changes it.",
)


def log_unexplained(fits: LinearFits) -> Vector:
    """n·Σ ln(1 − r²) over the canonical correlations of X and Z, net of the controls (eq. 19)."""
    fitted = fits.projected[:, :-1]
    squares = np.linalg.eigvalsh(gram(fitted, fitted))
    rows = fits.moments.covariance.free_rows(fits.system.rows.n_absorbed)
    return rows * np.log(np.maximum(1 - squares, _PERFECT)).sum(axis=1)


CCIC = Criterion("CCIC", log_unexplained, PENALTIES["bic"], needs_linear=True)


def second_stage_r2(fits: LinearFits) -> Vector:
    """Pesaran and Smith's 1 − Σ(y − X̂β̂)²/Σ(y − ȳ)², at the 2SLS estimate (eq. 20)."""
    system = fits.system
    ols = system.ols_coef
    predicted = np.einsum("cp,cpr->cr", ols + fits.two_stage.coef, fits.projected[:, :-1])
    unexplained = system.ols_scale**2 + ols @ ols - np.einsum("cr,cr->c", predicted, predicted)
    return 1 - unexplained / system.rows.outcome_variance


GR2 = Criterion("GR²", second_stage_r2, needs_linear=True, maximised=True)
