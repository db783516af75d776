"""The difference in J when the endogenous regressors join the instruments.

It is the robust form of the Durbin-Wu-Hausman test, and the block test of ``suspect(x)``.
"""

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import NotAvailableError
from gmmselect.moments.block_tests import BlockTest
from gmmselect.moments.j_statistic import difference_pvalue, j_difference, why_j_cannot_reject
from gmmselect.moments.linear.moments import LinearFits, LinearMoments
from gmmselect.moments.weighting import Singular, cholesky, reference_clusters

#: A combination of the regressors with less unexplained variance is among the instruments.
_EXACT = 1e-12


def regressor_test(fits: LinearFits, name: str) -> BlockTest:
    """Test E[xu] = 0, given the first candidate's instruments. Ω is taken at OLS."""
    moments, system, span = fits.moments, fits.system, fits.span(0)
    covariance, k, p = moments.covariance, len(span), system.n_endog
    instruments, cross = system.to_moments[:, : system.rank] @ span.T, system.cross @ span.T
    slopes = cross[:p]
    roots, directions = np.linalg.eigh(np.eye(p) - slopes @ slopes.T)
    # The new moments are those of the first stages' residuals, made orthonormal.
    whiten = directions[:, roots > _EXACT] / np.sqrt(roots[roots > _EXACT])
    if not (df := whiten.shape[1]):
        raise NotAvailableError(
            "The instruments fit the endogenous regressors exactly, so this is OLS, and there is "
            "nothing to compare it with. Take the regressors out of the instruments."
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
    clusters = reference_clusters(covariance.n_clusters, moments.center)
    return BlockTest(name, difference, df, difference_pvalue(difference, df, rest, k - p, clusters))


def _omega_at_ols(moments: LinearMoments, columns: Matrix, means: Vector) -> Matrix:
    """Of orthonormal `columns`. `Omega` cannot serve: it pools rows that share instruments."""
    system, width = moments.system, len(means)
    if moments.covariance.homoskedastic:
        return moments.effects_factor * system.ols_scale**2 * np.eye(width)
    product = system.rows.product(
        np.column_stack([columns, system.to_residuals[:, system.n_endog]])
    )

    def scores(rows: slice) -> Matrix:
        chunk = np.ascontiguousarray(product[rows].T)
        own = chunk[:-1] * chunk[-1]
        if moments.center:
            own -= means[:, None]
        return own.T

    return moments.effects_factor * moments.covariance.meat(scores, width)
