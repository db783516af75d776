"""GMM for many candidates of stacked linear equations, such as a panel's, from small matrices."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.interface import Fits, LocalModel, Moments
from gmmselect.moments.local_asymptotics import used_directions, with_restrictions
from gmmselect.moments.rank import independent
from gmmselect.moments.subspaces import Subspaces, slices_of
from gmmselect.moments.weighting import Weighting, windmeijer_loading

#: The least that instruments must explain of a regressor's mean square, and net of the others.
_EXPLAINED, _DISTINCT = 1e-18, 1e-13
#: Weights come from cross-products, so a column must differ from the others by this share.
_NOISE = 4e-6


def spanning(root: Matrix, has: Mask) -> Mask:
    """Those of some columns of unit length that add to the ones before them."""
    kept = has.copy()
    kept[has] = independent(root[:, has], np.full(int(has.sum()), _NOISE))
    return kept


class StackedEquations:
    """The instruments of stacked equations. Their blocks may overlap."""

    #: Each instrument's place among the blocks that add instruments; −1 for the others.
    block_of: Integers
    #: The inverse of the first weight, with a unit diagonal, and a matrix R with R'R = `gram`.
    gram: Matrix
    root: Matrix

    def spanning(self, has: Mask) -> Mask:
        """Those of some instruments that add to the ones before them."""
        return spanning(self.root, has)

    @cached_property
    def coordinates(self) -> Integers:
        """Independent instruments that span them all."""
        if (self.block_of < 0).all():
            return np.arange(len(self.block_of))
        return np.flatnonzero(self.spanning(np.ones(len(self.block_of), dtype=bool)))

    @cached_property
    def on_coordinates(self) -> Matrix | None:
        """Each instrument as weights on the `coordinates`; None if it is one of them itself."""
        own = self.coordinates
        if len(own) == len(self.block_of):
            return None
        basis, triangle = np.linalg.qr(self.root[:, own])
        weights = solve_triangular(triangle, basis.T @ self.root).T
        weights[own] = np.eye(len(own))
        return weights


class Sums(ABC):
    """Ω of all the instruments' moments, and its derivative."""

    covariance: Covariance
    center: bool

    @abstractmethod
    def omega(self, params: Matrix) -> Stack:
        """At each row of `params`."""

    @abstractmethod
    def omega_slopes(self, params: Matrix, weights: Matrix) -> Stack:
        """∂Ω/∂βⱼ·w, as instruments × parameters, at each row of `params` and of `weights`."""


class ClosedFormMoments(Moments):
    """Moments that are linear in b, where the parameters are `pilot` + `to_params`·b.

    Blocks that set coefficients to zero come first, and need a diagonal `to_params`.
    """

    equations: StackedEquations
    sums: Sums
    #: Parameters near the estimates, so that sums about them do not cancel.
    pilot: Vector
    #: It gives the regressors of b unit size.
    to_params: Matrix
    #: The mean moments of the pilot's residual, and of those regressors: × instruments.
    means: Matrix
    n_doubtful: int = 0

    @property
    def chunk_size(self) -> int:
        return max(1, (1 << 21) // max(len(self.equations.block_of), 1) ** 2)

    @cached_property
    def from_params(self) -> Matrix:
        return np.linalg.inv(self.to_params)

    def written_in(self, membership: Mask) -> Mask:
        """Candidates × instruments: the baseline's, and those of each one's blocks."""
        suspects = membership[:, self.n_doubtful :]
        return np.pad(suspects, ((0, 0), (0, 1)), constant_values=True)[:, self.equations.block_of]

    @cached_property
    def _spanning(self) -> dict[bytes, Mask]:
        return {}

    def instruments_in(self, membership: Mask) -> Mask:
        """The same without those that repeat others, where blocks overlap."""
        has = self.written_in(membership)
        if self.equations.on_coordinates is None:
            return has
        for own in has:
            if (key := own.tobytes()) not in self._spanning:
                self._spanning[key] = self.equations.spanning(own)
            own[:] = self._spanning[key]
        return has

    def count(self, membership: Mask) -> Integers:
        return np.asarray(self.instruments_in(membership).sum(axis=1))

    def first_stages(self, membership: Mask) -> tuple[Mask, Mask, Mask, Stack]:
        """The arguments of `ClosedFormFits`, for the candidates that identify the parameters."""
        has, free = self.instruments_in(membership), self.free(membership)
        keep = has.sum(axis=1) >= free.sum(axis=1)
        weighted = self.first_weighted(has[keep])
        distinct = identifies(self.bread(weighted, free[keep]))
        keep[keep] = distinct
        return membership[keep], keep, has[keep], weighted[distinct]

    def first_weighted(self, has: Mask) -> Stack:
        """`means` times the first weight, which needs no number of clusters."""
        subspaces, rows = Subspaces(slices_of(has)), Covariance("HC0", self.nobs)
        weighting = Weighting(subspaces, self.equations.gram[None], rows)
        return weighting.solve(np.broadcast_to(self.means, (len(has), *self.means.shape)))

    def bread(self, weighted: Stack, free: Mask) -> Stack:
        """C'AC for regressors of unit size, with the identity's rows for those left out."""
        both = free[:, :, None] & free[:, None, :]
        return np.where(both, weighted[:, 1:] @ self.means[1:].T, np.eye(free.shape[1]))

    def weight_omega(self, params: Matrix) -> Stack:
        """The Ω at each row of `params` that a step of GMM inverts."""
        return self.sums.omega(params)

    def efficient(self, has: Mask, omega: Stack) -> Weighting:
        """Each candidate's Ω⁻¹."""
        return Weighting(Subspaces(slices_of(has)), omega, self.covariance)

    def to_coordinates(self, weights: Stack) -> Stack:
        """Weights on the instruments as weights on the independent ones."""
        basis = self.equations.on_coordinates
        return weights if basis is None else weights @ basis

    def limit_omega(self) -> Matrix:
        """The Ω of the `local` model."""
        return self.covariance_at(self.full.params[0])

    def local(self, gradient: Matrix) -> LocalModel:
        baseline, equations = self.baseline, self.equations
        suspect = np.flatnonzero(equations.block_of[equations.coordinates] >= 0)
        psi, tau = self.baseline_bias(suspect, self.jacobian_at(baseline.params[0]))
        used = used_directions(self, self.used_blocks, suspect)
        return with_restrictions(LocalModel(self.limit_omega(), suspect, psi, tau, used), self)

    def mean_at(self, params: Vector) -> Vector:
        residual = np.append(1, self.from_params @ (self.pilot - params))
        return residual @ self.means[:, self.equations.coordinates]

    def jacobian_at(self, params: Vector) -> Matrix:
        return -self.means[1:, self.equations.coordinates].T @ self.from_params

    def moments_of(self, blocks: Mask) -> Matrix:
        rows = np.eye(len(self.equations.block_of))[self.instruments_in(blocks[None])[0]]
        basis = self.equations.on_coordinates
        return rows if basis is None else np.linalg.qr((rows @ basis).T)[0].T


def identifies(bread: Stack) -> Mask:
    """Whether each C'AC has full rank."""
    explained = bread.diagonal(0, 1, 2)
    scale = np.sqrt(explained.clip(_EXPLAINED))
    least = np.linalg.eigvalsh(bread / scale[:, :, None] / scale[:, None, :])[:, 0]
    return np.asarray((explained > _EXPLAINED).all(axis=1) & (least > _DISTINCT))


@dataclass(frozen=True, eq=False)
class Step:
    """Each candidate's estimate under one weight A."""

    params: Matrix
    #: (C'AC)⁻¹C'A: parameters × instruments.
    loading: Stack
    #: The mean moments at the estimate, and A times them.
    mean: Matrix
    weighted_mean: Matrix


class ClosedFormFits(Fits):
    """One-step or two-step GMM. A coefficient that a candidate leaves out is exactly zero."""

    moments: ClosedFormMoments

    def __init__(
        self,
        moments: ClosedFormMoments,
        membership: Mask,
        identified: Mask,
        has: Mask,
        weighted: Stack,
    ) -> None:
        """`weighted` is the moments' `means` times each candidate's first weight."""
        self.moments, self.membership, self.identified = moments, membership, identified
        self.has, self.n_moments, self._free = has, has.sum(axis=1), moments.free(membership)
        self.first = self._step(weighted)

    def _step(self, weighted: Stack) -> Step:
        moments, free = self.moments, self._free
        loading = np.linalg.inv(moments.bread(weighted, free)) @ (
            weighted[:, 1:] * free[:, :, None]
        )
        # As weights on the pilot's residual and the regressors of unit size.
        at_zero = np.where(free, 0, moments.from_params @ moments.pilot)
        residual = np.hstack([np.ones((len(free), 1)), at_zero])
        residual[:, 1:] -= np.einsum("ckm,cm->ck", loading, residual @ moments.means)
        return Step(
            np.where(free, moments.pilot - residual[:, 1:] @ moments.to_params.T, 0.0),
            moments.to_params @ loading,
            residual @ moments.means,
            np.einsum("cv,cvm->cm", residual, weighted),
        )

    def under(self, omega: Stack) -> Step:
        """The step whose weight is each candidate's Ω⁻¹."""
        means = np.broadcast_to(self.moments.means, (len(self), *self.moments.means.shape))
        return self._step(self.moments.efficient(self.has, omega).solve(means))

    @cached_property
    def omega(self) -> Stack:
        """At the first step's residuals."""
        return self.moments.weight_omega(self.first.params)

    @cached_property
    def second(self) -> Step:
        return self.under(self.omega)

    @property
    def efficient(self) -> Step:
        """The step that J belongs to, whichever is reported."""
        return self.second

    @property
    def step(self) -> Step:
        """The one that is reported."""
        return self.first if self.moments.estimator == "one-step" else self.efficient

    @property
    def weighted_at(self) -> Matrix:
        return self.first.params

    def _objective(self) -> Vector:
        step = self.efficient
        return (self.moments.nobs * (step.mean * step.weighted_mean).sum(axis=1)).clip(0)

    def combine(self, gradient: Matrix) -> Matrix:
        return self.step.params @ gradient.T

    def loading(self, gradient: Matrix) -> Stack:
        return self.moments.to_coordinates(gradient @ self.step.loading)

    @cached_property
    def _corrected(self) -> Stack:
        """On the instruments, with Windmeijer's correction if the covariance asks for it."""
        if not self.moments.covariance.windmeijer:
            return self.step.loading
        first, second = self.first, self.second
        slopes = self.moments.sums.omega_slopes(first.params, second.weighted_mean)
        return windmeijer_loading(first.loading, second.loading, slopes)

    def reported_loading(self, gradient: Matrix) -> Stack:
        return self.moments.to_coordinates(gradient @ self._corrected)

    def j_forms(self, local: LocalModel) -> Stack:
        moments, basis = self.moments, self.moments.equations.on_coordinates
        width = self.has.shape[1]
        omega = local.omega if basis is None else basis @ local.omega @ basis.T
        identity = np.broadcast_to(np.eye(width), (len(self), width, width))
        inverse = moments.efficient(self.has, omega[None]).solve(identity)
        weighted = moments.means @ inverse
        free = weighted[:, 1:] * self._free[:, :, None]
        forms = inverse - free.swapaxes(1, 2) @ np.linalg.solve(
            moments.bread(weighted, self._free), free
        )
        return forms if basis is None else basis.T @ forms @ basis
