"""DiTraglia's (2016, §4.3) one-step and two-step intervals for a fit, by simulating its limit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arguments import sobol_generator
from gmmselect.arrays import Matrix, Stack
from gmmselect.candidates.averages import loadings
from gmmselect.design.targets import Targets
from gmmselect.errors import FewClustersWarning, warn
from gmmselect.fitting.checks.requirements import require_baseline
from gmmselect.fitting.fit import Fit
from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.inference.post_selection.base import IntervalMethod, Request, intervals_from
from gmmselect.inference.post_selection.error_bounds import error_bounds
from gmmselect.inference.post_selection.naive import baseline_gradient, estimates
from gmmselect.methods.limit_form import LimitForm
from gmmselect.moments.covariance.cautions import independent_pieces, inequality
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.interface import LocalModel
from gmmselect.moments.local_asymptotics import for_simulation


@dataclass(frozen=True, eq=False)
class LimitDistribution:
    """The ingredients of the limit Λ(τ) = Σφ·K(M + τ) (DiTraglia 2016, Corollary 4.2).

    `form` gives the rule's weights φ, `local` the distribution of M, and `loading` each candidate's
    K for the targets' `gradient`.
    """

    form: LimitForm
    local: LocalModel
    gradient: Matrix
    loading: Stack

    @classmethod
    def of(cls, fit: Fit, targets: Targets, need: str) -> LimitDistribution:
        """Refuses a rule with no limit form, and an unfit baseline. `need` names the caller."""
        procedure, decision = fit.procedure, fit.decision
        fit.require_limit_form()
        moments = fit.moments
        require_baseline(fit.about, moments, need)
        gradient = baseline_gradient(fit, targets)
        local = procedure.local(moments, np.vstack([gradient, procedure.focus(moments, decision)]))
        drawn = for_simulation(local, moments)
        form = procedure.limit_form(moments, decision, local if procedure.focused else drawn)
        return cls(form, drawn, gradient, loadings(moments, decision.scan, gradient, local))


#: Below this many clusters, or this many for each suspect moment, simulated coverage falls short.
FEW_CLUSTERS, CLUSTERS_PER_SUSPECT = 50, 10


def _simulated(
    fit: Fit, request: Request, delta: float | None, shortest: bool = False
) -> list[ConfidenceSet]:
    estimate, _ = estimates(fit, request.targets)
    limit = LimitDistribution.of(fit, request.targets, "A post-selection interval")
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
    "One-step", lambda fit, request: _simulated(fit, request, None), in_table=True
)
TWO_STEP = IntervalMethod(
    "Two-step", lambda fit, request: _simulated(fit, request, request.delta), in_table=True
)
SHORTEST_ONE_STEP = IntervalMethod(
    "Shortest one-step", lambda fit, request: _simulated(fit, request, None, shortest=True)
)
