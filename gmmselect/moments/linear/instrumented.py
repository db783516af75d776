"""IV with given fitted regressors, in a system's orthonormal coordinates."""

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Matrix, Stack
from gmmselect.moments.linear.omega import gram
from gmmselect.moments.linear.system import LinearSystem
from gmmselect.moments.weighting import loading_of


@dataclass(frozen=True, eq=False)
class LinearEstimate:
    """Coefficients b on X° for each candidate, and their loading on Q_z's moments."""

    coef: Matrix
    loading: Stack
    #: The homoskedastic variance over σ², where it is not K·K'.
    bread: Stack | None = None


def instrumented(system: LinearSystem, instruments: Stack) -> LinearEstimate:
    """IV with Q_z·`instruments`' as the fitted regressors: 2SLS, GMM, or a shrunk first stage."""
    loading = loading_of(instruments, system.cross[:-1])
    flat = loading.reshape(-1, system.rank) @ system.cross[-1]
    return LinearEstimate(flat.reshape(loading.shape[:2]), loading)


def identifies(fitted: Stack) -> np.ndarray:
    """Whether each first stage has full rank: no canonical correlation is rounding error."""
    squares = gram(fitted, fitted)
    roots = squares[:, 0] if squares.shape[1] == 1 else np.linalg.eigvalsh(squares)
    return roots[:, 0] > np.maximum(1e-13 * roots[:, -1], 1e-18)
