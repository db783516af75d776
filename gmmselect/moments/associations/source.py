"""Two samples of associations as the source of a model's moments."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import compress
from typing import Any, NoReturn

from gmmselect.arguments import refuse_unused
from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.errors import IdentificationError, NotAvailableError, listed, one_of
from gmmselect.moments.associations.description import AssociationDescription
from gmmselect.moments.associations.design import Associations
from gmmselect.moments.associations.moments import AssociationMoments
from gmmselect.moments.covariance.kinds import GIVEN, Covariance
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.rank import unidentified
from gmmselect.moments.source import Source, refuse_solver

ESTIMATORS = ("cue", "ivw")
_NEEDS_ROWS = "rows, and associations come with their own standard errors"


class AssociationSource(Source):
    """Each instrument's estimated associations with the exposures and with the outcome."""

    default_cov_type = "HC0"
    default_gmm_estimator = "cue"

    def __init__(self, data: Associations) -> None:
        self.data = data

    @property
    def sample(self) -> NoReturn:
        raise NotAvailableError(f"This needs {_NEEDS_ROWS}. With rows, use from_formula().")

    def describe(self) -> AssociationDescription:
        data, fields = self.data, self.data.described()
        return AssociationDescription(
            data.outcome_name, nobs=data.nobs, has_rows=False, can_resample=False, **fields
        )

    def check(self) -> None:
        data = self.data
        if len(AssociationMoments(data, Covariance(GIVEN, data.nobs), "ivw", False).full):
            return
        flat = unidentified(data.exposure / data.outcome_se[:, None])
        raise IdentificationError(
            f"The instruments do not identify the effect of "
            f"{listed(compress(data.param_names, flat))}: the associations are all zero, or "
            "repeat those of other exposures. Drop an exposure, or add instruments."
        )

    def estimation(
        self, estimator: str | None, linear_default: str, center: bool, **solver: Any
    ) -> Estimation:
        name = self.default_gmm_estimator if estimator is None else estimator
        name = one_of("estimator for associations", name, ESTIMATORS)
        refuse_solver(solver)
        refuse_unused("center", not center, _NEEDS_ROWS)
        return Estimation(name, overdispersion=True)

    def covariance(
        self, cov_type: str, cov_kwds: Mapping[str, Any] | None, two_step: bool
    ) -> tuple[Covariance, dict[str, Mask]]:
        refuse_unused("cov_type", str(cov_type).upper() != "HC0", _NEEDS_ROWS)
        refuse_unused("cov_kwds", bool(cov_kwds), _NEEDS_ROWS)
        return Covariance(GIVEN, self.data.nobs), {}

    def moments(self, covariance: Covariance, estimation: Estimation) -> AssociationMoments:
        name, overdispersion = estimation.estimator, estimation.overdispersion
        return AssociationMoments(self.data, covariance, name, overdispersion)

    def moment_rows(self, params: Vector) -> NoReturn:
        raise NotAvailableError(f"momcond needs {_NEEDS_ROWS}. See instrument_table().")

    def mean_jacobian(self, params: Vector) -> Matrix:
        return -self.data.exposure
