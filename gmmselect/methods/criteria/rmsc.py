"""The relevant moment selection criterion (Martins and Gabriel 2014, eq. 17 and 18)."""

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.methods.criteria.base import PENALTIES, Criterion
from gmmselect.moments.interface import Fits


def entropy(fits: Fits) -> Vector:
    """ln|V|, where V is the asymptotic covariance of every reported parameter."""
    return fits.log_det_variance()


def kappa(nobs: int) -> float:
    """Hall, Inoue, Jana and Shin's (2007) penalty, with which the paper calls it RMSC-BIC."""
    return float(np.log(np.sqrt(nobs)) / np.sqrt(nobs))


RMSC = Criterion(
    "RMSC",
    entropy,
    kappa,
    PENALTIES | {"bic": kappa},
    note="RMSC covers every reported parameter, so absorb= changes it.",
)
