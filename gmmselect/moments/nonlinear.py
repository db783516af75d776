"""Moments from a user's function: candidates are fitted one by one, from warm starts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.design.moment_function import MomentFunction, NotFinite
from gmmselect.errors import listed, warn
from gmmselect.moments.covariance import Covariance
from gmmselect.moments.derivatives import Derivatives
from gmmselect.moments.fits import Fits, LocalModel, Moments
from gmmselect.moments.nonlinear_gmm import Controls, Problem, Unidentified, Unsettled, omega_of
from gmmselect.moments.subspaces import Subspaces, slices_of
from gmmselect.moments.weighting import Weighting, j_forms

ESTIMATORS = ("iterated", "gmm", "one-step", "cue")
#: A warm start is the nearest of this many latest solutions.
_RECENT = 256


@dataclass(frozen=True, eq=False)
class _Fit:
    """One candidate, with its loading on all moments. A failed one is NaN but for `params`."""

    params: Vector
    loading: Matrix
    variance: Matrix
    reported_variance: Matrix
    j: float
    converged: bool


class FunctionMoments(Moments):
    """The moments E[g(θ)] = 0. Each set of columns is solved once, and remembered."""

    def __init__(
        self,
        function: MomentFunction,
        covariance: Covariance,
        estimator: str,
        center: bool,
        controls: Controls,
    ) -> None:
        self.function, self.covariance, self.controls = function, covariance, controls
        self.estimator, self.center = estimator, center
        self.param_names = function.param_names
        self.block_names = [block.name for block in function.blocks]
        self.derivatives = Derivatives(function)
        self._known: dict[bytes, _Fit | None] = {}
        self._solved: list[tuple[Mask, Vector]] = []

    @property
    def chunk_size(self) -> int:
        return 1

    @property
    def inflation(self) -> float:
        return self.covariance.inflation(len(self.param_names))

    def fit(self, membership: Mask) -> FunctionFits:
        columns = self.function.columns_of(membership)
        for own in columns:
            if own.tobytes() not in self._known:
                self._known[own.tobytes()] = self._solve(own)
        fits = [self._known[own.tobytes()] for own in columns]
        keep = np.array([fit is not None for fit in fits], dtype=bool)
        return FunctionFits(self, membership[keep], columns[keep], [fit for fit in fits if fit])

    def _solve(self, has: Mask) -> _Fit | None:
        function, size = self.function, len(self.param_names)
        if has.sum() < size:
            return None
        problem = Problem(
            function,
            self.derivatives,
            np.flatnonzero(has),
            self.covariance,
            self.center,
            self.controls,
        )
        nearest = sorted(self._solved[-_RECENT:], key=lambda solved: (solved[0] != has).sum())[:1]
        flat = False
        for start in [*(params for _, params in nearest), function.start]:
            try:
                found = problem.solve(self.estimator, start)
            except (Unidentified, Unsettled, NotFinite) as error:
                flat = isinstance(error, Unidentified) and problem.is_flat_at(function.start)
                self.failure = str(error)
                continue
            if not self._solved:
                self.derivatives.check_given(found.params)
            self._solved.append((has, found.params))
            self._warn_if_on_a_bound(found.params)
            loading = np.zeros((size, len(has)))
            loading[:, has] = found.loading
            variances = [
                found.loading @ omega @ found.loading.T
                for omega in (found.omega, found.reported_omega)
            ]
            return _Fit(
                found.params, loading, variances[0], self.inflation * variances[1], found.j, True
            )
        if not self._solved:
            self.derivatives.check_given(function.start)
        unknown = np.full((size, size), np.nan)
        return (
            None
            if flat
            else _Fit(
                function.start, np.full((size, len(has)), np.nan), unknown, unknown, np.nan, False
            )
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
        return self.derivatives(self.baseline.params[0])

    def local(self, gradient: Matrix) -> LocalModel:
        baseline, function = self.baseline, self.function
        suspect = np.flatnonzero(~function.columns_of(baseline.membership)[0])
        loading = baseline.loading(np.eye(len(self.param_names)))[0]
        psi = np.eye(len(function.names))[suspect] + self.slopes[suspect] @ loading
        tau = np.sqrt(self.nobs) * function(baseline.params[0]).mean(axis=0)[suspect]
        return LocalModel(
            omega_of(function(self.full.params[0]), self.covariance, True), suspect, psi, tau
        )

    def variance_at(self, params: Vector, loading: Matrix) -> Matrix:
        scores = self.function(params) @ loading.T
        return self.inflation * omega_of(scores, self.covariance, self.center, reported=True)

    def take(self, rows: Integers) -> FunctionMoments:
        function, covariance = self.function.take(rows), self.covariance.take(rows)
        return FunctionMoments(function, covariance, self.estimator, self.center, self.controls)


class FunctionFits(Fits):
    """Candidates of a moment function."""

    moments: FunctionMoments

    def __init__(
        self, moments: FunctionMoments, membership: Mask, columns: Mask, fits: list[_Fit]
    ) -> None:
        self.moments, self.membership = moments, membership
        self.n_moments, self._columns, self._fits = columns.sum(axis=1), columns, fits

    def _stacked(self, name: str) -> Stack:
        return np.array([getattr(fit, name) for fit in self._fits])

    @property
    def converged(self) -> Mask:
        return self._stacked("converged")

    @property
    def j(self) -> Vector:
        return self._stacked("j")

    def combine(self, gradient: Matrix) -> Matrix:
        return np.where(self.converged[:, None], self._stacked("params") @ gradient.T, np.nan)

    def loading(self, gradient: Matrix) -> Stack:
        return gradient @ self._stacked("loading")

    def variance(self, gradient: Matrix, reported: bool = False) -> Stack:
        return (
            gradient @ self._stacked("reported_variance" if reported else "variance") @ gradient.T
        )

    def j_forms(self, local: LocalModel) -> Stack:
        subspaces = Subspaces(slices_of(self._columns))
        weighting = Weighting(subspaces, local.omega[None], self.moments.covariance)
        return j_forms(weighting, -self.moments.slopes.T, len(self))
