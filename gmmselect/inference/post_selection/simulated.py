"""DiTraglia's (2016) one-step and two-step intervals, which join a fit to the simulator."""

import numpy as np

from gmmselect.arguments import sobol_generator
from gmmselect.errors import FewClustersWarning, warn
from gmmselect.fitting.fit import Fit
from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.inference.post_selection.base import IntervalMethod, Request, intervals_from
from gmmselect.inference.post_selection.error_bounds import error_bounds
from gmmselect.inference.post_selection.limit import Limit
from gmmselect.inference.post_selection.naive import estimates
from gmmselect.moments.covariance.cautions import independent_pieces, inequality
from gmmselect.moments.covariance.kinds import Covariance

#: Below this many clusters, or this many for each suspect moment, simulated coverage falls short.
FEW_CLUSTERS, CLUSTERS_PER_SUSPECT = 50, 10


def _simulated(
    fit: Fit, request: Request, delta: float | None, shortest: bool = False
) -> list[ConfidenceSet]:
    estimate, _ = estimates(fit, request.targets)
    limit = Limit.of(fit, request.targets, "A post-selection interval")
    covariance = fit.moments.covariance
    bounds = error_bounds(
        limit.form,
        limit.local,
        limit.loading,
        covariance,
        request.alpha,
        delta,
        request.draws,
        sobol_generator(request.seed),
        shortest,
    )
    _warn_of_few_clusters(covariance, limit.local.used.shape[1])
    return intervals_from(estimate[:, None] - bounds[:, ::-1] / np.sqrt(fit.moments.nobs))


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
SHORTEST_ONE_STEP = IntervalMethod(
    "Shortest one-step", lambda fit, asked: _simulated(fit, asked, None, shortest=True)
)
