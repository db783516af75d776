"""The worst bias of each candidate, when the violations of the suspect moments are bounded.

DiTraglia (2016, Appendix C) sketches the idea; the interval is Armstrong and Kolesár's (2021).
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.errors import warn
from gmmselect.inference.bounded_bias.bounds import bounded_directions
from gmmselect.moments.conventional import delta_errors
from gmmselect.moments.equations.linear import LinearSystemFits
from gmmselect.moments.interface import Fits
from gmmselect.moments.linear.moments import LinearFits
from gmmselect.moments.linear.projection import OVERLAP_TOLERANCE
from gmmselect.moments.original import OriginalMoments

#: From candidates and their loadings to the largest bias of each row.
WorstBias: TypeAlias = Callable[[Fits, Stack], Matrix]
#: A bias that can move the residuals by this share of their own size is no longer local.
_LOCAL = 1 / 3


def max_bias(fits: LinearFits, loading: Stack, bounds: Vector) -> Matrix:
    """The largest bias of each row of `loading`, when |E[z·u]|/sd(z) is within `bounds`.

    The bias is linear in those means, so its worst case over the box is a sum of absolute values.
    """
    system, start = fits.system, fits.system.n_baseline
    standard = system.coordinates[:, start:] / np.linalg.norm(system.coordinates[:, start:], axis=0)
    directions, on_suspects = standard[start:], loading[:, :, start : system.rank]
    if not system.overlapping:
        return np.abs(on_suspects @ np.linalg.inv(directions).T) @ bounds
    # A candidate's own instruments may repeat each other. Any way to write its loading in them
    # bounds the bias; the shortest one is taken, counting a tightly bounded instrument as cheap.
    cost = np.maximum(bounds / (bounds.max() or 1), 1e-3)
    worst = np.zeros(loading.shape[:2])
    for c, has in enumerate(system.instruments_in(fits.membership)[:, start:]):
        own = directions[:, has] / cost[has]
        shares = np.linalg.lstsq(own, on_suspects[c].T, rcond=OVERLAP_TOLERANCE * 1e-3)[0]
        worst[c] = (bounds / cost)[has] @ np.abs(shares)
    return worst


def worst_bias_along(directions: Matrix, dual: float) -> WorstBias:
    """When the means are `directions`·c, for c in the unit ball of the norm with this `dual`."""
    return lambda fits, loading: np.linalg.norm(
        loading @ directions[: loading.shape[2]], dual, axis=2
    )


def worst_bias_of(moments: OriginalMoments, limits: Vector, scale: str) -> WorstBias:
    """The largest bias of each row of a loading, when each original moment is within its limit."""
    if scale == "direct" or not moments.shares_scale:
        return worst_bias_along(bounded_directions(moments, limits, scale), 1)
    standard = (limits / np.linalg.norm(moments.net, axis=1))[moments.in_block.any(axis=0)]

    def of_instruments(fits: Fits, loading: Stack) -> Matrix:
        assert isinstance(fits, LinearFits)
        return max_bias(fits, loading, standard)

    return of_instruments


def worst_cases(fits: Fits, gradient: Matrix | Stack, worst_bias: WorstBias) -> dict[str, Vector]:
    """Each candidate's standard error and largest bias.

    `gradient` is the target's, for all candidates or for each.
    """
    if gradient.ndim == 2:
        error, loading = fits.std_errors(gradient)[:, 0], fits.bias_loading(gradient)
    else:
        every = np.eye(gradient.shape[2])
        covariances = fits.variance(every, reported=True) / fits.moments.nobs
        error = np.concatenate([*map(delta_errors, gradient, covariances)])
        loading = gradient @ fits.bias_loading(every)
    return {"std_err": error, "max_bias": worst_bias(fits, loading)[:, 0]}


def distortion(fits: Fits, reference: Fits, worst_bias: WorstBias) -> Vector:
    """The share of the `reference` fit's error by which the bias can move linear residuals.

    In a system, it is the largest of the equations' shares.
    """
    if not isinstance(fits, LinearFits):
        fits, reference = fits.unrestricted(), reference.unrestricted()
        assert isinstance(fits, LinearSystemFits)
        stacked = fits.moments.equations
        sizes = stacked.sizes(stacked.residual_weights(reference.params[:1]))[0]
        loadings = (fits.loading(stacked.slopes[:, run].T) for run, _ in stacked.runs)
        moves = [np.linalg.norm(worst_bias(fits, own), axis=1) for own in loadings]
        return np.max(moves / sizes[:, None], axis=0)
    assert isinstance(reference, LinearFits)
    error_sd = np.sqrt(fits.system.mean_square(reference.residuals)[0])
    return np.linalg.norm(worst_bias(fits, fits.estimate.loading), axis=1) / error_sd


def warn_if_not_local(moved: float, nobs: int) -> None:
    """Warn of a large `distortion`."""
    if moved > _LOCAL:
        warn(
            f"These bounds allow a bias that could move the residuals by {moved:.0%} of their "
            "standard deviation, which the bounds are measured in. The intervals are guaranteed "
            f"only for small correlations, of order 1/sqrt(n) = {nobs**-0.5:.2g}: read "
            "them as a rough guide, or tighten the bounds."
        )


def worst_mse(bias: Vector, error: Vector) -> Vector:
    """The mean squared error at the largest `bias`."""
    return bias**2 + error**2
