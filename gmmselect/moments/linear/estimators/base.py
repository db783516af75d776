"""What a linear estimator is given, and what it must give."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.linear.gmm_steps import GmmStep
from gmmselect.moments.linear.instrumented import LinearEstimate, instrumented
from gmmselect.moments.linear.omega import Omega
from gmmselect.moments.linear.system import LinearSystem
from gmmselect.moments.subspaces import Subspaces, linear_subspaces


@dataclass(frozen=True, eq=False)
class Projections:
    """A chunk of candidates: [X°, y°] `projected` on each one's instruments, and their `rank`."""

    system: LinearSystem
    covariance: Covariance
    omega: Omega
    center: bool
    fuller: float
    membership: Mask
    projected: Stack
    rank: Integers

    def __len__(self) -> int:
        return len(self.rank)

    @cached_property
    def two_stage(self) -> LinearEstimate:
        return instrumented(self.system, self.projected[:, :-1])

    @cached_property
    def subspaces(self) -> Subspaces:
        return linear_subspaces(self.system, self.membership, self.rank)

    @cached_property
    def two_step(self) -> GmmStep:
        """Efficient GMM with the weight of the 2SLS residuals."""
        residuals = self.system.residual_weights(self.two_stage.coef)
        return GmmStep(
            self.system, self.omega, self.covariance, self.subspaces, residuals, self.center
        )

    def span(self, candidate: int) -> Matrix:
        """One candidate's excluded instruments, as orthonormal rows on Q_z."""
        rank, system = int(self.rank[candidate]), self.system
        if rank == system.rank or not np.count_nonzero(self.membership[candidate]):
            return np.eye(rank, system.rank)
        own = system.block_basis[system.instruments_in(self.membership[candidate])]
        return np.linalg.svd(own, full_matrices=False)[2][:rank]

    def sargan(self, coef: Matrix) -> Vector:
        """n times the share of the residuals at `coef` that the instruments explain."""
        residuals = self.system.residual_weights(coef)
        explained = np.einsum("cj,cjr->cr", residuals, self.projected)
        share = np.einsum("cr,cr->c", explained, explained) / self.system.mean_square(residuals)
        return self.system.nobs * share


class LinearEstimator:
    """An estimator at work on a chunk of candidates. As it stands it is 2SLS.

    A subclass replaces `estimate`, and whatever else differs. Nothing is computed until asked for.
    """

    title: ClassVar[str] = "2SLS"
    #: Whether it may fail to converge.
    iterates: ClassVar[bool] = False
    #: Whether it takes one candidate at a time, on one thread.
    one_by_one: ClassVar[bool] = False
    #: Whether it is free of the bias that many instruments give 2SLS, at least to first order.
    corrects_bias: ClassVar[bool] = False
    #: Whether it corrects a bias by the number of rows, which absorbed effects overstate.
    counts_rows: ClassVar[bool] = False
    #: Whether its weight moves with the estimate. Otherwise K·ḡ = 0, and centring is idle.
    minimises_j: ClassVar[bool] = False

    def __init__(self, candidates: Projections) -> None:
        self.candidates, self.system = candidates, candidates.system

    @cached_property
    def estimate(self) -> LinearEstimate:
        return self.candidates.two_stage

    @property
    def step(self) -> GmmStep | None:
        """The GMM step whose weight it ends with, if a weight moves the controls' coefficients."""
        return None

    @property
    def shift(self) -> Matrix | None:
        """The controls' coefficients d, where they are not zero."""
        return None if self.step is None else self.step.shift

    @property
    def converged(self) -> Mask:
        return np.ones(len(self.candidates), dtype=bool)

    @property
    def j(self) -> Vector:
        """Sargan's statistic under "nonrobust", and otherwise Hansen's."""
        candidates = self.candidates
        if candidates.covariance.homoskedastic:
            return candidates.sargan(candidates.two_stage.coef)
        return (self.step or candidates.two_step).j

    @cached_property
    def residuals(self) -> Matrix:
        """Each candidate's residual, as weights on [X°, y°] and perhaps Q_w."""
        return self.system.residual_weights(self.estimate.coef, self.shift)

    def loading(self, on_coef: Matrix, on_shift: Matrix | None) -> Stack:
        """K of the combinations that have these weights on b and on d."""
        own = self.estimate.loading
        loading = on_coef * own if self.system.n_endog == 1 else on_coef @ own
        if on_shift is None:
            return loading
        if self.step is not None:
            loading += self.step.shift_loading(on_shift)
        return np.concatenate([loading, np.broadcast_to(on_shift, (len(own), *on_shift.shape))], 2)

    def reported_loading(self, on_coef: Matrix, on_shift: Matrix | None) -> Stack:
        """The K behind reported variances, which may have a small-sample correction."""
        return self.loading(on_coef, on_shift)

    def variance(self, on_coef: Matrix, on_shift: Matrix | None, reported: bool = False) -> Stack:
        """n times the covariance of those combinations, before the small-sample factor."""
        loading, omega = self.loading(on_coef, on_shift), self.candidates.omega
        center = self.candidates.center and self.minimises_j and self.step is not None
        return omega.sandwich(loading, self.residuals, center, reported)
