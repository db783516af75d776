"""The jackknife scores of a dynamic panel.

An endogenous regressor x has the score Σ m_cd over units c ≠ d, with m_cd = (Z_c'e_c)'A(Z_d'x_d).
The controls W are the regressors that instrument themselves: e and x are net of their first-step
fit, and with Γ = ΣZ_i'W_i the weight is A = A₁ − A₁Γ(Γ'A₁Γ)⁻¹Γ'A₁. A combination of the controls'
coefficients has the first step's own score, with the residual under the null.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from gmmselect.arrays import Mask, Matrix, Stack
from gmmselect.lazy import cached_property
from gmmselect.moments.absorb import indicators
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.panel.equations import Equations
from gmmselect.moments.score_forms import ScoreForms, outer_sums


def is_control(equations: Equations) -> Mask:
    """The regressors that instrument themselves. One that the transform removes may not."""
    design = equations.design
    own = np.array(design.own_equations)[equations.regressors]
    varies = equations.variables[1:, : len(design.complete)].any(axis=(1, 2))
    return np.asarray((own != "") & (varies | (own != "transformed")))


class PanelScores:
    """The passes over the units that all of one candidate's targets share."""

    def __init__(self, equations: Equations, covariance: Covariance, has: Mask) -> None:
        """`has` marks the candidate's instruments. Coarser clusters take the place of units."""
        self._instruments, self._is_control = equations.instruments, is_control(equations)
        self.count = covariance.n_clusters or covariance.nobs
        is_coarse = self.count < covariance.nobs
        self._clusters = indicators(covariance.clusters[0]) if is_coarse else None
        controls = 1 + np.flatnonzero(self._is_control)
        outcomes = np.append(1 + np.flatnonzero(~self._is_control), 0)

        # With A₁ = R'R, the first rows of `weights` span RΓ, and the others are a root of A.
        lower = np.linalg.cholesky(equations.gram[np.ix_(has, has)])
        root = solve_triangular(lower, np.eye(len(has))[has], lower=True)
        sums = covariance.nobs * equations.means.T
        basis, triangle = np.linalg.qr(root @ sums[:, controls], mode="complete")
        self._control_weights, self._weights = np.split(basis.T @ root, [len(controls)])
        self._to_controls = np.linalg.inv(triangle[: len(controls)])
        self._controls = equations.variables[controls]
        coordinates = self._control_weights @ sums[:, outcomes]
        fitted = np.tensordot((self._to_controls @ coordinates).T, self._controls, 1)
        net = equations.variables[outcomes] - fitted

        # The residual is [X̃, ỹ]·to_residual·(θ, 1): θ = 0 is OLS, and the columns are orthonormal.
        triangle = np.asarray(np.linalg.qr(net.reshape(len(net), -1).T, mode="r"))
        self._to_residual = np.linalg.inv(triangle / triangle[-1, -1])
        self._length = abs(float(triangle[-1, -1]))
        self._residuals = np.tensordot(self._to_residual.T / self._length, net, 1)
        self._on_controls = coordinates @ self._to_residual

    def forms(self, gradient: Matrix) -> ScoreForms:
        """The scores that bear on some rows of weights on the parameters."""
        terms, cross = self._endogenous
        on_controls = gradient[:, self._is_control] @ self._to_controls
        axes = np.linalg.qr(on_controls[on_controls.any(axis=1)].T)[0]
        directions = np.tensordot((self._to_controls @ axes).T, self._controls, 1)
        lengths = np.linalg.norm(directions, axis=(1, 2))
        p, size = len(cross), len(cross) + len(lengths)
        shared = np.append(np.arange(p), size)

        quantities = np.zeros((len(gradient), size + 1))
        quantities[:, shared] = on_controls @ self._on_controls
        quantities[:, shared] -= gradient[:, ~self._is_control] @ self._to_residual[:-1]
        quantities[:, p:size] = -self._length * on_controls @ axes / lengths

        sums = np.zeros((self.count, size, size + 1))
        sums[:, :p, shared] = terms
        residuals = np.insert(self._residuals, [p], directions / lengths[:, None, None], axis=0)
        for j, weights in enumerate(axes.T @ self._control_weights, p):
            instrument = self._instruments.times(weights)
            sums[:, j] = self._pooled(np.einsum("tn,vtn->vn", instrument, residuals)).T
        all_cross = np.zeros((size, size + 1) * 2)
        all_cross[np.ix_(shared[:p], shared, shared[:p], shared)] = cross
        own = outer_sums(sums)[None]
        return ScoreForms(sums.sum(axis=0), own, all_cross, self.count, quantities)

    @cached_property
    def _endogenous(self) -> tuple[Stack, Stack]:
        """Σ_d m_cd for each piece, regressor and residual; and `ScoreForms.cross`."""
        moments = np.array(
            [self._weights @ self._pooled(self._instruments.scores(own)) for own in self._residuals]
        )
        slopes = moments[:-1]
        with_itself = np.einsum("jmc,vmc->cjv", slopes, moments)
        terms = (slopes.sum(axis=2) @ moments).transpose(2, 1, 0) - with_itself
        # Σ m_cd·m_dc over all pairs is the trace of a product of two instruments × instruments.
        products = moments[:, None] @ slopes.swapaxes(1, 2)
        return terms, np.einsum("vlab,wjba->jvlw", products, products) - np.einsum(
            "cjv,clw->jvlw", with_itself, with_itself
        )

    def _pooled(self, by_unit: Matrix) -> Matrix:
        return by_unit if self._clusters is None else np.asarray(by_unit @ self._clusters)
