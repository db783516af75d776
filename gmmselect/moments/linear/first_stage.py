"""The strength of one candidate's instruments."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from gmmselect.arrays import Matrix, Vector
from gmmselect.moments.linear.moments import LinearFits
from gmmselect.moments.weighting import Singular, cholesky


@dataclass(frozen=True, eq=False)
class FirstStage:
    """By endogenous regressor. A statistic that cannot be had is NaN, and `reason` says why."""

    partial_r2: Vector
    f: Vector
    #: The effective F for one regressor (Montiel Olea and Pflueger 2013), and for several the
    #: conditional F (Sanderson and Windmeijer 2016).
    strength: Vector
    n_instruments: int
    reason: str | None


def first_stage(fits: LinearFits) -> FirstStage:
    """Diagnostics of the first candidate in `fits`, under its own kind of covariance."""
    system, span = fits.system, fits.span(0)
    p, rank = system.n_endog, len(span)
    slopes = system.cross[:-1] @ span.T
    regressors = system.unit_regressors
    fitted = regressors @ slopes
    reasons = []

    def statistics(combination: Vector) -> tuple[float, float]:
        """Wald's statistic for one combination of X°, and the effective F."""
        coefficients = combination @ slopes
        if coefficients @ coefficients > (1 - 1e-12) * (combination @ combination):
            return np.inf, np.inf
        omega = _coefficient_covariance(fits, span, combination, coefficients)
        spread = np.trace(omega)
        positive = spread > 1e-20 * (combination @ combination)
        effective = system.nobs * (coefficients @ coefficients) / spread if positive else np.nan
        try:
            lower = cholesky(omega * positive, fits.moments.covariance, instruments=True)
        except Singular as error:
            reasons.append(error.reason)
            return np.nan, effective
        whitened = solve_triangular(lower, coefficients, lower=True, check_finite=False)
        return system.nobs * float(whitened @ whitened), effective

    wald, strength = np.array([statistics(x) for x in regressors]).T
    if p > 1:
        for j in range(p):
            others = np.arange(p) != j
            iv = np.linalg.lstsq(fitted[others].T, fitted[j], rcond=None)[0]
            strength[j] = statistics(regressors[j] - iv @ regressors[others])[0] / (rank - p + 1)
    return FirstStage(
        system.partial_r2(slopes), wald / rank, strength, rank, next(iter(reasons), None)
    )


def _coefficient_covariance(
    fits: LinearFits, span: Matrix, combination: Vector, coefficients: Vector
) -> Matrix:
    """n times the reported covariance of an OLS first stage on orthonormal instruments."""
    moments, system = fits.moments, fits.system
    inflation = moments.covariance.inflation(int(fits.n_moments[0]) + moments.n_absorbed)
    if moments.covariance.homoskedastic:
        variance = combination @ combination - coefficients @ coefficients
        return inflation * variance * np.eye(len(span))
    instruments = system.to_moments[:, : system.rank] @ span.T
    residual = system.to_residuals[:, : system.n_endog] @ combination - instruments @ coefficients
    return inflation * moments.omega.of_columns(instruments, residual[:, None], None, True)
