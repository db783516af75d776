"""Moments from a user's function: candidates are fitted one by one, from warm starts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.errors import IdentificationError, listed, warn
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.covariance.two_way import sandwich
from gmmselect.moments.function.derivatives import Derivatives
from gmmselect.moments.function.design import MomentFunction
from gmmselect.moments.function.estimators import ESTIMATORS
from gmmselect.moments.function.subset_problem import (
    Solution,
    SolverSettings,
    SubsetProblem,
    Unidentified,
    Unsettled,
)
from gmmselect.moments.interface import Fits, LocalModel, NotFinite
from gmmselect.moments.j_statistic import j_pvalue
from gmmselect.moments.named_moments import NamedMoments
from gmmselect.moments.weighting import Singular

#: A warm start is the nearest of this many latest solutions.
_RECENT = 256
#: The p-value of J above which a fit is taken to be at the global minimum.
PLAUSIBLE = 0.01
#: How a search fails.
FAILURES = (Unidentified, Unsettled, NotFinite, np.linalg.LinAlgError)


@dataclass(frozen=True, eq=False)
class _Candidate:
    """One candidate, with its loading on all moments. A failed one is NaN but for `params`."""

    params: Vector
    loading: Matrix
    variance: Matrix
    reported_variance: Matrix
    j: float
    converged: bool
    no_j: Singular | None = None
    solution: Solution | None = None


class FunctionMoments(NamedMoments):
    """The moments E[g(θ)] = 0. Each set of columns is solved once, and remembered."""

    is_linear = False

    def __init__(
        self,
        function: MomentFunction,
        covariance: Covariance,
        estimator: str,
        center: bool,
        settings: SolverSettings,
        derivatives: Derivatives | None = None,
    ) -> None:
        super().__init__(function)
        self._fingerprint = function.fingerprint()
        self.function, self.covariance, self.settings = function, covariance, settings
        self.estimator, self.center = estimator, center
        self.derivatives = derivatives or Derivatives(function)
        self._known: dict[bytes, _Candidate | None] = {}
        self._starts: list[tuple[Mask, Vector]] = []
        self._checked = False

    @property
    def chunk_size(self) -> int:
        return 1

    def fit(self, membership: Mask) -> FunctionFits:
        columns = self.function.columns_of(membership)
        # The baseline comes first, so that the trusted fit is the one from the user's own start.
        for own in [self.function.is_baseline, *columns]:
            if own.tobytes() not in self._known:
                self._known[own.tobytes()] = self._solve(own)
        fits = [self._known[own.tobytes()] for own in columns]
        return FunctionFits(self, membership, columns, fits)

    def _solve(self, has: Mask) -> _Candidate | None:
        function, size = self.function, len(self.param_names)
        if has.sum() < size:
            return None
        found, flat = self._best_solution(has)
        if not self._checked:
            self.derivatives.check_given(function.start if found is None else found.params)
            self._checked = True
        loading = np.zeros((size, len(has)))
        if found is None:
            unknown = np.full((size, size), np.nan)
            return (
                None
                if flat
                else _Candidate(function.start, loading * np.nan, unknown, unknown, np.nan, False)
            )
        self._warn_if_on_a_bound(found.params)
        loading[:, has] = own = found.loading
        outer = own if found.corrected_loading is None else found.corrected_loading
        reported = self.inflation * sandwich(outer, found.reported_omegas)
        return _Candidate(
            found.params,
            loading,
            own @ found.omega @ own.T,
            reported,
            found.j,
            True,
            found.no_j,
            found,
        )

    def _best_solution(self, has: Mask) -> tuple[Solution | None, bool]:
        """The solution, and whether a failure means that the moments do not identify anything.

        A warm start can lead to a worse local minimum, or to another root. So only fits that J
        accepts serve as starts, and a warm result stands alone only if J accepts it too.
        """
        df, start = int(has.sum()) - len(self.param_names), self.function.start
        nearest = sorted(self._starts[-_RECENT:], key=lambda known: (known[0] != has).sum())[:1]
        problem, best, flat = self._problem(has), None, False
        for params in [*(known for _, known in nearest if df), start]:
            try:
                found = ESTIMATORS[self.estimator].solve(problem, params)
            except FAILURES as error:
                self.failure = self._why_failed(error) or self.failure
                flat = isinstance(error, Unidentified) and problem.is_flat_at(start)
                continue
            if best is None or found.j < best.j * (1 - 1e-6):
                best = found
            if not df or j_pvalue(best.j, df) > PLAUSIBLE:
                self._starts.append((has, best.params))
                break
        return best, flat

    def _why_failed(self, error: Exception) -> str:
        return str(error) if isinstance(error, NotFinite) else ""

    def require_identified(self) -> None:
        """The full set must identify the parameters, at the start or at its estimate."""
        problem = self._problem(np.ones(len(self.function.names), dtype=bool))
        if problem.is_flat_at(self.function.start) and not len(self.full):
            raise IdentificationError(self._why_unidentified())

    def _why_unidentified(self) -> str:
        return (
            f"The moments do not identify {listed(self.param_names)}: their "
            "derivative lacks full rank. Check that each parameter enters the function, and on "
            "its own. Moments with jumps, as for quantiles, must be smoothed."
        )

    def _problem(self, has: Mask) -> SubsetProblem:
        return SubsetProblem(
            self.function,
            self.derivatives,
            np.flatnonzero(has),
            self.covariance,
            self.center,
            self.settings,
        )

    def _warn_if_on_a_bound(self, params: Vector) -> None:
        bound = (params <= self.function.lower) | (params >= self.function.upper)
        if bound.any():
            warn(
                f"An estimate of {listed(np.array(self.param_names)[bound])} lies on its bound, "
                "where standard errors, J and the criteria do not have their usual meaning."
            )

    @cached_property
    def slopes(self) -> Matrix:
        """The derivative of every moment at the baseline's estimate."""
        return self.jacobian_at(self.baseline.params[0])

    def local(self, gradient: Matrix) -> LocalModel:
        self.require_same_data()
        fits = self.baseline if self.covariance.homoskedastic else self.full
        return self.local_at(self.covariance_at(fits.params[0]), self.slopes)

    def mean_at(self, params: Vector) -> Vector:
        return self.derivatives.mean(params)

    def jacobian_at(self, params: Vector) -> Matrix:
        return self.derivatives(params)

    def covariance_at(self, params: Vector, center: bool = True) -> Matrix:
        return self.derivatives.omega(params, self.covariance, center)

    def rows_at(self, params: Vector) -> Matrix:
        return self.function(params)

    def contributions_at(self, params: Vector) -> Stack:
        return np.concatenate([self.function(params)[None], self.derivatives.by_row(params)])

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        return self.function.lower, self.function.upper

    def require_same_data(self) -> None:
        self.function.require_same_data(self._fingerprint)

    def variance_at(self, params: Vector, loading: Matrix) -> Matrix:
        ways = self.derivatives.reported_omegas(params, self.covariance, self.center)
        return self.inflation * sandwich(loading, ways)

    def _take(self, rows: Integers, covariance: Covariance) -> FunctionMoments:
        self.require_same_data()
        function = self.function.take(rows)
        return FunctionMoments(function, covariance, self.estimator, self.center, self.settings)


class FunctionFits(Fits):
    """Candidates of a moment function."""

    moments: FunctionMoments

    def __init__(
        self,
        moments: FunctionMoments,
        membership: Mask,
        columns: Mask,
        fits: list[_Candidate | None],
    ) -> None:
        self.moments, self._fits = moments, [fit for fit in fits if fit is not None]
        self.identified = np.array([fit is not None for fit in fits], dtype=bool)
        self.membership, self._columns = membership[self.identified], columns[self.identified]
        self.n_moments = self._columns.sum(axis=1)

    def _stacked(self, name: str) -> Stack:
        return np.array([getattr(fit, name) for fit in self._fits])

    @property
    def converged(self) -> Mask:
        return self._stacked("converged")

    @cached_property
    def j(self) -> Vector:
        """NaN for a candidate that did not converge, even if it is just identified."""
        return self._objective()

    def _objective(self) -> Vector:
        for fit in self._fits:
            if fit.no_j is not None:
                raise fit.no_j
        return self._stacked("j")

    def combine(self, gradient: Matrix) -> Matrix:
        return np.where(self.converged[:, None], self._stacked("params") @ gradient.T, np.nan)

    def loading(self, gradient: Matrix) -> Stack:
        return gradient @ self._stacked("loading")

    def reported_loading(self, gradient: Matrix) -> Stack:
        loading = self._stacked("loading")
        for own, has, fit in zip(loading, self._columns, self._fits, strict=True):
            if fit.solution is not None and fit.solution.corrected_loading is not None:
                own[:, has] = fit.solution.corrected_loading
        return gradient @ loading

    @property
    def weighted_at(self) -> Matrix:
        params = self.params.copy()
        for row, fit in zip(params, self._fits, strict=True):
            if fit.solution is not None and fit.solution.weighted_at is not None:
                row[:] = fit.solution.weighted_at
        return params

    def variance(self, gradient: Matrix, reported: bool = False) -> Stack:
        return (
            gradient @ self._stacked("reported_variance" if reported else "variance") @ gradient.T
        )

    def j_forms(self, local: LocalModel) -> Stack:
        return self.moments.j_forms(self._columns, local.omega, self.moments.slopes.T)
