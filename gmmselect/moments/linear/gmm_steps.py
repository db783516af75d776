"""Two-step and iterated GMM for linear moments."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gmmselect.arrays import Mask, Matrix, Stack, Vector
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.linear.instrumented import LinearEstimate, instrumented
from gmmselect.moments.linear.omega import Omega, gram
from gmmselect.moments.linear.system import LinearSystem
from gmmselect.moments.subspaces import Subspaces
from gmmselect.moments.weighting import Weighting

TOLERANCE, MAX_STEPS = 1e-11, 1000
#: With this many controls, Ω_wz costs far more than the one combination of it that d needs.
_MANY_CONTROLS = 40


@dataclass(frozen=True, eq=False)
class GmmStep:
    """Efficient GMM with the weight of given `residuals`, for each candidate.

    The controls' moments are just identified, so b and J need only Ω_zz, and d follows from
    Ω_wz. The whole of Ω is never inverted: it may be singular, as with a dummy for one row.
    """

    system: LinearSystem
    omega: Omega
    covariance: Covariance
    subspaces: Subspaces
    residuals: Matrix
    center: bool

    @cached_property
    def _weighting(self) -> Weighting:
        matrices = self.omega.matrices(
            self.residuals, self.system.rank, self.center, self.subspaces.working
        )
        return Weighting(self.subspaces, matrices, self.covariance, instruments=True)

    @cached_property
    def _weighted_cross(self) -> Stack:
        return self._weighting.solve(self.system.cross[None].repeat(len(self.residuals), axis=0))

    @cached_property
    def estimate(self) -> LinearEstimate:
        return instrumented(self.system, self._weighted_cross[:, :-1])

    @cached_property
    def _own_residuals(self) -> Matrix:
        return self.system.residual_weights(self.estimate.coef)

    @cached_property
    def weighted_means(self) -> Matrix:
        """Ω⁻¹ḡ at the estimate."""
        return np.einsum("cj,cjr->cr", self._own_residuals, self._weighted_cross)

    @cached_property
    def j(self) -> Vector:
        means = self._own_residuals @ self.system.cross
        return self.system.nobs * np.einsum("cr,cr->c", means, self.weighted_means)

    @cached_property
    def _omega_wz(self) -> Stack:
        return self.omega.with_controls(self.residuals, self.center)

    @cached_property
    def shift(self) -> Matrix:
        """d = −Ω_wz·Ω_zz⁻¹·ḡ."""
        if not len(self.system.controls):
            return np.zeros((len(self.residuals), 0))
        if len(self.system.controls) >= _MANY_CONTROLS:
            return -self.omega.controls_against(self.residuals, self.weighted_means, self.center)
        return -np.einsum("ckr,cr->ck", self._omega_wz, self.weighted_means)

    def shift_loading(self, gradient: Matrix) -> Stack:
        """The loading of gradient·d on Q_z's moments: −Ω_wz·Ω_zz⁻¹(I − G'K)."""
        weighted = self._weighting.solve(gradient @ self._omega_wz)
        slopes = np.broadcast_to(self.system.cross[:-1], self.estimate.loading.shape)
        return gram(weighted, slopes) @ self.estimate.loading - weighted

    def at(self, coef: Matrix, shift: Matrix) -> GmmStep:
        """The step whose weight comes from these coefficients."""
        return replace(self, residuals=self.system.residual_weights(coef, shift))


def iterate(step: GmmStep) -> tuple[GmmStep, Mask]:
    """Update the weight until no coefficient moves; also, which candidates got there."""
    settled = np.zeros(len(step.residuals), dtype=bool)
    for _ in range(MAX_STEPS):
        before = step
        step = step.at(step.estimate.coef, step.shift)
        moves = np.hstack([step.estimate.coef - before.estimate.coef, step.shift - before.shift])
        scale = np.sqrt(step.system.mean_square(step.residuals))
        settled = np.abs(moves).max(axis=1) < TOLERANCE * scale
        if settled.all():
            break
    return step, settled
