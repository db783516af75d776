"""Continuously updated GMM for linear moments (Hansen, Heaton and Yaron 1996)."""

from functools import partial

import numpy as np
from scipy.linalg import block_diag

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.moments.linear.estimators.gmm_steps import GmmStep
from gmmselect.moments.linear.estimators.projections import Projections
from gmmselect.moments.minimise import minimise_updated_j
from gmmselect.moments.weighting import Singular, cholesky


def continuously_update(start: GmmStep, spans: list[Matrix]) -> tuple[Matrix, Matrix, Vector, Mask]:
    """Minimise n·ḡ'Ω(β)⁻¹ḡ from a two-step fit: b, d, J and convergence for each candidate.

    `spans` holds each candidate's moments as orthonormal rows on Q_z.
    """
    p, firsts = start.candidates.system.n_endog, np.hstack([start.estimate.coef, start.shift])
    found, j, converged = zip(*map(partial(_fit, start.candidates), spans, firsts), strict=True)
    return np.array(found)[:, :p], np.array(found)[:, p:], np.array(j), np.array(converged)


def _fit(candidates: Projections, span: Matrix, first: Vector) -> tuple[Vector, float, bool]:
    system, omega, center = candidates.system, candidates.omega, candidates.center
    controls, root = np.eye(len(system.controls)), np.sqrt(system.nobs)
    own, to_means = block_diag(span, controls), root * block_diag(system.cross, controls)
    # A standard error of a strong fit, so that the optimiser's steps suit any units.
    unit = system.ols_scale / root

    def residuals(step: Vector) -> Vector:
        return np.insert(-(first + unit * step), system.n_endog, 1.0)

    def at(step: Vector) -> tuple[Vector, Matrix]:
        whole = omega.matrices(residuals(step)[None], own.shape[1], center)[0]
        lower = cholesky(own @ whole @ own.T, candidates.covariance, instruments=True)
        return own @ (residuals(step) @ to_means), lower

    def slope(step: Vector, weighted: Vector) -> Vector:
        weights = weighted @ own
        by_residual = 2 * to_means @ weights - omega.slope(weights, residuals(step), center)
        return -unit * np.delete(by_residual, system.n_endog)

    try:
        step, j, converged = minimise_updated_j(len(first), at, slope)
    except Singular as error:
        if candidates.covariance.places:
            raise
        raise Singular(
            f"The continuously updated estimator inverts the covariance of all {len(own)} moments, "
            "the controls' included, and it is singular. A control may fit one row or cluster "
            "exactly: pass such dummies as absorb=, or use estimator='iterated'.",
            error.reason,
        ) from None
    return first + unit * step, j, converged
