"""Two-step and iterated GMM for linear moments."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Mask, Matrix, Stack, Vector
from gmmselect.lazy import cached_property
from gmmselect.moments.damping import MAX_STEPS, Damping
from gmmselect.moments.linear.estimators.projections import LinearEstimate, Projections, residual_of
from gmmselect.moments.linear.omega import Omega
from gmmselect.moments.weighting import Weighting, gram

TOLERANCE = 1e-11
#: With this many controls, Ω_wz costs far more than the one combination of it that d needs.
_MANY_CONTROLS = 40


@dataclass(frozen=True, eq=False)
class GmmStep:
    """Efficient GMM with the weight Ω⁻¹ of the residuals `weighted_at`, for each candidate.

    The controls' moments are just identified, so b and J need only Ω_zz, and d follows from
    Ω_wz. The whole of Ω is never inverted: it may be singular, as with a dummy for one row.
    """

    candidates: Projections
    weighted_at: Matrix
    #: Whether the weight is Ω itself under every covariance, as continuous updating needs.
    is_plain: bool = False

    @cached_property
    def _weighting(self) -> Weighting:
        candidates, subspaces = self.candidates, self.candidates.subspaces

        def under(omega: Omega) -> Stack:
            rank = candidates.system.rank
            return omega.matrices(self.weighted_at, rank, candidates.center, subspaces.working)

        matrices = under(candidates.omega) if self.is_plain else candidates.omega.weight_ways(under)
        return Weighting(subspaces, matrices, candidates.covariance, instruments=True)

    @cached_property
    def _weighted_cross(self) -> Stack:
        return self._weighting.solve(self.candidates.cross)

    @cached_property
    def estimate(self) -> LinearEstimate:
        """(X'ZΩ⁻¹Z'X)⁻¹X'ZΩ⁻¹Z'y."""
        return self.candidates.instrumented(self._weighted_cross[:, :-1])

    @cached_property
    def residuals(self) -> Matrix:
        """At the estimate, as weights on [X°, y°, Q_w]."""
        return self.candidates.gmm_residuals(self)

    @cached_property
    def weighted_means(self) -> Matrix:
        """Ω⁻¹ḡ at the estimate."""
        return residual_of(self._weighted_cross, self.estimate.coef)

    @cached_property
    def j(self) -> Vector:
        """Hansen's J = n·ḡ'Ω⁻¹ḡ."""
        means = residual_of(self.candidates.cross, self.estimate.coef)
        return self.candidates.nobs * np.einsum("cr,cr->c", means, self.weighted_means)

    @cached_property
    def omega_zz(self) -> Stack:
        """Ω of all Q_z's moments, whether or not a candidate has them."""
        candidates = self.candidates
        return candidates.omega.matrices(
            self.weighted_at, candidates.system.rank, candidates.center
        )

    @cached_property
    def _omega_wz(self) -> Stack:
        return self.candidates.omega.with_controls(self.weighted_at, self.candidates.center)

    @cached_property
    def shift(self) -> Matrix:
        """d = −Ω_wz·Ω_zz⁻¹·ḡ."""
        candidates, n_controls = self.candidates, len(self.candidates.system.controls)
        if not n_controls:
            return np.zeros((len(candidates), 0))
        if n_controls >= _MANY_CONTROLS:
            return -candidates.omega.controls_against(
                self.weighted_at, self.weighted_means, candidates.center
            )
        return -np.einsum("ckr,cr->ck", self._omega_wz, self.weighted_means)

    def shift_loading(self, on_shift: Matrix | None, on_own: Stack | None = None) -> Stack:
        """−Ω_wz·Ω_zz⁻¹(I − G'K): the loading on Q_z's moments of a `Gradient`'s controls."""
        covariances = np.zeros(())
        if on_shift is not None:
            covariances = on_shift @ self._omega_wz
        if on_own is not None:
            covariances = covariances + on_own @ self.omega_zz
        weighted = self._weighting.solve(covariances)
        return gram(weighted, self.candidates.cross[:, :-1]) @ self.estimate.loading - weighted


def iterate(step: GmmStep) -> tuple[GmmStep, Mask]:
    """Update the weight until no coefficient moves; also, which candidates got there."""
    candidates = step.candidates
    settled = np.zeros(len(candidates), dtype=bool)
    at, damping = step.residuals, Damping()
    for _ in range(MAX_STEPS):
        step = GmmStep(candidates, at)
        moves = step.residuals - at
        scale = np.sqrt(candidates.system.mean_square(step.weighted_at))
        settled = np.abs(moves).max(axis=1) < TOLERANCE * scale
        if settled.all():
            break
        at = step.residuals - (1 - damping.shares(moves)) * moves
    return step, settled
