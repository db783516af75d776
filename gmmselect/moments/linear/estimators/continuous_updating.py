"""Continuously updated GMM for linear moments (Hansen, Heaton and Yaron 1996)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.moments.linear.estimators.gmm_steps import GmmStep
from gmmselect.moments.linear.estimators.projections import Projections
from gmmselect.moments.minimise import minimise_squares
from gmmselect.moments.weighting import Singular, cholesky


def continuously_update(start: GmmStep, spans: list[Matrix]) -> tuple[Matrix, Matrix, Vector, Mask]:
    """Minimise n·ḡ'Ω(β)⁻¹ḡ from a two-step fit: b, d, J and convergence for each candidate.

    `spans` holds each candidate's moments as orthonormal rows on Q_z.
    """
    system = start.candidates.system
    p, controls = system.n_endog, np.eye(len(system.controls))
    to_means = block_diag(system.cross, controls)

    def fit(span: Matrix, first: Vector) -> tuple[Vector, float, bool]:
        objective = _Objective(start.candidates, block_diag(span, controls), to_means, first)
        step, j, converged = minimise_squares(
            objective.whitened, np.zeros(len(first)), with_gradient=objective.with_gradient
        )
        return first + objective.unit * step, j, converged

    firsts = np.hstack([start.estimate.coef, start.shift])
    found, j, converged = zip(*map(fit, spans, firsts), strict=True)
    return np.array(found)[:, :p], np.array(found)[:, p:], np.array(j), np.array(converged)


@dataclass(frozen=True, eq=False)
class _Objective:
    """J of the moments `own`, as a function of the step in (b, d) from `first`."""

    candidates: Projections
    own: Matrix
    #: The mean moments are the residual's weights times this.
    to_means: Matrix
    first: Vector

    @property
    def unit(self) -> float:
        """A standard error of a strong fit, so that the optimiser's steps suit any units."""
        return self.candidates.system.ols_scale / np.sqrt(self.candidates.system.nobs)

    def _at(self, step: Vector) -> tuple[Vector, Matrix, Vector]:
        """The residual's weights, Ω's Cholesky factor, and the whitened moments."""
        candidates, own, system = self.candidates, self.own, self.candidates.system
        residuals = np.insert(-(self.first + self.unit * step), system.n_endog, 1.0)
        omega = candidates.omega.matrices(residuals[None], own.shape[1], candidates.center)[0]
        try:
            lower = cholesky(own @ omega @ own.T, candidates.covariance, instruments=True)
        except Singular as error:
            if candidates.covariance.places:
                raise
            raise Singular(
                "The continuously updated estimator inverts the covariance of all "
                f"{len(own)} moments, the controls' included, and it is singular. A control "
                "may fit one row or cluster exactly: pass such dummies as absorb=, or use "
                "estimator='iterated'.",
                error.reason,
            ) from None
        means = np.sqrt(system.nobs) * own @ (residuals @ self.to_means)
        return residuals, lower, solve_triangular(lower, means, lower=True)

    def whitened(self, step: Vector) -> Vector:
        return self._at(step)[2]

    def with_gradient(self, step: Vector) -> tuple[float, Vector]:
        """With λ = Ω⁻¹·√n·ḡ, J changes by 2λ'·d(√n·ḡ) − λ'·dΩ·λ."""
        (residuals, lower, whitened), system = self._at(step), self.candidates.system
        weights = solve_triangular(lower.T, whitened) @ self.own
        slope = 2 * np.sqrt(system.nobs) * self.to_means @ weights
        slope -= self.candidates.omega.slope(weights, residuals, self.candidates.center)
        return float(whitened @ whitened), -self.unit * np.delete(slope, system.n_endog)
