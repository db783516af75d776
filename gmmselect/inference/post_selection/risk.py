"""The limit RMSE of a fit's rule as the bias grows along its estimate (DiTraglia 2016, §4.2)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from gmmselect.arguments import sobol_generator
from gmmselect.arrays import Vector
from gmmselect.errors import GmmSelectError, listed
from gmmselect.fitting.fit import Fit
from gmmselect.inference.post_selection.base import Request
from gmmselect.inference.post_selection.error_bounds import simulating
from gmmselect.inference.post_selection.simulated import LimitDistribution
from gmmselect.moments.interface import Fits
from gmmselect.moments.local_asymptotics import tau_root

_POINTS = 61


@dataclass(frozen=True, eq=False)
class Risk:
    """RMSEs in the target's units at each `bias`: a multiple of τ̂, in its standard errors."""

    bias: Vector
    rule: Vector
    baseline: Vector
    full: Vector
    #: Where τ̂ lies, and how far its confidence region reaches on either side.
    estimate: float
    radius: float


def limit_risk(fit: Fit, request: Request) -> Risk:
    """The rule's curve is simulated, and the other two are exact."""
    if len(request.targets.names) > 1:
        raise GmmSelectError(
            f"plot_risk() draws one target at a time. Pass one of {listed(request.targets.names)} "
            "as target=."
        )
    limit, moments = LimitDistribution.of(fit, request.targets, "plot_risk()"), fit.moments
    local = limit.local
    if not local.used.size:
        raise GmmSelectError("No candidate has a suspect moment, so there is no bias to vary.")
    root = tau_root(local, moments.covariance)
    standardised = np.linalg.solve(root, local.used.T @ local.tau)
    size = float(np.linalg.norm(standardised))
    direction = local.used @ root @ (standardised / size if size else np.eye(len(root))[0])
    radius = float(np.sqrt(special.chdtri(len(root), request.alpha)))
    bias = np.linspace(min(size - radius, 0) - 0.5, max(size + radius + 0.5, 6), _POINTS)
    taus = np.outer(bias, direction)

    def exact(fits: Fits) -> Vector:
        loading = local.loading(fits, limit.gradient)[0, 0]
        variance = loading @ local.omega @ loading
        return np.sqrt((variance + (taus @ loading[local.suspect]) ** 2) / moments.nobs)

    rng = sobol_generator(request.seed)
    with simulating(limit.form, local, limit.loading, request.draws, rng) as (simulator,):
        squares = [np.mean(simulator.errors(simulator.draws, tau[None]) ** 2) for tau in taus]
    rule = np.sqrt(np.array(squares) / moments.nobs)
    full = exact(moments.fit_one(moments.used_blocks))
    return Risk(bias, rule, exact(moments.baseline), full, size, radius)
