"""k-class estimators and their relatives, in a system's orthonormal coordinates."""

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Matrix, Stack, Vector
from gmmselect.moments.linear.omega import gram
from gmmselect.moments.linear.system import LinearSystem
from gmmselect.moments.weighting import loading_of, solve_small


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


def k_class(system: LinearSystem, projected: Stack, kappa: Vector) -> LinearEstimate:
    """((1 − κ)X'X + κX'PX)⁻¹((1 − κ)X'y + κX'Py), where X'X/n = I and X'y = 0."""
    fitted, factor = projected[:, :-1], kappa[:, None, None]
    identity = np.broadcast_to(np.eye(system.n_endog), (len(kappa), *[system.n_endog] * 2))
    bread = solve_small((1 - factor) * identity + factor * gram(fitted, fitted), identity)
    loading = bread @ fitted
    return LinearEstimate(kappa[:, None] * (loading @ system.cross[-1]), loading, bread)


def kappa_of(
    estimator: str, system: LinearSystem, projected: Stack, rank: Integers, fuller: float
) -> Vector:
    """κ of LIML, of Fuller (1977), or of bias-corrected 2SLS (Donald and Newey 2001)."""
    if estimator == "b2sls":
        return 1 / (1 - (rank - 2) / system.nobs)
    scaled = projected.copy()
    scaled[:, -1] /= system.ols_scale
    smallest = np.linalg.eigvalsh(gram(scaled, scaled))[:, 0]
    kappa = 1 / (1 - np.where(rank > system.n_endog, smallest, 0))
    if estimator == "fuller":
        kappa -= fuller / (system.nobs - rank - len(system.controls) - system.rows.n_absorbed)
    return kappa


def identifies(fitted: Stack) -> np.ndarray:
    """Whether each first stage has full rank: no canonical correlation is rounding error."""
    squares = gram(fitted, fitted)
    roots = squares[:, 0] if squares.shape[1] == 1 else np.linalg.eigvalsh(squares)
    return roots[:, 0] > np.maximum(1e-13 * roots[:, -1], 1e-18)
