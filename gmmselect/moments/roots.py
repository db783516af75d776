"""Square roots of the covariances in a local model."""

import numpy as np

from gmmselect.arrays import Matrix
from gmmselect.errors import SingularCovarianceError, counted
from gmmselect.moments.covariance import Covariance
from gmmselect.moments.fits import LocalModel
from gmmselect.moments.weighting import Singular, cholesky


def symmetric_root(covariance: Matrix) -> Matrix:
    """R with RR' = `covariance`, which may be singular. It varies smoothly, and ignores units."""
    scale = np.sqrt(np.abs(covariance.diagonal()))
    scale[scale == 0] = 1
    roots, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return scale[:, None] * ((vectors * np.sqrt(roots.clip(0))) @ vectors.T)


def tau_root(local: LocalModel, covariance: Covariance) -> Matrix:
    """A root of Var(τ̂), which must be invertible."""
    try:
        return cholesky(local.tau_cov, covariance)
    except Singular:
        size, clusters = len(local.tau), covariance.n_clusters
        cause = "some of them add nothing to the others in this sample. Remove those"
        if clusters is not None:
            cause = (
                f"{counted(clusters, 'cluster')} are too few to estimate it. Use finer clusters, "
                "or fewer suspect moments"
            )
        raise SingularCovarianceError(
            f"The covariance of the estimated bias of {counted(size, 'suspect moment')} is "
            f"singular: {cause}; or report the baseline's own interval."
        ) from None
