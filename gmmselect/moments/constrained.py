"""Any moments under linear constraints: fitted in the free parameters, and reported in all."""

from __future__ import annotations

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.design.constraints import Constraints
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.effective_f import Strength
from gmmselect.moments.interface import Fits, JTest, LocalModel, Moments
from gmmselect.moments.original import OriginalMoments


class ConstrainedMoments(Moments):
    """`reduced` has the free parameters alone. Whatever inverts a derivative asks for it."""

    def __init__(self, reduced: Moments, constraints: Constraints) -> None:
        self._reduced, self.constraints = reduced, constraints
        self.param_names, self.block_names = constraints.param_names, reduced.block_names
        self.covariance, self.estimator = reduced.covariance, reduced.estimator
        self.center, self.is_linear = reduced.center, reduced.is_linear
        self.thread_safe, self.is_orthonormal = reduced.thread_safe, reduced.is_orthonormal
        self.warns_if_weak = reduced.warns_if_weak

    @property
    def reduced(self) -> Moments:
        return self._reduced

    @property
    def listed(self) -> tuple[tuple[str, ...], ...]:
        return self.reduced.listed

    @listed.setter
    def listed(self, sets: tuple[tuple[str, ...], ...]) -> None:
        self.reduced.listed = sets

    @property
    def chunk_size(self) -> int:
        return self.reduced.chunk_size

    @property
    def inflation(self) -> float:
        return self.reduced.inflation

    def n_free(self, membership: Mask) -> Integers | int:
        return self.reduced.n_free(membership)

    def unrestricted(self, blocks: Mask) -> tuple[Moments, Mask]:
        return self.reduced.unrestricted(blocks)

    def fit(self, membership: Mask) -> ConstrainedFits:
        is_one = len(membership) == 1 and (membership.all() or not membership.any())
        fits = self.reduced.fit_one(membership[0]) if is_one else self.reduced.fit(membership)
        self.failure = self.reduced.failure
        return ConstrainedFits(self, fits)

    def count(self, membership: Mask) -> Integers:
        return self.reduced.count(membership)

    def local(self, gradient: Matrix) -> LocalModel:
        return self.reduced.local(self.constraints.on_free(gradient))

    def mean_at(self, params: Vector) -> Vector:
        return self.reduced.mean_at(params[self.constraints.free])

    def jacobian_at(self, params: Vector) -> Matrix:
        """Zero for a parameter that is not free, since `mean_at` does not read it."""
        free = self.constraints.free
        return self.reduced.jacobian_at(params[free]) @ np.eye(len(params))[free]

    def covariance_at(self, params: Vector, center: bool = True) -> Matrix:
        return self.reduced.covariance_at(params[self.constraints.free], center)

    def moments_of(self, blocks: Mask) -> Matrix:
        return self.reduced.moments_of(blocks)

    def variance_at(self, params: Vector, loading: Matrix) -> Matrix:
        return self.reduced.variance_at(params[self.constraints.free], loading)

    def _take(self, rows: Integers, covariance: Covariance) -> ConstrainedMoments:
        return ConstrainedMoments(self.reduced.take(rows, covariance), self.constraints)

    def warn_of_size(self) -> None:
        self.reduced.warn_of_size()

    def check_reported(self, cov: Matrix) -> None:
        self.reduced.check_reported(cov[np.ix_(*[self.constraints.free] * 2)])

    def original(self, reference: Fits) -> OriginalMoments:
        return self.reduced.original(reference.unrestricted())


class ConstrainedFits(Fits):
    """The fits of the reduced moments, with every parameter."""

    moments: ConstrainedMoments

    def __init__(self, moments: ConstrainedMoments, reduced: Fits) -> None:
        self.moments, self.reduced, self.constraints = moments, reduced, moments.constraints
        self.membership, self.identified = reduced.membership, reduced.identified
        self.n_moments = reduced.n_moments

    def unrestricted(self) -> Fits:
        return self.reduced.unrestricted()

    @property
    def converged(self) -> Mask:
        return self.reduced.converged

    @property
    def notes(self) -> tuple[str, ...]:
        return self.reduced.notes

    @cached_property
    def j(self) -> Vector:
        return self._objective()

    def _objective(self) -> Vector:
        return self.reduced.j

    def j_test(self, n_instruments: int, df: int) -> JTest:
        return self.reduced.j_test(n_instruments, df)

    def j_forms(self, local: LocalModel) -> Stack:
        return self.reduced.j_forms(local)

    def strength(self) -> Strength | None:
        return self.reduced.strength()

    def combine(self, gradient: Matrix) -> Matrix:
        varying = self.reduced.combine(self.constraints.on_free(gradient))
        return varying + gradient @ self.constraints.offset

    def loading(self, gradient: Matrix) -> Stack:
        return self.reduced.loading(self.constraints.on_free(gradient))

    def reported_loading(self, gradient: Matrix) -> Stack:
        return self.reduced.reported_loading(self.constraints.on_free(gradient))

    def variance(self, gradient: Matrix, reported: bool = False) -> Stack:
        return self.reduced.variance(self.constraints.on_free(gradient), reported)

    def log_det_variance(self) -> Vector:
        return self.reduced.log_det_variance()

    @property
    def weighted_at(self) -> Matrix:
        return self.constraints.expand(self.reduced.weighted_at)
