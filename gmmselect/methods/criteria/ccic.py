"""The canonical correlations information criterion (Martins and Gabriel 2014, eq. 19)."""

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.methods.criteria.base import PENALTIES, Criterion
from gmmselect.moments.linear.moments import LinearFits
from gmmselect.moments.linear.omega import gram

#: 1 − r² of a regressor that instruments itself: the logarithm stays finite, and free of rounding.
_PERFECT = 1e-12


def unexplained(fits: LinearFits) -> Vector:
    """n·Σ ln(1 − r²) over the canonical correlations of X and Z, both net of the controls."""
    fitted = fits.projected[:, :-1]
    squares = np.linalg.eigvalsh(gram(fitted, fitted))
    return fits.moments.nobs * np.log(np.maximum(1 - squares, _PERFECT)).sum(axis=1)


CCIC = Criterion("CCIC", unexplained, PENALTIES["bic"], needs_linear=True)
