"""Two-step, iterated and continuously updated GMM for linear moments."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from gmmselect.arrays import Mask, Matrix, Stack, Vector
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance import Covariance
from gmmselect.moments.linear.instrumented import LinearEstimate, instrumented
from gmmselect.moments.linear.omega import Omega, gram
from gmmselect.moments.linear.system import LinearSystem
from gmmselect.moments.minimise import minimise_squares
from gmmselect.moments.subspaces import Subspaces
from gmmselect.moments.weighting import Singular, Weighting, cholesky

TOLERANCE, MAX_STEPS = 1e-11, 1000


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


def continuously_update(start: GmmStep, spans: list[Matrix]) -> tuple[Matrix, Matrix, Vector, Mask]:
    """Minimise n·ḡ'Ω(β)⁻¹ḡ from a two-step fit: b, d, J and convergence for each candidate.

    `spans` holds each candidate's moments as orthonormal rows on Q_z.
    """
    system, p = start.system, start.system.n_endog
    width = system.to_moments.shape[1]
    # In standard errors of a strong fit, so that the optimiser's steps suit any units.
    unit = system.ols_scale / np.sqrt(system.nobs)

    def fit(span: Matrix, first: Vector) -> tuple[Vector, float, bool]:
        own = block_diag(span, np.eye(len(system.controls))) if len(system.controls) else span

        def whitened(step: Vector) -> Vector:
            at = (first + unit * step)[None]
            residuals = system.residual_weights(at[:, :p], at[:, p:])
            means = np.append(residuals[0, : p + 1] @ system.cross, -at[0, p:])
            omega = own @ start.omega.matrices(residuals, width, start.center)[0] @ own.T
            try:
                lower = cholesky(omega, start.covariance, instruments=True)
            except Singular as error:
                raise Singular(
                    "The continuously updated estimator inverts the covariance of all "
                    f"{len(own)} moments, the controls' included, and it is singular. A control "
                    "may fit one row or cluster exactly: pass such dummies as absorb=, or use "
                    "estimator='iterated'.",
                    error.reason,
                ) from None
            return np.sqrt(system.nobs) * solve_triangular(lower, own @ means, lower=True)

        step, j, converged = minimise_squares(whitened, np.zeros(len(first)))
        return first + unit * step, j, converged

    firsts = np.hstack([start.estimate.coef, start.shift])
    found, j, converged = zip(*map(fit, spans, firsts), strict=True)
    return np.array(found)[:, :p], np.array(found)[:, p:], np.array(j), np.array(converged)
