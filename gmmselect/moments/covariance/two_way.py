"""Two-way clustered covariances, which are a difference of matrices and may be indefinite."""

from collections.abc import Sequence

import numpy as np

from gmmselect.arrays import Matrix
from gmmselect.errors import FewClustersWarning, listed, warn
from gmmselect.moments.covariance.kinds import Covariance

#: Why a diagnostic is not available.
INDEFINITE = "the two-way covariance is not positive definite"


def one_way_remedy(covariance: Covariance) -> str:
    """Advice that always gives a covariance with no negative variance."""
    return f"Cluster by one way alone, such as {covariance.coarsest.name}"


def warn_of_negative_variances(cov: Matrix, covariance: Covariance, names: Sequence[str]) -> None:
    """Name the parameters that have no standard error.

    Setting negative eigenvalues to zero would change every other parameter's error too, by an
    amount that depends on how the regressors are coded. So the covariance is left as it is.
    """
    negative = np.flatnonzero(cov.diagonal() < 0)
    if len(covariance.clusters) > 1 and len(negative):
        warn(
            f"Two-way clustering gives a negative variance for "
            f"{listed((names[int(j)] for j in negative), 4)}, so those standard errors are NaN. "
            f"The others are not affected. {one_way_remedy(covariance)}; or, if these are dummies "
            "for the clusters, pass them as absorb=.",
            FewClustersWarning,
        )
