"""Candidates with their own doubtful controls partialled out (Frisch-Waugh-Lovell)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack
from gmmselect.lazy import cached_property
from gmmselect.moments.linear.instrumented import identifies
from gmmselect.moments.linear.omega import gram
from gmmselect.moments.linear.restricted.candidate_spans import Spans
from gmmselect.moments.linear.restricted.widest import Widest
from gmmselect.moments.rank import orthonormalise
from gmmselect.moments.weighting import solve_small


@dataclass(frozen=True, eq=False)
class Partialled:
    """A chunk of candidates, each with a row for every endogenous regressor and then the outcome.

    Rows are orthogonal net of the fixed controls. A candidate that leaves an endogenous regressor
    out has a last row of zeros for it, so that all candidates have one shape.
    """

    widest: Widest
    #: Candidates × parameters.
    free: Mask
    #: The rank of each one's excluded instruments.
    rank: Integers
    spans: Spans

    def __len__(self) -> int:
        return len(self.rank)

    @cached_property
    def n_endog(self) -> Integers:
        return self.free[:, self.widest.endogenous].sum(axis=1)

    @cached_property
    def variables(self) -> Stack:
        """The rows, as weights on the widest model's [X°, y°]; one for all, if they agree."""
        kept = self.free[:, self.widest.endogenous]
        if (kept == kept[:1]).all():
            return self._variables(np.asarray(kept.any(axis=0)))[None]
        patterns, pattern_of = np.unique(kept, axis=0, return_inverse=True)
        return np.array([self._variables(pattern) for pattern in patterns])[pattern_of.ravel()]

    def _variables(self, kept: Mask) -> Matrix:
        system = self.widest.system
        basis = orthonormalise(system.endog_scale[:, self.widest.n_exogenous :][:, kept])[0].T
        rows = np.zeros((len(kept) + 1, system.n_endog + 1))
        rows[: len(basis), :-1] = basis
        rows[-1] = np.append(system.ols_coef - basis @ system.ols_coef @ basis, 1)
        return rows

    @cached_property
    def cross(self) -> Stack:
        """The rows' products with Q_z."""
        cross = self.variables @ self.widest.system.cross
        return np.broadcast_to(cross, (len(self), *cross.shape[1:]))

    @cached_property
    def projected(self) -> Stack:
        """The rows' projections on the excluded instruments."""
        return self.spans.on_excluded(self.cross)

    @cached_property
    def net(self) -> Stack:
        """`variables`, net of the candidate's controls."""
        return self.variables - self.as_variables(
            self.spans.on_controls(self.cross, self.projected)
        )

    def as_variables(self, vectors: Stack) -> Stack:
        """Combinations of the doubtful exogenous regressors: from Q_z to weights on [X°, y°]."""
        to_variables = self.widest.system.cross.T.copy()
        to_variables[:, self.widest.n_exogenous :] = 0
        flat = vectors.reshape(-1, len(to_variables)) @ to_variables
        return flat.reshape(*vectors.shape[:-1], to_variables.shape[1])

    @cached_property
    def padding(self) -> Stack:
        """Ones on the diagonal for the rows of zeros, which keep small systems solvable."""
        size = len(self.widest.endogenous)
        return (np.arange(size) >= self.n_endog[:, None])[:, :, None] * np.eye(size)

    @property
    def identified(self) -> Mask:
        return identifies(np.concatenate([self.projected[:, :-1], self.padding], axis=2))

    def instrumented(self, instruments: Stack) -> tuple[Matrix, Stack]:
        """The coefficients that zero these combinations of the moments, and their loading."""
        loading = solve_small(gram(instruments, self.cross[:, :-1]) + self.padding, instruments)
        return np.einsum("cpr,cr->cp", loading, self.cross[:, -1]), loading


def residual_of(rows: Stack, coef: Matrix) -> Matrix:
    """Each candidate's last row, less `coef` times the others."""
    return rows[:, -1] - np.einsum("cp,cpr->cr", coef, rows[:, :-1])
