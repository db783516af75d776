"""The difference in J when the endogenous regressors join the instruments.

It is the robust form of the Durbin-Wu-Hausman test, and the block test of ``suspect(x)``.
"""

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import NotAvailableError
from gmmselect.moments.block_tests import BlockTest
from gmmselect.moments.covariance.two_way import dominant
from gmmselect.moments.j_statistic import difference_pvalue, j_difference, why_j_cannot_reject
from gmmselect.moments.linear.moments import LinearFits, LinearMoments
from gmmselect.moments.weighting import Singular, cholesky

#: A combination of the regressors with less unexplained variance is among the instruments.
_EXACT = 1e-12


def regressor_test(fits: LinearFits, name: str) -> BlockTest:
    """Test E[xu] = 0, given the first candidate's instruments. Ω is taken at OLS."""
    moments, system, span = fits.moments, fits.system, fits.span(0)
    covariance, k, p = moments.covariance, len(span), system.n_endog
    covariance.require_rows("The endogeneity test, like the variance of OLS,")
    instruments, cross = system.to_instruments @ span.T, system.cross @ span.T
    slopes = cross[:p]
    roots, directions = np.linalg.eigh(np.eye(p) - slopes @ slopes.T)
    # The new moments are those of the first stages' residuals, made orthonormal.
    whiten = directions[:, roots > _EXACT] / np.sqrt(roots[roots > _EXACT])
    if not (df := whiten.shape[1]):
        raise NotAvailableError(
            "The instruments fit the endogenous regressors exactly, so this is OLS, and there is "
            "nothing to compare it with. Take the regressors out of the instruments."
        )
    if system.nobs <= fits.n_moments[0] + system.rows.n_absorbed + df:
        raise NotAvailableError(
            "The endogeneity test needs more rows than instruments and regressors together. Use "
            "fewer instruments or controls."
        )
    if reason := why_j_cannot_reject(df, covariance, moments.center):
        raise NotAvailableError(f"There is no endogeneity test: {reason}. Fit with center=True.")
    added = (system.to_residuals[:, :p] - instruments @ slopes.T) @ whiten
    cross = np.hstack([cross, (np.eye(p + 1, p) - cross @ slopes.T) @ whiten])
    omega = _omega_at_ols(moments, np.hstack([instruments, added]), cross[p])
    try:
        cholesky(omega, covariance, instruments=True)
    except Singular as error:
        raise NotAvailableError(
            "The endogeneity test inverts the covariance of the instruments and the regressors "
            f"together, which it cannot: {error.reason}. Use fewer instruments or another cov_type."
        ) from None
    mean = np.sqrt(system.nobs) * cross[p]
    difference, rest = j_difference(mean, cross[:p].T, omega, np.eye(k, k + df))
    return BlockTest(name, difference, df, _pvalue(moments, difference, df, rest, k - p))


def _pvalue(moments: LinearMoments, difference: float, df: int, rest: float, rest_df: int) -> float:
    """`difference_pvalue`, allowing for the rows that OLS and the estimate of Ω use up.

    Independent rows count as clusters of one, so that under "nonrobust" the F is exact.
    """
    covariance = moments.covariance
    pieces = moments.j_clusters
    if covariance.textbook:
        return difference_pvalue(difference, df, rest, rest_df, pieces)
    rows = round(moments.nobs / moments.effects_factor)
    df_resid = moments.nobs - len(moments.param_names) - moments.n_absorbed
    both = np.array([rest, rest + difference])
    if covariance.independent:
        pieces = df_resid
        if covariance.homoskedastic or not moments.center:
            # Such a J is n·R², and a centred one is n·R²/(1 − R²).
            both /= 1 - both / rows
    rest, whole = both * df_resid / rows
    return difference_pvalue(whole - rest, df, rest, rest_df, pieces)


def _omega_at_ols(moments: LinearMoments, columns: Matrix, means: Vector) -> Matrix:
    """Of orthonormal `columns`. `of_columns` cannot serve: it pools rows that share instruments."""
    system, width = moments.system, len(means)
    if moments.covariance.homoskedastic:
        return moments.effects_factor * system.ols_scale**2 * np.eye(width)
    residual = system.to_residuals[:, [system.n_endog]]
    scores = moments.omega.paired(columns, residual, means * moments.center)
    ways = moments.omega.weight_ways(lambda own: own.meat(scores, width))
    return moments.effects_factor * dominant(ways)
