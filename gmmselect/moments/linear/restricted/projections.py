"""Candidates with their own doubtful controls partialled out (Frisch-Waugh-Lovell)."""

from __future__ import annotations

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack
from gmmselect.lazy import cached_property
from gmmselect.moments.linear.estimators.base import Gradient
from gmmselect.moments.linear.estimators.gmm_steps import GmmStep
from gmmselect.moments.linear.estimators.projections import (
    LinearEstimate,
    Projections,
    identifies,
    residual_of,
)
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.moments.linear.restricted.candidate_spans import Spans
from gmmselect.moments.linear.restricted.nesting import NestingModel
from gmmselect.moments.rank import orthonormalise
from gmmselect.moments.subspaces import Subspaces
from gmmselect.moments.weighting import gram, solve_small


class RestrictedProjections(Projections):
    """Candidates that differ in their regressors. `moments` are those of the nesting model.

    Rows are orthogonal net of the fixed controls. A candidate that leaves an endogenous regressor
    out has a last row of zeros for it, so that all candidates have one shape.
    """

    def __init__(
        self,
        moments: LinearMoments,
        nesting: NestingModel,
        free: Mask,
        rank: Integers,
        spans: Spans,
    ) -> None:
        """`free` is candidates × parameters: those that each one estimates."""
        super().__init__(moments, rank)
        self.nesting, self.free, self.spans = nesting, free, spans
        self.n_endog = free[:, nesting.endogenous].sum(axis=1)
        self.n_controls = free.sum(axis=1) - self.n_endog

    @property
    def subspaces(self) -> Subspaces:
        return self.spans.excluded

    @cached_property
    def variables(self) -> Stack:
        """The rows, as weights on the nesting model's [X°, y°]; one for all, if they agree."""
        kept = self.free[:, self.nesting.endogenous]
        if (kept == kept[:1]).all():
            return self._variables(np.asarray(kept.any(axis=0)))[None]
        patterns, pattern_of = np.unique(kept, axis=0, return_inverse=True)
        return np.array([self._variables(pattern) for pattern in patterns])[pattern_of.ravel()]

    def _variables(self, kept: Mask) -> Matrix:
        system = self.system
        basis = orthonormalise(system.endog_scale[:, self.nesting.n_exogenous :][:, kept])[0].T
        rows = np.zeros((len(kept) + 1, system.n_endog + 1))
        rows[: len(basis), :-1] = basis
        rows[-1] = np.append(system.ols_coef - basis @ system.ols_coef @ basis, 1)
        return rows

    @cached_property
    def cross(self) -> Stack:
        cross = self.variables @ self.system.cross
        return np.broadcast_to(cross, (len(self), *cross.shape[1:]))

    @cached_property
    def projected(self) -> Stack:
        return self.spans.on_excluded(self.cross)

    @cached_property
    def net(self) -> Stack:
        """`variables`, net of the candidate's controls."""
        return self.variables - self.as_variables(
            self.spans.on_controls(self.cross, self.projected)
        )

    def as_variables(self, vectors: Stack) -> Stack:
        """Combinations of the doubtful exogenous regressors: from Q_z to weights on [X°, y°]."""
        to_variables = self.system.cross.T.copy()
        to_variables[:, self.nesting.n_exogenous :] = 0
        flat = vectors.reshape(-1, len(to_variables)) @ to_variables
        return flat.reshape(*vectors.shape[:-1], to_variables.shape[1])

    @cached_property
    def products(self) -> Stack:
        rows = self.net.copy()
        rows[:, :, -1] *= self.system.ols_scale
        return gram(rows, rows)

    @cached_property
    def _padding(self) -> Stack:
        """Ones on the diagonal for the rows of zeros, which keep small systems solvable."""
        size = len(self.nesting.endogenous)
        lacking = np.arange(size + 1) >= np.reshape(self.n_endog, (-1, 1))
        lacking[:, -1] = False
        return lacking[:, :, None] * np.eye(size + 1)

    def padded(self, squares: Stack) -> Stack:
        size = squares.shape[1]
        return squares + self._padding[:, :size, :size]

    @property
    def identified(self) -> Mask:
        return identifies(np.concatenate([self.projected, self._padding], axis=2)[:, :-1])

    def instrumented(self, instruments: Stack) -> LinearEstimate:
        loading = solve_small(self.padded(gram(instruments, self.cross[:, :-1])), instruments)
        return LinearEstimate(np.einsum("cpr,cr->cp", loading, self.cross[:, -1]), loading)

    def residuals(self, coef: Matrix, shift: Matrix | None = None) -> Matrix:
        own = residual_of(self.net, coef)
        return own if shift is None else np.hstack([own, -shift])

    def gmm_residuals(self, step: GmmStep) -> Matrix:
        """As with `shift`, its own controls' mean moments are left at Ω_wz·Ω_zz⁻¹·ḡ."""
        means = np.einsum("cmr,cr->cm", step.omega_zz, step.weighted_means)
        on_controls = self.as_variables(self.spans.on_controls(means[:, None]))[:, 0]
        residuals = super().gmm_residuals(step)
        residuals[:, : on_controls.shape[1]] += on_controls
        return residuals

    def involves_controls(self, on_coef: Matrix, on_shift: Matrix | None) -> bool:
        """Whether weights on the nesting model's b and d involve a control's coefficient."""
        return on_shift is not None or bool(on_coef[:, : self.nesting.n_exogenous].any())

    def gradient(self, on_coef: Matrix, on_shift: Matrix | None) -> Gradient:
        """From weights on the nesting model's b and d to weights on each candidate's own."""
        own = on_coef @ self.net[:, :-1, :-1].swapaxes(1, 2)
        if not self.involves_controls(on_coef, on_shift):
            return Gradient(own)
        q = self.nesting.n_exogenous
        doubtful = np.tile(on_coef[:, :q] @ self.system.cross[:q], (len(self), 1, 1))
        return Gradient(own, on_shift, self.spans.on_controls(doubtful))
