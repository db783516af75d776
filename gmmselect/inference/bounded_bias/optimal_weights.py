"""Armstrong and Kolesár's (2021) optimal sensitivities k, from a model's moments and a bound.

The estimator is h(θ̂) + k'g(θ̂), at an initial estimate θ̂, for weights with G'k = −H.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gmmselect.arguments import probability, refuse_unused
from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.design.targets import Targets
from gmmselect.errors import (
    FewClustersWarning,
    GmmSelectError,
    counted,
    noted,
    one_of,
    warn,
)
from gmmselect.fitting.checks.requirements import require_blocks
from gmmselect.fitting.checks.weakness import warn_if_weak
from gmmselect.fitting.specification import Specification
from gmmselect.fitting.uncertainty import Uncertainty, uncertainty_of
from gmmselect.inference.bounded_bias.bounds import (
    BiasBound,
    bounded_directions,
    given_directions,
    read_norm,
    read_scale,
    spanning,
)
from gmmselect.inference.bounded_bias.frontier import DUAL, OBJECTIVES
from gmmselect.inference.bounded_bias.problem import BoundedBiasProblem
from gmmselect.inference.bounded_bias.tradeoff import Tradeoff, leverage_of, unbiased_weights
from gmmselect.inference.bounded_bias.worst_case import (
    distortion,
    warn_if_not_local,
    worst_bias_along,
)
from gmmselect.moments.covariance.cautions import independent_pieces
from gmmselect.moments.covariance.sectors import are_plain_controls, refuse_controls
from gmmselect.moments.interface import Moments
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.parallel import ONE_THREAD

#: With fewer clusters than this for each restriction, estimated weights fit their noise.
_CLUSTERS_EACH = 10


@dataclass(frozen=True, eq=False)
class BiasAwareFit:
    """What a `BiasAware` result stores: a `Tradeoff`, and vectors over the original moments."""

    tradeoff: Tradeoff
    bound: BiasBound
    target: str
    #: The target at the initial estimate, where the `means` are taken.
    initial: float
    names: tuple[str, ...]
    means: Vector
    #: Efficient GMM's weights, and then what each coordinate of u adds to them.
    weights: Matrix
    #: The same for a move of one standard error in each moment, net of the controls.
    influence: Matrix
    nobs: int
    uncertainty: Uncertainty
    cautions: tuple[str, ...]


# Many small factorisations: NumPy's threads and SciPy's would wait on each other.
@ONE_THREAD
def fit_bias_aware(
    specification: Specification,
    moments: Moments,
    targets: Targets,
    cautions: list[str],
    *,
    bounds: Any,
    alpha: float,
    norm: Any,
    scale: Any,
    directions: Any,
    criterion: str,
) -> BiasAwareFit:
    """Check the arguments, reduce the model to a `Tradeoff`, and warn if J rejects the bounds."""
    criterion = one_of("criterion", criterion, list(OBJECTIVES))
    if probability("alpha", alpha) >= 0.5:
        raise GmmSelectError(f"alpha must be below 0.5: 0.05 gives a 95% interval. Got {alpha!r}.")
    with noted(cautions):
        problem = BoundedBiasProblem.of(specification, moments, targets, "bias_aware()")
    reference, original, covariance = problem.initial_fit, problem.original, moments.covariance
    bound, bias_matrix, kept = _read_bound(problem, bounds, norm, scale, directions)

    if (params := original.taken_at) is None:
        params, slopes, omega = moments.linearised(reference, alpha)
    else:
        slopes, omega = moments.jacobian_at(params), moments.covariance_at(params)
    means = moments.mean_at(params)
    inflation = moments.inflation / moments.effects_factor
    cov = omega * inflation / moments.nobs
    variances = cov.diagonal()
    units = np.sqrt(np.where((variances > 0) & (not original.shares_scale), variances, 1))
    gradient = targets.linear
    if not targets.is_linear:
        gradient = targets.gradient(params, reference.std_errors()[0])
    if covariance.sectors:
        design = specification.linear_source("bias_aware()").design
        refuse_controls(gradient, are_plain_controls(design, targets.param_names))
    initial = float(targets.values(params[None])[0, 0])
    if (constraints := specification.about.constraints) is not None:
        slopes, gradient = slopes @ constraints.spread, constraints.on_free(gradient)
    efficient, free, error = unbiased_weights(slopes, cov, gradient[0], units, covariance)
    tradeoff = Tradeoff(
        initial + float(efficient @ means),
        error,
        means @ free,
        efficient @ bias_matrix / error,
        leverage_of(bias_matrix, free, units),
        bound.norm,
        criterion,
        float(alpha),
        covariance.n_clusters,
        inflation,
    )
    with noted(cautions):
        is_baseline = reference is moments.baseline
        if moments.warns_if_weak:
            subject = f"The {'baseline ' if is_baseline else ''}instruments"
            warn_if_weak(reference, subject)
        _warn_of_few_clusters(moments, free.shape[1])
        if bound.scale == "correlation" and not (is_baseline or bound.is_zero):
            worst_bias = worst_bias_along(bias_matrix, DUAL[bound.norm])
            warn_if_not_local(distortion(reference, reference, worst_bias)[0], moments.nobs)
        _warn_if_rejected(tradeoff, bound)
    on_coordinates = np.column_stack([efficient, error * free])
    errors = np.sqrt(((original.net @ cov) * original.net).sum(axis=1).clip(0))
    weights = _on_original(original.weights, kept, on_coordinates)
    net = (
        weights
        if original.net is original.weights
        else _on_original(original.net, kept, on_coordinates)
    )
    return BiasAwareFit(
        tradeoff,
        bound,
        targets.names[0],
        initial,
        tuple(original.names),
        original.weights @ means,
        weights,
        net * errors[:, None],
        moments.nobs,
        uncertainty_of(covariance, False),
        tuple(cautions),
    )


def _read_bound(
    problem: BoundedBiasProblem, bounds: Any, norm: Any, scale: Any, directions: Any
) -> tuple[BiasBound, Matrix, Integers]:
    """The bound, its matrix B, and the original moments that get the weights."""
    norm, original = read_norm(norm), problem.original
    if directions is not None:
        refuse_unused("scale", scale is not None, "bounds on the suspect moments, not directions")
        bias_matrix = given_directions(original, directions, bounds)
        return (
            BiasBound("directions", norm, float(bounds)),
            bias_matrix,
            np.arange(len(original.names)),
        )
    if not problem.doubts_all:
        require_blocks(problem.specification.about, "Without directions=, bias_aware()")
    scale = read_scale(scale, original)
    bound, limits = problem.read_bounds(bounds, norm, scale)
    return bound, bounded_directions(original, limits, scale), spanning(original, limits)


def _on_original(rows: Matrix, kept: Integers, weights: Matrix) -> Matrix:
    """Columns of `weights` on the coordinates, as weights on the `kept` rows alone."""
    if np.array_equal(rows, np.eye(len(rows))):
        return weights
    found, lengths = np.zeros((len(rows), weights.shape[1])), np.linalg.norm(rows[kept], axis=1)
    found[kept] = np.linalg.solve(rows[kept].T / lengths, weights) / lengths[:, None]
    return found


def _warn_of_few_clusters(moments: Moments, df: int) -> None:
    covariance = moments.covariance
    if covariance.n_pools is not None and covariance.effective_clusters < _CLUSTERS_EACH * df:
        is_linear = isinstance(moments, LinearMoments)
        other = ", or sensitivity(), whose 2SLS estimates no weights" if is_linear else ""
        warn(
            f"The weights are estimated from {independent_pieces(covariance)}, for "
            f"{counted(df, 'over-identifying restriction')}, so the interval may be too short. Use "
            f"fewer moments{other}.",
            FewClustersWarning,
        )


def _warn_if_rejected(tradeoff: Tradeoff, bound: BiasBound) -> None:
    least = tradeoff.least_multiple
    if least <= 1:
        return
    if np.isfinite(least):
        remedy = f"The least that they allow is {least:.3g} times as large."
    elif bound.is_zero:
        remedy = "Some moments are not valid: give them a positive bound."
    else:
        remedy = "No violation of the doubted moments explains that: doubt others as well."
    warn(
        f"The data reject these bounds at the {100 * tradeoff.alpha:g}% level (J = "
        f"{tradeoff.j:.1f} on {len(tradeoff.restrictions)} df), so the interval may not cover. "
        + remedy
    )
