"""The limit under local misspecification: doubtful coefficients, efficient τ̂, and covariances."""

from dataclasses import replace

import numpy as np
from scipy import special
from scipy.linalg import block_diag

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.errors import SingularCovarianceError, counted
from gmmselect.moments.covariance.cautions import definite_remedy, indefinite
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.covariance.two_way import positive_part
from gmmselect.moments.interface import DoubtfulCoefficients, LocalModel, Moments
from gmmselect.moments.partialling import net_slopes, unmoved, weighted_moments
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
    """`local`, with the negative eigenvalues of a linear model's two-way or Conley Ω at zero.

    Its moments are orthonormal, and recoding a regressor only rotates them. So the eigenvalues are
    those of Ω itself: after scaling by its diagonal, they would depend on the coding.
    """
    if not (moments.covariance.may_be_indefinite and moments.is_orthonormal):
        return local
    return replace(local, omega=positive_part(local.omega))


def used_directions(moments: Moments, blocks: Mask, suspect: Integers) -> Matrix:
    """`LocalModel.used`: what some `blocks` add to the baseline, on the `suspect` coordinates."""
    if blocks.all() or not len(suspect):
        return np.eye(len(suspect))
    baseline, whole = moments.count(np.array([np.zeros_like(blocks), blocks]))
    return np.linalg.svd(weighted_moments(moments, blocks)[:, suspect])[2][: whole - baseline].T


def tau_root(local: LocalModel, covariance: Covariance) -> Matrix:
    """A root of Var(τ̂) in the directions that candidates use, where it must be invertible."""
    try:
        return cholesky(local.used.T @ local.tau_cov @ local.used, covariance)
    except Singular:
        size, clusters = local.used.shape[1], covariance.n_clusters
        cause = "some of them add nothing to the others in this sample. Remove those"
        if covariance.may_be_indefinite:
            cause = f"{indefinite(covariance)}. {definite_remedy(covariance)}"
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
    moments = moments.reduced
    baseline = moments.baseline
    if local.is_efficient or not baseline.overid[0]:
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


def with_restrictions(local: LocalModel, moments: Moments) -> LocalModel:
    """`local`, which has the suspect moments alone, with δ for the `zeroes` of `moments`.

    This is the limit of Chang and DiTraglia (2018).
    Let the doubtful coefficients be γ = δ/√n. A candidate that sets some to zero sees the moments
    shifted by −F·δ on those, where F is their derivative, and its target misses f·δ. So δ acts as τ
    does: it joins the local model as further suspect coordinates, which have no noise of their own.
    FMSC's formulas on that model are the generalised focused information criterion, GFIC.
    """
    doubtful, baseline = np.flatnonzero(moments.zeroes.any(axis=0)), moments.baseline
    if not len(doubtful):
        return local
    (height, width), count = local.psi.shape, len(doubtful)
    picks = np.eye(len(moments.param_names))[doubtful]
    loading = baseline.loading(picks)[0]
    loading = np.pad(loading, ((0, 0), (0, width - loading.shape[1])))
    # δ is counted in units that move the moments alike, whatever the regressors' own.
    slopes = -moments.jacobian_at(baseline.params[0])[:width, doubtful]
    units = 1 / np.linalg.norm(slopes, axis=0)
    psi = np.block(
        [[local.psi, np.zeros((height, count))], [loading / units[:, None], np.eye(count)]]
    )
    delta = np.sqrt(moments.nobs) * baseline.combine(picks)[0] / units
    used = ~moments.free(moments.used_blocks)[doubtful]
    return replace(
        local,
        omega=np.pad(local.omega, (0, count)),
        suspect=np.append(local.suspect, width + np.arange(count)),
        psi=psi,
        tau=np.append(local.tau, delta),
        used=block_diag(local.used, np.eye(count)[:, used]),
        doubtful=DoubtfulCoefficients(doubtful, units, slopes * units),
    )
