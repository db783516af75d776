"""The covariances of a local model, as simulation needs them."""

from dataclasses import replace

import numpy as np
from scipy import special

from gmmselect.arrays import Matrix
from gmmselect.errors import SingularCovarianceError, counted
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.covariance.two_way import INDEFINITE, one_way_remedy
from gmmselect.moments.interface import LocalModel, Moments
from gmmselect.moments.weighting import Singular, cholesky

#: The level at which a test of τ = 0 shows that the suspect moments are wrong.
_CLEAR = 0.05


def symmetric_root(covariance: Matrix) -> Matrix:
    """R with RR' = `covariance`, which may be singular. It varies smoothly, and ignores units."""
    scale = np.sqrt(np.abs(covariance.diagonal()))
    scale[scale == 0] = 1
    roots, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return scale[:, None] * ((vectors * np.sqrt(roots.clip(0))) @ vectors.T)


def semidefinite(local: LocalModel, moments: Moments) -> LocalModel:
    """`local`, with the negative eigenvalues of a linear model's two-way Ω at zero.

    Its moments are orthonormal, and recoding a regressor only rotates them. So the eigenvalues are
    those of Ω itself: after scaling by its diagonal, they would depend on the coding.
    """
    if len(moments.covariance.clusters) < 2 or not moments.is_orthonormal:
        return local
    roots, vectors = np.linalg.eigh(local.omega)
    return local if roots[0] >= 0 else replace(local, omega=(vectors * roots.clip(0)) @ vectors.T)


def tau_root(local: LocalModel, covariance: Covariance) -> Matrix:
    """A root of Var(τ̂) in the directions that candidates use, where it must be invertible."""
    try:
        return cholesky(local.used.T @ local.tau_cov @ local.used, covariance)
    except Singular:
        size, clusters = local.used.shape[1], covariance.n_clusters
        cause = "some of them add nothing to the others in this sample. Remove those"
        if len(covariance.clusters) > 1:
            cause = f"{INDEFINITE}. {one_way_remedy(covariance)}"
        elif clusters is not None:
            cause = (
                f"{counted(clusters, 'cluster')} are too few to estimate it. Use finer clusters, "
                "or fewer suspect moments"
            )
        raise SingularCovarianceError(
            f"The covariance of the estimated bias of {counted(size, 'suspect moment')} is "
            f"singular: {cause}; or report the baseline's own interval."
        ) from None


def for_simulation(local: LocalModel, moments: Moments) -> LocalModel:
    """`local`, with Ω from the baseline's estimate if the suspect moments are clearly wrong.

    Both estimates of Ω are consistent while the bias is local, and the full set's is the more
    precise. Under a large bias it is not consistent: after OLS, say, residuals are too small.
    """
    omega = moments.baseline_omega(local.n_moments)
    safe = replace(local, omega=np.pad(omega, (0, len(local.omega) - len(omega))))
    try:
        standardised = np.linalg.solve(cholesky(safe.tau_cov, moments.covariance), safe.tau)
    except Singular:
        return semidefinite(safe, moments)
    is_clear = special.chdtrc(len(safe.tau), standardised @ standardised) < _CLEAR
    return semidefinite(safe if is_clear else local, moments)
