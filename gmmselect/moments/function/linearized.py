"""A moment function that is fitted once, and from there treated as a summary."""

from __future__ import annotations

import numpy as np

from gmmselect.arrays import Integers, Mask, Stack, Vector
from gmmselect.errors import ConvergenceError, GmmSelectError, listed
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.function.moments import FunctionMoments
from gmmselect.moments.function.subset_problem import omega_of
from gmmselect.moments.interface import Moments
from gmmselect.moments.summary_statistics.design import MomentSummary
from gmmselect.moments.summary_statistics.moments import SummaryFits, SummaryMoments


class LinearizedMoments(SummaryMoments):
    """The moments' tangent and Ω at the baseline's estimate, or the full set's if there is none.

    Each candidate is one Gauss-Newton step from there, which is as good as its own minimum while
    the moments' bias is local.
    """

    def __init__(self, exact: FunctionMoments) -> None:
        function, covariance = exact.function, exact.covariance
        first = exact.baseline if len(exact.baseline) else exact.full
        if not (len(first) and first.converged[0]):
            name = "baseline" if len(exact.baseline) else "full set"
            raise ConvergenceError(
                f"estimator='linearized' starts from the fit of the {name}, which did not "
                f"converge. {exact.failure} Try other start_params, bounds or maxiter."
            )
        params = first.params[0]
        values = function(params)
        summary = MomentSummary(
            values.mean(axis=0),
            exact.jacobian_at(params),
            omega_of(values, covariance, True),
            function.nobs,
            params,
            function.param_names,
            function.names,
            function.blocks,
        )
        super().__init__(summary, covariance, exact.estimator)
        self._exact, self.center = exact, exact.center
        if not self.center:
            self.omega = self.reported_omega = omega_of(values, covariance, False)
        if len(covariance.clusters) > 1:
            self.reported_omega = omega_of(values, covariance, self.center, reported=True)
        # A resample's estimates must be free to vary as the tangent says.
        self._is_bounded = function.rows is None and bool(np.isfinite(exact.bounds).any())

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

    def unrestricted(self, blocks: Mask) -> tuple[Moments, Mask]:
        """Robust tests get the function itself: a tangent would hide weak identification."""
        self._exact.listed = self.listed
        return self._exact, blocks

    def _take(self, rows: Integers, covariance: Covariance) -> LinearizedMoments:
        part = self._exact.take(rows, covariance)
        assert isinstance(part, FunctionMoments)
        return LinearizedMoments(part)
