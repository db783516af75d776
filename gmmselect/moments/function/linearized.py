"""A moment function that is fitted once, and from there treated as a summary."""

from __future__ import annotations

from functools import partial

import numpy as np

from gmmselect.arrays import Integers, Mask, Stack, Vector
from gmmselect.errors import ConvergenceError, GmmSelectError, listed
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.function.estimators import ESTIMATORS
from gmmselect.moments.function.moments import FunctionMoments
from gmmselect.moments.interface import Moments, RowSlopes
from gmmselect.moments.summary_statistics.design import MomentSummary
from gmmselect.moments.summary_statistics.moments import SummaryFits, SummaryMoments


class LinearizedMoments(SummaryMoments):
    """The moments' tangent and Ω at the baseline's estimate, or the full set's if there is none.

    Each candidate is one Gauss-Newton step from there, which is as good as its own minimum while
    the moments' bias is local.
    """

    def __init__(self, exact: FunctionMoments) -> None:
        function, covariance, derivatives = exact.function, exact.covariance, exact.derivatives
        first = exact.baseline if len(exact.baseline) else exact.full
        if not (len(first) and first.converged[0]):
            name = "baseline" if len(exact.baseline) else "full set"
            raise ConvergenceError(
                f"estimator='linearized' starts from the fit of the {name}, which did not "
                f"converge. {exact.failure} Try other start_params, bounds or maxiter."
            )
        params = first.params[0]
        omega = partial(derivatives.omega, params, covariance)
        summary = MomentSummary(
            exact.mean_at(params),
            exact.jacobian_at(params),
            omega(True),
            function.nobs,
            params,
            function.param_names,
            function.names,
            function.blocks,
        )
        super().__init__(summary, covariance, exact.estimator)
        self._exact, self.center = exact, exact.center
        if not self.center:
            self.omega = omega(False)
        if derivatives.reports_otherwise(covariance):
            self.reported_omegas = derivatives.reported_omegas(params, covariance, self.center)
        self._is_bounded = bool(np.isfinite(exact.bounds).any())

    def fit(self, membership: Mask) -> SummaryFits:
        fits = super().fit(membership)
        if self._is_bounded and len(fits):
            lower, upper = self._exact.bounds
            outside = ((fits.params < lower) | (fits.params > upper)).any(axis=0)
            if outside.any():
                raise GmmSelectError(
                    f"Some linearized estimates of {listed(np.array(self.param_names)[outside])} "
                    "lie outside the bounds, which a tangent cannot impose. Use "
                    "estimator='iterated'."
                )
        return fits

    def contributions_at(self, params: Vector) -> Stack:
        """Each row's own tangent. Its slopes vary, which is what shows weak identification."""
        rows = self._exact.contributions_at(self.summary.params)
        moved = rows[0] + np.tensordot(params - self.summary.params, rows[1:], 1)
        return np.concatenate([moved[None], rows[1:]])

    def slopes_at(self, params: Vector) -> RowSlopes | None:
        return self._exact.slopes_at(self.summary.params)

    def unrestricted(self, blocks: Mask) -> tuple[Moments, Mask]:
        """Robust tests get the function itself: a tangent would hide weak identification."""
        self._exact.listed = self.listed
        return self._exact, blocks

    def _take(self, rows: Integers, covariance: Covariance) -> LinearizedMoments:
        part = self._exact.take(rows, covariance)
        assert isinstance(part, FunctionMoments)
        tangent = LinearizedMoments(part)
        # A resample's estimates must be free to vary as the tangent says.
        tangent._is_bounded = False
        return tangent


def as_estimated(moments: FunctionMoments) -> Moments:
    """`moments`, or their tangent if the estimator linearizes. They must identify the model."""
    moments.require_identified()
    return LinearizedMoments(moments) if ESTIMATORS[moments.estimator].linearizes else moments
