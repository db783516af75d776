"""What a linear estimator is given: candidates' variables, projected on their instruments."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.lazy import cached_property
from gmmselect.moments.linear.system import LinearSystem
from gmmselect.moments.subspaces import Bases, Leading, Subspaces, slices_of
from gmmselect.moments.weighting import Weighting, gram, loading_of

if TYPE_CHECKING:
    from gmmselect.moments.linear.estimators.gmm_steps import GmmStep
    from gmmselect.moments.linear.moments import LinearMoments


@dataclass(frozen=True, eq=False)
class LinearEstimate:
    """Coefficients b on X° for each candidate, and their loading on Q_z's moments."""

    coef: Matrix
    loading: Stack
    #: The homoskedastic variance over σ², where it is not K·K'.
    bread: Stack | None = None


class Projections(ABC):
    """A chunk of candidates, each with its controls partialled out (Frisch-Waugh-Lovell).

    Every stack has a row for each endogenous regressor, and then one for the outcome: [X, y].
    """

    #: Each candidate's numbers of endogenous regressors and of controls, or one number for all.
    n_endog: Integers | int
    n_controls: Integers | int

    def __init__(self, moments: LinearMoments, rank: Integers) -> None:
        self.system, self.nobs = moments.system, moments.system.nobs
        self.covariance, self.omega = moments.covariance, moments.omega
        self.center, self.fuller = moments.center, moments.fuller
        self.free_rows = moments.free_rows
        #: The rank of each candidate's excluded instruments.
        self.rank = rank

    def __len__(self) -> int:
        return len(self.rank)

    @property
    @abstractmethod
    def projected(self) -> Stack:
        """P·[X, y] on Q_z, where P projects on a candidate's excluded instruments."""

    @property
    @abstractmethod
    def cross(self) -> Stack:
        """[X, y]'Q_z/n."""

    @property
    @abstractmethod
    def products(self) -> Stack:
        """[X, y]'[X, y]/n; a stack of one, if the candidates share it."""

    @property
    @abstractmethod
    def subspaces(self) -> Subspaces:
        """The span of each candidate's excluded instruments."""

    @abstractmethod
    def instrumented(self, instruments: Stack) -> LinearEstimate:
        """(X̂'X)⁻¹X̂'y, with X̂ = Q_z·`instruments`'."""

    @abstractmethod
    def residuals(self, coef: Matrix, shift: Matrix | None = None) -> Matrix:
        """y − Xb, less Q_w·`shift`, as weights on the system's [X°, y°] and perhaps Q_w."""

    def gmm_residuals(self, step: GmmStep) -> Matrix:
        """`residuals` at a GMM estimate, whose weight moves the controls' coefficients."""
        return self.residuals(step.estimate.coef, step.shift)

    def padded(self, squares: Stack) -> Stack:
        """`squares`, with a one on the diagonal for each regressor that a candidate lacks."""
        return squares

    @cached_property
    def two_stage(self) -> LinearEstimate:
        return self.instrumented(self.projected[:, :-1])

    def sargan(self, coef: Matrix) -> Vector:
        """Sargan's statistic n·u'Pu/u'u, of the residuals at `coef`."""
        explained = residual_of(self.projected, coef)
        total = self.system.mean_square(self.residuals(coef))
        return self.nobs * (np.einsum("cr,cr->c", explained, explained) / total)

    def j_forms(self, omega: Matrix) -> Stack:
        """B = Ω⁻¹ − Ω⁻¹G(G'Ω⁻¹G)⁻¹G'Ω⁻¹, so that J tends to m'Bm (DiTraglia 2016, Theorem 4.1)."""
        rank, working = self.system.rank, self.subspaces.working
        omega = omega[:rank, :rank]
        if working is not None:
            omega = working @ omega @ working.T
        weighting = Weighting(self.subspaces, omega[None], self.covariance, instruments=True)
        inverse = weighting.solve(np.broadcast_to(np.eye(rank), (len(self), rank, rank)))
        instruments = self.cross[:, :-1] @ inverse
        return inverse - instruments.swapaxes(1, 2) @ self.instrumented(instruments).loading


class PlainProjections(Projections):
    """Candidates that differ only in their instruments, so [X, y] is the system's [X°, y°]."""

    def __init__(
        self, moments: LinearMoments, membership: Mask, projected: Stack, rank: Integers
    ) -> None:
        super().__init__(moments, rank)
        self.membership, self._projected = membership, projected
        self.n_endog, self.n_controls = self.system.n_endog, len(self.system.controls)

    @property
    def projected(self) -> Stack:
        return self._projected

    @cached_property
    def cross(self) -> Stack:
        return self.system.cross[None].repeat(len(self), axis=0)

    @cached_property
    def products(self) -> Stack:
        return np.diag([*[1.0] * self.system.n_endog, self.system.ols_scale**2])[None]

    @cached_property
    def subspaces(self) -> Subspaces:
        return _subspaces(self.system, self.membership, self.rank)

    def instrumented(self, instruments: Stack) -> LinearEstimate:
        return instrumented(self.system, instruments)

    def residuals(self, coef: Matrix, shift: Matrix | None = None) -> Matrix:
        return self.system.residual_weights(coef, shift)

    def span(self, candidate: int) -> Matrix:
        """One candidate's excluded instruments, as orthonormal rows on Q_z."""
        rank, system = int(self.rank[candidate]), self.system
        if rank == system.rank or not np.count_nonzero(self.membership[candidate]):
            return np.eye(rank, system.rank)
        own = system.block_basis[system.instruments_in(self.membership[candidate])]
        return np.linalg.svd(own, full_matrices=False)[2][:rank]


def _subspaces(system: LinearSystem, membership: Mask, rank: Integers) -> Subspaces:
    """Slices where blocks are far from collinear, and a basis for each candidate otherwise."""
    if system.leading(membership) is not None:
        by_size = sorted((size, c) for c, size in enumerate(rank.tolist()))
        return Subspaces([Leading(slice(c, c + 1), size) for size, c in by_size])
    if (rank == system.rank).all():
        return Subspaces(slices_of(np.ones((len(rank), system.rank), dtype=bool)))
    has, basis = system.instruments_in(membership), system.block_basis
    if not system.overlapping and system.block_condition < 300:
        return Subspaces(slices_of(has), basis)
    groups = []
    for group in slices_of(has):
        ranks = rank[group.candidates]
        spans = np.linalg.svd(basis[group.columns], full_matrices=False)[2]
        groups += [
            Bases(group.candidates[ranks == size], spans[ranks == size, :size])
            for size in np.unique(ranks)
        ]
    return Subspaces(groups)


def instrumented(system: LinearSystem, instruments: Stack) -> LinearEstimate:
    """IV with Q_z·`instruments`' as the fitted regressors: 2SLS, GMM, or a shrunk first stage."""
    loading = loading_of(instruments, system.cross[:-1])
    flat = loading.reshape(len(loading) * system.n_endog, system.rank) @ system.cross[-1]
    return LinearEstimate(flat.reshape(loading.shape[:2]), loading)


def identifies(fitted: Stack) -> np.ndarray:
    """Whether each first stage has full rank: no canonical correlation is rounding error."""
    if not fitted.shape[1]:
        return np.ones(len(fitted), dtype=bool)
    squares = gram(fitted, fitted)
    roots = squares[:, 0] if squares.shape[1] == 1 else np.linalg.eigvalsh(squares)
    return roots[:, 0] > np.maximum(1e-13 * roots[:, -1], 1e-18)


def residual_of(rows: Stack, coef: Matrix) -> Matrix:
    """y − Xb, for each candidate's `rows` [X, y] and `coef` b."""
    return rows[:, -1] - np.einsum("cp,cpr->cr", coef, rows[:, :-1])
