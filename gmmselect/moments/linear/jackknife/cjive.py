"""The cluster jackknife IV estimator (Frandsen, Leslie and McIntyre).

A cluster's instrument is its first stage as fitted on the other clusters:
a_c = d̃_c − (I − P_cc)⁻¹v_c, where v holds the first stage's residuals.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from gmmselect.arrays import Vector
from gmmselect.errors import IdentificationError, counted
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.jackknife.leave_out import diagonal_blocks
from gmmselect.moments.linear.jackknife.row_estimates import RowEstimate, with_instruments

#: Conjugate gradients need more steps than this only if I − P_cc is all but singular.
_MAX_STEPS = 5_000
_REMEDY = "estimator='ujive' leaves out single rows where it must, and whole clusters elsewhere."


def cjive(projections: DesignProjections, covariance: Covariance) -> RowEstimate:
    """The estimate, leaving out each of `covariance`'s clusters in turn."""
    (clusters,) = covariance.clusters
    full, controls = diagonal_blocks(projections, clusters)
    confined = full.n_confined > controls.n_confined
    if confined.any():
        row = projections.design.sample.index[int(np.argmax(confined[clusters.codes]))]
        raise IdentificationError(
            f"In {counted(int(confined.sum()), 'cluster')} of {clusters.name}, such as that of row "
            f"{row}, an instrument varies there alone, as when a judge's cases all lie in one "
            f"cluster. The other clusters cannot fit its first stage. {_REMEDY}"
        )

    def annihilate(vector: Vector) -> Vector:
        """(I − P_cc)·vector_c."""
        column = vector.reshape(-1, 1)
        return column + full.annihilate(column) - controls.annihilate(column)

    operator = LinearOperator((projections.nobs,) * 2, annihilate, dtype=float)
    instruments = projections.net[:, :-1].copy()
    for j, residuals in enumerate(projections.unexplained.T[:-1]):
        left_out, failed = cg(operator, residuals, rtol=1e-13, atol=0, maxiter=_MAX_STEPS)
        if failed:
            raise IdentificationError(
                f"Some instruments vary almost only within single clusters of {clusters.name}, so "
                f"the other clusters cannot fit their first stage. {_REMEDY}"
            )
        instruments[:, j] -= left_out
    return with_instruments(projections, covariance, instruments)
