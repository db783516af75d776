"""The jackknife scores of a linear model.

An endogenous regressor x has the score e'Lx, with e = M_W(y − Xb) and the L of `leave_out.py`. A
combination of the controls' coefficients is its own instrument, and its score has the residual
under the null. Pieces that are rows have their residuals divided by √(1 − leverage) in V.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from gmmselect.arrays import Integers, Matrix, Stack, Vector
from gmmselect.data.groups import Factor
from gmmselect.design.linear_design import LinearDesign
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.kinds import Covariance, with_intersection
from gmmselect.moments.covariance.two_way import rivals
from gmmselect.moments.linear.jackknife.design_projections import EXACT_FIT, DesignProjections
from gmmselect.moments.linear.jackknife.leave_out import LeaveOut
from gmmselect.moments.linear.jackknife.pair_products import Pieces, pair_products
from gmmselect.moments.score_forms import ScoreForms


class LinearScores:
    """The passes over the rows that all of one candidate's targets share."""

    def __init__(
        self, projections: DesignProjections, covariance: Covariance, regressors: Integers
    ) -> None:
        """`regressors` are the design's positions of the parameters."""
        self.projections, self.covariance, self.regressors = projections, covariance, regressors
        self.leave_out = LeaveOut.under(projections.without_exact_fits(), covariance)
        # The residual is [X̃, ỹ]·to_residual·(θ, 1): θ = 0 is OLS, and the columns are orthonormal.
        triangle = qr(projections.net, mode="raw", check_finite=False)[1]
        self._to_residual = np.linalg.inv(triangle / triangle[-1, -1])
        self._length = abs(float(triangle[-1, -1]))
        self._residuals = projections.net @ self._to_residual / self._length

    @property
    def design(self) -> LinearDesign:
        return self.projections.design

    def forms(self, gradient: Matrix) -> ScoreForms:
        """The scores that bear on some rows of weights on the parameters."""
        projections, p = self.projections, self.design.n_endog
        ordered = gradient[:, np.argsort(self.regressors)]
        of_controls, of_endogenous = np.split(ordered, [len(self.regressors) - p], axis=1)
        score, terms, cross = self._endogenous
        quantities = -of_endogenous @ self._to_residual[:-1]
        on_controls = of_controls @ projections.factored_controls.to_dense
        if not on_controls.any():
            own = self._own(terms).reshape(-1, *cross.shape)
            return ScoreForms(score, own, cross, self.count, quantities)
        return self._with_controls(quantities, on_controls)

    def _with_controls(self, quantities: Matrix, on_controls: Matrix) -> ScoreForms:
        """A coordinate and a score more for each direction of the controls that is asked about."""
        controls, p = self.projections.controls, self.design.n_endog
        score, terms, cross = self._endogenous
        axes = np.linalg.qr(on_controls[on_controls.any(axis=1)].T)[0]
        directions, extra = controls.dense @ axes, axes.shape[1]
        size = p + extra
        shared = np.append(np.arange(p), size)
        wider = np.zeros((len(quantities), size + 1))
        wider[:, shared] = quantities + on_controls @ self._on_controls
        wider[:, p:size] = -self._length * on_controls @ axes

        residuals = np.hstack([self._residuals[:, :-1], directions, self._residuals[:, -1:]])
        spare = 1 - self.projections.control_leverages + (directions**2).sum(axis=1)
        added = directions[:, :, None] * (residuals * self._inflation(spare))[:, None]
        own = self._own(np.hstack([terms, added.reshape(len(added), -1)]))
        # The endogenous regressors' terms fill only the columns that they depend on.
        places = (np.arange(p)[:, None] * (size + 1) + shared).ravel()
        places = np.append(places, np.arange(p * (size + 1), size * (size + 1)))
        all_own = np.zeros((len(own), size * (size + 1), size * (size + 1)))
        all_own[:, places[:, None], places] = own
        all_score, all_cross = np.eye(size, size + 1), np.zeros((size, size + 1) * 2)
        all_score[:p] = 0
        all_score[:p, shared] = score
        all_cross[np.ix_(shared[:p], shared, shared[:p], shared)] = cross
        return ScoreForms(
            all_score, all_own.reshape(-1, *all_cross.shape), all_cross, self.count, wider
        )

    @cached_property
    def _on_controls(self) -> Matrix:
        """The coordinates of y − Xb on the dense controls' basis, as a form in (θ, 1)."""
        projections = self.projections
        return projections.controls.dense.T @ projections.outcomes @ self._to_residual

    @cached_property
    def _endogenous(self) -> tuple[Matrix, Matrix, Stack]:
        """The endogenous regressors' T, each row's terms of it as V takes them, and V's `cross`."""
        leave_out, residuals = self.leave_out, self._residuals
        if not self.design.n_endog:
            return np.empty((0, 1)), np.empty((len(residuals), 0)), np.empty((0, 1, 0, 1))
        used = leave_out.projections
        if used is not self.projections:
            residuals = used.controls.residuals(residuals)
        regressors = residuals[:, :-1] * (used.rank >= self.design.n_endog)
        instruments = leave_out.times(regressors)
        inflated = residuals * self._inflation(1 - used.control_leverages)
        terms = (instruments[:, :, None] * inflated[:, None]).reshape(len(residuals), -1)
        return instruments.T @ residuals, terms, pair_products(leave_out, inflated, regressors)

    def _inflation(self, spare: Vector) -> Matrix:
        """1/√spare for the rows that are pieces of their own."""
        return np.where(self.leave_out.single & (spare > EXACT_FIT), spare, 1)[:, None] ** -0.5

    @property
    def count(self) -> int:
        """G: the rows, or the groups; with two ways of clustering, the fewer."""
        clusters = self.leave_out.clusters
        return self.covariance.n_clusters or (clusters.n_levels if clusters else self.design.nobs)

    @cached_property
    def _groupings(self) -> list[Pieces]:
        """Ways to sum the rows. The last is the leave-out's own, if that splits some clusters."""
        leave_out, ways = self.leave_out, self.covariance.clusters
        groups: list[Factor | None] = [leave_out.clusters]
        if len(ways) == 2:
            groups = [*with_intersection(ways)]
        if leave_out.split.any():
            groups.append(leave_out.pieces)
        return [Pieces(own) for own in groups]

    def _own(self, terms: Matrix) -> Stack:
        """The rival estimates of V's first part, from each row's terms."""
        found = [own.T @ own for own in (pieces.sums(terms) for pieces in self._groupings)]
        if len(self.covariance.clusters) == 2:
            found[:3] = rivals(found[:3])
        if self.covariance.places:
            uniform = replace(self.covariance, kernel="uniform")
            conley = len(terms) * uniform.meat(terms.__getitem__, terms.shape[1])
            found = [conley, terms.T @ terms, *found]
        return np.array(found)
