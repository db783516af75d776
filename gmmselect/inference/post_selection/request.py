"""Join a fit to the interval simulator."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arguments import generator, probability, whole_number
from gmmselect.arrays import Matrix, Vector
from gmmselect.candidates.averages import loadings, own_estimate, target_gradient, target_values
from gmmselect.design.targets import TargetLike, Targets
from gmmselect.errors import FewClustersWarning, GmmSelectError, one_of, warn
from gmmselect.fitting.requirements import require_baseline
from gmmselect.inference.conventional import delta_errors
from gmmselect.inference.post_selection.error_bounds import error_bounds
from gmmselect.moments.covariance import repaired
from gmmselect.moments.local_covariance import for_simulation
from gmmselect.procedures.fmsc import FMSCProcedure
from gmmselect.results.choice import Choice

METHODS = ("two-step", "one-step", "naive")
#: Below this many clusters, or this many for each suspect moment, simulated coverage falls short.
FEW_CLUSTERS, CLUSTERS_PER_SUSPECT = 50, 10


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of an interval, checked."""

    targets: Targets
    alpha: float
    delta: float
    draws: int
    seed: Any


def read_request(
    results: Choice,
    target: TargetLike | None,
    alpha: float,
    delta: float | None,
    draws: int,
    seed: Any,
) -> Request:
    """Check the arguments that every kind of interval takes."""
    alpha = probability("alpha", alpha)
    delta = alpha / 4 if delta is None else probability("delta", delta)
    if delta >= alpha:
        raise GmmSelectError(
            f"delta ({delta:g}) must be below alpha ({alpha:g}): alpha is the whole error rate, "
            "and delta is the part of it that goes to the region for the bias. Try delta=alpha/4."
        )
    generator(seed)
    targets = results._procedure.targets if target is None else results.model._targets(target)
    return Request(targets, alpha, delta, whole_number("draws", draws, 1), seed)


def conf_int(
    results: Choice,
    alpha: float,
    method: str,
    target: TargetLike | None,
    delta: float | None,
    draws: int,
    seed: Any,
) -> pd.DataFrame:
    """`Results.post_selection_conf_int`."""
    method = one_of("method", method, METHODS)
    request = read_request(results, target, alpha, delta, draws, seed)
    index = pd.Index(request.targets.names, name="target")
    return pd.DataFrame(limits(results, request, method), index, ["lower", "upper"])


def every_interval(results: Choice, request: Request) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Lower and upper limits, by method and target, with the baseline's own."""
    found = {method.capitalize(): limits(results, request, method) for method in METHODS[::-1]}
    baseline = results._moments.baseline
    gradient = _gradient(results, request.targets)
    cov = repaired(own_estimate(baseline)[1], results._moments.covariance)
    scan = results._outcome.scan
    known = scan["estimate"][~scan.membership.any(axis=1)]
    is_known = len(known) and request.targets is results._procedure.targets
    estimate = known[0] if is_known else target_values(request.targets, baseline)[0]
    found["Baseline"] = _conventional(results, estimate, delta_errors(gradient, cov), request.alpha)
    index, ends = pd.Index(found, name="Method"), np.array(list(found.values()))
    names = list(request.targets.names)
    return pd.DataFrame(ends[..., 0], index, names), pd.DataFrame(ends[..., 1], index, names)


def limits(results: Choice, request: Request, method: str) -> Matrix:
    """Targets × (lower, upper)."""
    procedure, outcome = results._procedure, results._outcome
    own = request.targets is procedure.targets
    estimate, std_error = results._target if own else results._target_at(request.targets)
    if method == "naive":
        return _conventional(results, estimate, std_error, request.alpha)

    procedure.require_limit_form()
    moments = results._moments
    require_baseline(results._about, moments, "A post-selection interval")
    gradient = _gradient(results, request.targets)
    local = moments.local(np.vstack([gradient, procedure.focus(moments, outcome)]))
    drawn = for_simulation(local, moments)
    bounds = error_bounds(
        # FMSC keeps the estimates that it ran with; J is standardised by the draws' own Ω.
        procedure.limit_form(
            moments, outcome, local if isinstance(procedure, FMSCProcedure) else drawn
        ),
        drawn,
        loadings(moments, outcome.scan, gradient, local),
        moments.covariance,
        request.alpha,
        request.delta if method == "two-step" else None,
        request.draws,
        generator(request.seed),
    )
    _warn_of_few_clusters(moments.covariance.n_clusters, local.used.shape[1])
    return estimate[:, None] - bounds[:, ::-1] / np.sqrt(results.nobs)


def _gradient(results: Choice, targets: Targets) -> Matrix:
    """At the baseline's estimate. FMSC kept its own, which outlives the user's function."""
    if targets is results._procedure.targets and "gradient" in results._outcome.details:
        return results._outcome.details["gradient"]
    return target_gradient(targets, results._moments.baseline)


def _conventional(results: Choice, estimate: Vector, std_error: Vector, alpha: float) -> Matrix:
    return estimate[:, None] + np.outer(results._critical(alpha) * std_error, [-1, 1])


def _warn_of_few_clusters(clusters: int | None, n_suspect: int) -> None:
    enough = max(FEW_CLUSTERS, CLUSTERS_PER_SUSPECT * n_suspect)
    if clusters is not None and clusters < enough:
        warn(
            f"With {clusters} clusters, this interval may cover less often than its level says: it "
            f"treats the estimated covariance as known, which takes about {enough} clusters here. "
            "Compare it with the baseline's own interval, with use_t=True.",
            FewClustersWarning,
        )
