"""Another program's output as the source of a model's moments."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from gmmselect.arguments import refuse_unused
from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.errors import NotAvailableError, one_of
from gmmselect.moments.covariance.kinds import GIVEN, Covariance
from gmmselect.moments.description import Description
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.function.estimators import ESTIMATORS
from gmmselect.moments.named_moments import weight_matrix
from gmmselect.moments.source import Source
from gmmselect.moments.summary_statistics.design import MomentSummary
from gmmselect.moments.summary_statistics.moments import SummaryMoments

_NEEDS_ROWS = "rows, and a summary's cov is used as it is given"


def _no_rows(need: str) -> NotAvailableError:
    return NotAvailableError(
        f"{need} needs the moments of each row, and a summary has only their means. Use "
        "from_moments()."
    )


class SummarySource(Source):
    """Mean moments, their derivative and their covariance, at one value of the parameters."""

    default_cov_type = "HC0"

    def __init__(self, summary: MomentSummary) -> None:
        self.summary = summary

    @property
    def sample(self) -> NoReturn:
        raise _no_rows("This")

    def describe(self) -> Description:
        nobs, fields = self.summary.nobs, self.summary.described()
        return Description("Summary", nobs=nobs, has_rows=False, can_resample=False, **fields)

    def estimation(
        self, estimator: str | None, linear_default: str, center: bool, **solver: Any
    ) -> Estimation:
        name = "linearized" if estimator is None else estimator
        name = one_of("estimator for a summary", name, list(ESTIMATORS))
        if name == "cue":
            raise _no_rows("estimator='cue', whose weight moves with the parameters,")
        for option in ("maxiter", "tol"):
            refuse_unused(option, solver.get(option) is not None, "a model from from_moments()")
        refuse_unused("center", not center, _NEEDS_ROWS)
        given, names = solver.get("start_weights"), self.summary.names
        if name != "one-step":
            # With one Ω, two steps and any more give the same estimate.
            refuse_unused("start_weights", given is not None, "estimator='one-step'")
            return Estimation("linearized")
        weights = np.eye(len(names)) if given is None else weight_matrix(given, names)
        return Estimation(name, start_weights=weights)

    def covariance(
        self, cov_type: str, cov_kwds: Mapping[str, Any] | None, two_step: bool
    ) -> tuple[Covariance, dict[str, Mask]]:
        refuse_unused("cov_type", str(cov_type).upper() != "HC0", _NEEDS_ROWS)
        refuse_unused("cov_kwds", bool(cov_kwds), _NEEDS_ROWS)
        return Covariance(GIVEN, self.summary.nobs), {}

    def moments(self, covariance: Covariance, estimation: Estimation) -> SummaryMoments:
        name, weights = estimation.estimator, estimation.start_weights
        return SummaryMoments(self.summary, covariance, name, weights)

    def moment_rows(self, params: Vector) -> NoReturn:
        raise _no_rows("momcond")

    def mean_jacobian(self, params: Vector) -> Matrix:
        return self.summary.jacobian.copy()
