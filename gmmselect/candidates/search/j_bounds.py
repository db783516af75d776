"""Lower bounds on the J of sets that are not fitted, each under its own covariance.

Let g be a set's mean moments at its 2SLS estimate, and Ω their covariance there. For any
combination a of its moments that no parameter moves, J ≥ n·(a'g)²/(a'Ωa), by Cauchy and Schwarz.
The bound is J itself at a = Ω⁻¹g(θ̂), and errs to second order if another set's Ω stands in there.
So sweeps give the 2SLS residual and a, and one variance takes the place of a matrix.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.candidates.search.relaxation import Relaxation, unweighted, whitener_at
from gmmselect.candidates.search.sweep import SweptTable
from gmmselect.moments.interface import Moments
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.moments.linear.restricted.candidate_spans import unit_instruments
from gmmselect.moments.linear.restricted.moments import RestrictedMoments

#: With fewer blocks than this, exact fits are quick enough.
MANY_BLOCKS = 40
#: Sweeps solve normal equations, which square the instruments' condition number.
_WELL_CONDITIONED = 1000
#: Bounds are lowered by this share, and by a hundredth of it outright, to allow for rounding.
_ROUNDING = 1e-4
#: The move that changes no block.
_STAY = np.array([[-1, -1]])


@dataclass(frozen=True, eq=False)
class JBounds:
    """Bounds for one set of blocks and its neighbours, where J is Sargan's or two-step Hansen's."""

    moments: LinearMoments
    model: Relaxation
    #: The first's gaps are a set's 2SLS coefficients and then −g. The second's are −a.
    first_step: SweptTable
    second_step: SweptTable

    @classmethod
    def of(cls, moments: Moments) -> JBounds | None:
        """At the set of all blocks; None where bounds do not hold, or would save nothing."""
        count = len(moments.block_names)
        if count < MANY_BLOCKS or not isinstance(moments, LinearMoments | RestrictedMoments):
            return None
        linear = moments.linear if isinstance(moments, RestrictedMoments) else moments
        system = linear.system
        if linear.estimator_class.iterates or system.overlapping or not len(moments.full):
            return None
        # A floored weight gives a combination more than the variance that the bound takes.
        if moments.covariance.floors_weights:
            return None
        if np.linalg.cond(unit_instruments(system)) > _WELL_CONDITIONED:
            return None
        model = unweighted(moments)
        spread = np.vstack([model.spread, model.directions])
        both = replace(model, spread=spread, offset=np.append(model.offset, model.target))
        first = SweptTable.of(both, count, np.zeros_like)
        return cls(linear, model, first, first).tightened()

    def at(self, blocks: Mask) -> JBounds:
        """At another set."""
        first, second = self.first_step.at(blocks), self.second_step.at(blocks)
        return replace(self, first_step=first, second_step=second)

    def tightened(self) -> JBounds:
        """With a taken from this set's own Ω, so that its bound is its J."""
        model, blocks = self.model, self.first_step.blocks
        whiten = whitener_at(self.moments, self._two_stage(_STAY)[0])
        target, directions = whiten @ model.target, whiten @ model.directions
        weighted = replace(
            model,
            target=target,
            directions=directions,
            spread=whiten.T @ directions,
            offset=whiten.T @ target,
        )
        second = SweptTable.of(weighted, len(blocks), np.zeros_like).at(blocks)
        return replace(self, second_step=second)

    def here(self) -> float:
        """The bound on this set's J."""
        return float(self._after(_STAY)[0])

    def without_each(self) -> Vector:
        """The bound on J without each of this set's blocks, in their order."""
        blocks = np.flatnonzero(self.first_step.blocks)
        return self._after(np.column_stack([blocks, np.full(len(blocks), -1)]))

    def _two_stage(self, moves: Integers) -> tuple[Matrix, Matrix]:
        """After each move, the 2SLS residual and minus its means with the set's instruments."""
        system = self.moments.system
        coef, means = np.split(self.first_step.fitted(moves)[1].T, [system.n_endog], axis=1)
        return system.residual_weights(coef), means

    def _after(self, moves: Integers) -> Vector:
        moments = self.moments
        with np.errstate(all="ignore"):
            residuals, own = self._two_stage(moves)
            combinations = self.second_step.fitted(moves)[1].T
            means = np.einsum("cr,cr->c", combinations, own)
            variances = moments.omega.sandwich(combinations[:, None], residuals, moments.center)
            bounds = moments.nobs * means**2 / (moments.effects_factor * variances[:, 0, 0])
        # With no moment to spare, a is rounding error, and J is zero.
        usable = np.isfinite(bounds) & (self.first_step.overid_after(moves) > 0)
        return np.where(usable, (1 - _ROUNDING) * bounds, 0).clip(0) - _ROUNDING / 100
