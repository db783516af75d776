"""An estimate of the suspect moments' bias that depends only on the space that they span."""

from dataclasses import replace

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import counted
from gmmselect.moments.interface import LocalModel, Moments
from gmmselect.moments.partialling import net_slopes, unmoved, weighted_moments
from gmmselect.moments.weighting import Singular, cholesky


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


def with_efficient_bias(local: LocalModel, moments: Moments) -> LocalModel:
    """`local`, with `efficient_tau`. Nothing changes if the baseline is just identified."""
    baseline = moments.baseline
    if not baseline.overid[0]:
        return local
    params, size = baseline.params[0], local.n_moments
    slopes = net_slopes(moments, moments.jacobian_at(params))
    restrictions = unmoved(weighted_moments(moments, baseline.membership[0]), slopes)[:, :size]
    mean = np.sqrt(moments.nobs) * moments.mean_at(params)[:size]
    more = len(local.omega) - size
    restrictions, mean = np.pad(restrictions, ((0, 0), (0, more))), np.pad(mean, (0, more))
    try:
        cholesky(restrictions @ local.omega @ restrictions.T, moments.covariance)
    except Singular as error:
        raise Singular(
            "bias_estimate='efficient' inverts the covariance of the baseline's "
            f"{counted(len(restrictions), 'over-identifying restriction')}, and cannot: "
            f"{error.reason}. Use fewer baseline moments, or bias_estimate='written'.",
            error.reason,
        ) from None
    tau, psi = efficient_tau(local.tau, local.psi, local.omega, restrictions, mean)
    return replace(local, tau=tau, psi=psi)
