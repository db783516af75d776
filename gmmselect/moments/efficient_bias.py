"""An estimate of the suspect moments' bias that depends only on the space that they span."""

import numpy as np

from gmmselect.arrays import Matrix, Vector


def efficient_tau(
    tau: Vector, psi: Matrix, omega: Matrix, restrictions: Matrix, mean: Vector
) -> tuple[Vector, Matrix]:
    """τ̂ and Ψ, less their regression on the baseline's over-identifying restrictions.

    `mean` is √n times the mean moments, with covariance `omega`. The rows of `restrictions` are
    the combinations of the baseline's moments that no parameter moves, and so have mean zero.
    """
    shared = restrictions @ omega
    slopes = np.linalg.solve(shared @ restrictions.T, shared @ psi.T).T @ restrictions
    return tau - slopes @ mean, psi - slopes
