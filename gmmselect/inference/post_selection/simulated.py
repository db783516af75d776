"""DiTraglia's (2016) one-step and two-step intervals, which join a fit to the simulator."""

import numpy as np

from gmmselect.arguments import sobol_generator
from gmmselect.candidates.averages import loadings
from gmmselect.errors import FewClustersWarning, warn
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.requirements import require_baseline
from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.inference.post_selection.base import IntervalMethod, Request, intervals_from
from gmmselect.inference.post_selection.error_bounds import error_bounds
from gmmselect.inference.post_selection.naive import baseline_gradient, estimates
from gmmselect.moments.covariance import Covariance
from gmmselect.moments.few_clusters import independent_pieces, inequality
from gmmselect.moments.local_covariance import for_simulation

#: Below this many clusters, or this many for each suspect moment, simulated coverage falls short.
FEW_CLUSTERS, CLUSTERS_PER_SUSPECT = 50, 10


def _simulated(fit: Fit, request: Request, delta: float | None) -> list[ConfidenceSet]:
    procedure, decision = fit.procedure, fit.decision
    estimate, _ = estimates(fit, request.targets)
    procedure.require_limit_form()
    moments = fit.moments
    require_baseline(fit.about, moments, "A post-selection interval")
    gradient = baseline_gradient(fit, request.targets)
    local = moments.local(np.vstack([gradient, procedure.focus(moments, decision)]))
    drawn = for_simulation(local, moments)
    bounds = error_bounds(
        procedure.limit_form(moments, decision, local if procedure.focused else drawn),
        drawn,
        loadings(moments, decision.scan, gradient, local),
        moments.covariance,
        request.alpha,
        delta,
        request.draws,
        sobol_generator(request.seed),
    )
    _warn_of_few_clusters(moments.covariance, local.used.shape[1])
    return intervals_from(estimate[:, None] - bounds[:, ::-1] / np.sqrt(moments.nobs))


def _warn_of_few_clusters(covariance: Covariance, n_suspect: int) -> None:
    enough = max(FEW_CLUSTERS, CLUSTERS_PER_SUSPECT * n_suspect)
    if covariance.effective_clusters < enough:
        warn(
            f"With {independent_pieces(covariance)}, this interval may cover less often than its "
            f"level says: it treats the estimated covariance as known, which takes about {enough}. "
            "Compare it with the baseline's own interval, with use_t=True."
            + inequality(covariance),
            FewClustersWarning,
        )


ONE_STEP = IntervalMethod(
    "One-step", lambda fit, asked: _simulated(fit, asked, None), in_table=True
)
TWO_STEP = IntervalMethod(
    "Two-step", lambda fit, asked: _simulated(fit, asked, asked.delta), in_table=True
)
