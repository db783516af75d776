"""A moment function as the source of a model's moments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from gmmselect.arguments import non_negative, whole_number
from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.design.sample import Sample
from gmmselect.errors import GmmSelectError, one_of
from gmmselect.moments.covariance.kinds import Covariance, Scores
from gmmselect.moments.description import Description
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.function.derivatives import Derivatives
from gmmselect.moments.function.design import MomentFunction
from gmmselect.moments.function.estimators import ESTIMATORS
from gmmselect.moments.function.linearized import as_estimated
from gmmselect.moments.function.moments import FunctionMoments
from gmmselect.moments.function.subset_problem import SolverSettings
from gmmselect.moments.interface import Moments
from gmmselect.moments.named_moments import weight_matrix
from gmmselect.moments.source import Source


@dataclass(frozen=True, eq=False)
class SimulatedCovariance(Covariance):
    """The rows' covariance, times 1 + 1/S for the noise of S `simulations` (McFadden 1989)."""

    simulations: float = float("inf")

    @classmethod
    def of(cls, covariance: Covariance, simulations: float) -> SimulatedCovariance:
        own = {field.name: getattr(covariance, field.name) for field in fields(Covariance)}
        return cls(**own, simulations=simulations)

    def meat(self, scores: Scores, width: int, reported: bool = False) -> Matrix:
        return (1 + 1 / self.simulations) * super().meat(scores, width, reported)

    def smoothed(self, series: Matrix) -> Matrix:
        return (1 + 1 / self.simulations) * super().smoothed(series)


def searching(
    estimator: str | None, center: bool, solver: Mapping[str, Any], moments: Sequence[str]
) -> Estimation:
    """Check the estimator and the `solver`'s options, for moments that need a search."""
    start_weights, maxiter, tol = map(solver.get, ("start_weights", "maxiter", "tol"))
    estimator = "iterated" if estimator is None else estimator
    if start_weights is not None:
        start_weights = weight_matrix(start_weights, moments)
    return Estimation(
        one_of("estimator for a moment function", estimator, list(ESTIMATORS)),
        center,
        start_weights=start_weights,
        maxiter=Estimation.maxiter if maxiter is None else whole_number("maxiter", maxiter, 1),
        tol=Estimation.tol if tol is None else non_negative("tol", tol),
    )


class FunctionSource(Source):
    """The user's function, called again whenever a fit needs it."""

    storable = False

    def __init__(self, function: MomentFunction, simulations: float | None = None) -> None:
        self.function, self.simulations = function, simulations

    @property
    def sample(self) -> Sample:
        return self.function.sample

    def describe(self) -> Description:
        function = self.function
        return Description(
            outcome="Moment function",
            nobs=function.nobs,
            n_missing=function.sample.n_missing,
            missing_in=function.sample.missing_in,
            simulations=self.simulations,
            **function.described(),
        )

    def estimation(
        self, estimator: str | None, linear_default: str, center: bool, **solver: Any
    ) -> Estimation:
        return searching(estimator, center, solver, self.function.names)

    def without(self, gaps: dict[str, Mask]) -> FunctionSource:
        kept, sample = self.sample.without(gaps)
        return FunctionSource(replace(self.function.take(kept), sample=sample), self.simulations)

    def moments(self, covariance: Covariance, estimation: Estimation) -> Moments:
        if covariance.homoskedastic:
            raise GmmSelectError(
                "cov_type='nonrobust' has no meaning for a moment function, whose moments do not "
                "split into instruments and an error. Use 'HC0', the default."
            )
        if self.simulations is not None:
            covariance = SimulatedCovariance.of(covariance, self.simulations)
        settings = SolverSettings(estimation.start_weights, estimation.maxiter, estimation.tol)
        moments = FunctionMoments(
            self.function, covariance, estimation.estimator, estimation.center, settings
        )
        return as_estimated(moments)

    def moment_rows(self, params: Vector) -> Matrix:
        return self.function(params)

    def mean_jacobian(self, params: Vector) -> Matrix:
        derivatives = Derivatives(self.function)
        derivatives.calibrate(params)
        return derivatives(params)
