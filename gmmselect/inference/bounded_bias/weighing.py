"""From a model's moments and the user's doubts to the record of a bias-aware estimate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gmmselect.arguments import probability, refuse_unused
from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.design.targets import Targets
from gmmselect.errors import (
    ConvergenceError,
    FewClustersWarning,
    GmmSelectError,
    NotAvailableError,
    counted,
    listed,
    noted,
    one_of,
    warn,
)
from gmmselect.fitting.checks.requirements import require_blocks
from gmmselect.fitting.checks.weakness import warn_if_weak
from gmmselect.fitting.records import Uncertainty, uncertainty_of
from gmmselect.fitting.specification import Specification
from gmmselect.inference.bounded_bias import doubts
from gmmselect.inference.bounded_bias.doubts import Doubt
from gmmselect.inference.bounded_bias.frontier import DUAL
from gmmselect.inference.bounded_bias.optimum import OBJECTIVES
from gmmselect.inference.bounded_bias.tradeoff import Tradeoff, leverage_of, unbiased_weights
from gmmselect.inference.bounded_bias.worst_case import (
    distortion,
    warn_if_not_local,
    worst_bias_along,
)
from gmmselect.moments.covariance.cautions import independent_pieces
from gmmselect.moments.interface import Fits, Moments
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.moments.linear.source import LinearSource
from gmmselect.moments.written import Written, written
from gmmselect.parallel import ONE_THREAD

#: With fewer clusters than this for each restriction, estimated weights fit their noise.
_CLUSTERS_EACH = 10


@dataclass(frozen=True, eq=False)
class Weighing:
    """A `Tradeoff`, with its labels. Vectors run over the written moments."""

    tradeoff: Tradeoff
    doubt: Doubt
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


def reference_fit(specification: Specification, moments: Moments, method: str) -> Fits:
    """The baseline's fit, or else the full set's."""
    if specification.about.block_zeroes:
        raise NotAvailableError(
            f"{method} bounds the bias of moments for one set of regressors, so it takes neither "
            "optional() nor left_out='control'. Build the model without them."
        )
    moments.require_same_data()
    reference = moments.baseline if len(moments.baseline) else moments.full
    if not reference.converged[0]:
        raise ConvergenceError(
            f"{method} needs an initial estimate, which did not converge. Try other start_params "
            "or bounds."
        )
    return reference


def one_target(targets: Targets, method: str) -> str:
    """Its name."""
    if len(targets.names) > 1:
        raise GmmSelectError(
            f"{method} takes one target at a time; got {listed(targets.names)}. Pass "
            f"target={targets.names[0]!r}."
        )
    return targets.names[0]


def block_bounds(specification: Specification, bounds: Any, scale: str) -> Vector:
    """The bound of each block of the model."""
    source, blocks = specification.source, specification.about.block_names
    declared = source.design.blocks if isinstance(source, LinearSource) else ()
    dropped = [block.name for block in declared if block.name not in blocks]
    return doubts.by_block(bounds, blocks, dropped, scale)


# Many small factorisations: NumPy's threads and SciPy's would wait on each other.
@ONE_THREAD
def weigh(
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
) -> Weighing:
    """Check the arguments of `bias_aware`, and warn if the data reject the bounds."""
    method, covariance = "bias_aware()", moments.covariance
    name, criterion = one_target(targets, method), one_of("criterion", criterion, list(OBJECTIVES))
    if probability("alpha", alpha) >= 0.5:
        raise GmmSelectError(f"alpha must be below 0.5: 0.05 gives a 95% interval. Got {alpha!r}.")
    with noted(cautions):
        reference = reference_fit(specification, moments, method)
    own = written(moments, reference)
    doubt, doubted, kept = _read_doubt(specification, own, bounds, norm, scale, directions)

    params = reference.params[0] if own.taken_at is None else own.taken_at
    means = moments.mean_at(params)
    cov = moments.covariance_at(params) * moments.inflation / moments.nobs
    variances = cov.diagonal()
    units = np.sqrt(np.where((variances > 0) & (not own.shares_scale), variances, 1))
    gradient = targets.linear
    if not targets.is_linear:
        gradient = targets.gradient(params, reference.std_errors()[0])
    initial = float(targets.values(params[None])[0, 0])
    efficient, free, error = unbiased_weights(
        moments.jacobian_at(params), cov, gradient[0], units, covariance
    )
    tradeoff = Tradeoff(
        initial + float(efficient @ means),
        error,
        means @ free,
        efficient @ doubted / error,
        leverage_of(doubted, free, units),
        doubt.norm,
        criterion,
        float(alpha),
        covariance.n_clusters,
        moments.inflation,
    )
    with noted(cautions):
        is_baseline = reference is moments.baseline
        if specification.about.panel is None:
            subject = f"The {'baseline ' if is_baseline else ''}instruments"
            warn_if_weak(reference, subject, trusted=is_baseline)
        _warn_of_few_clusters(moments, free.shape[1])
        if doubt.scale == "correlation" and not (is_baseline or doubt.is_zero):
            worst_bias = worst_bias_along(doubted, DUAL[doubt.norm])
            warn_if_not_local(distortion(reference, reference, worst_bias)[0], moments.nobs)
        _warn_if_rejected(tradeoff, doubt)
    on_coordinates = np.column_stack([efficient, error * free])
    errors = np.sqrt(((own.net @ cov) * own.net).sum(axis=1).clip(0))
    weights = _on_written(own.weights, kept, on_coordinates)
    net = weights if own.net is own.weights else _on_written(own.net, kept, on_coordinates)
    return Weighing(
        tradeoff,
        doubt,
        name,
        initial,
        tuple(own.names),
        own.weights @ means,
        weights,
        net * errors[:, None],
        moments.nobs,
        uncertainty_of(covariance, False),
        tuple(cautions),
    )


def _read_doubt(
    specification: Specification, own: Written, bounds: Any, norm: Any, scale: Any, directions: Any
) -> tuple[Doubt, Matrix, Integers]:
    """Also B, and the written moments that get the weights."""
    norm, about = doubts.read_norm(norm), specification.about
    if directions is not None:
        refuse_unused("scale", scale is not None, "bounds on the suspect moments, not directions")
        doubted = doubts.given_directions(own, directions, bounds)
        return Doubt("directions", norm, float(bounds)), doubted, np.arange(len(own.names))
    require_blocks(about, "Without directions=, bias_aware()")
    scale = doubts.read_scale(scale, own)
    values = block_bounds(specification, bounds, scale)
    limits = doubts.by_moment(own, values, scale)
    doubt = Doubt.of(scale, norm, about.block_names, values)
    return doubt, doubts.bounded_directions(own, limits, scale), doubts.spanning(own, limits)


def _on_written(rows: Matrix, kept: Integers, weights: Matrix) -> Matrix:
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


def _warn_if_rejected(tradeoff: Tradeoff, doubt: Doubt) -> None:
    least = tradeoff.least_multiple
    if least <= 1:
        return
    if np.isfinite(least):
        remedy = f"The least that they allow is {least:.3g} times as large."
    elif doubt.is_zero:
        remedy = "Some moments are not valid: give them a positive bound."
    else:
        remedy = "No violation of the doubted moments explains that: doubt others as well."
    warn(
        f"The data reject these bounds at the {100 * tradeoff.alpha:g}% level (J = "
        f"{tradeoff.j:.1f} on {len(tradeoff.restrictions)} df), so the interval may not cover. "
        + remedy
    )
