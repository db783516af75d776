"""What a linear estimator must give, and 2SLS."""

from __future__ import annotations

from typing import ClassVar, NamedTuple

import numpy as np

from gmmselect.arrays import Mask, Matrix, Stack, Vector
from gmmselect.lazy import cached_property
from gmmselect.moments.linear.estimators.gmm_steps import GmmStep
from gmmselect.moments.linear.estimators.projections import LinearEstimate, Projections


class Gradient(NamedTuple):
    """Linear combinations of the parameters, a row for each. A part that is zero is None."""

    #: Weights on b, the endogenous regressors' coefficients: for all candidates, or for each.
    on_coef: Matrix | Stack
    #: Weights on d, the coefficients of the controls Q_w that all candidates have.
    on_shift: Matrix | None = None
    #: Weights on the coefficients of each candidate's further controls, as rows on Q_z.
    on_own: Stack | None = None


class LinearEstimator:
    """An estimator at work on a chunk of candidates. As it stands it is 2SLS.

    A subclass replaces `estimate`, and whatever else differs. Nothing is computed until asked for.
    Candidates may differ in their regressors, so it reads their sizes from `candidates`.
    """

    title: ClassVar[str] = "2SLS"
    #: Whether it may fail to converge.
    iterates: ClassVar[bool] = False
    #: Whether it takes one candidate at a time, on one thread, and always as `PlainProjections`.
    one_by_one: ClassVar[bool] = False
    #: Whether it is free of the bias that many instruments give 2SLS, at least to first order.
    corrects_bias: ClassVar[bool] = False
    #: Whether its weight moves with the estimate. Otherwise K·ḡ = 0, and centring is idle.
    minimises_j: ClassVar[bool] = False

    def __init__(self, candidates: Projections) -> None:
        self.candidates = candidates

    @cached_property
    def estimate(self) -> LinearEstimate:
        return self.candidates.two_stage

    @cached_property
    def two_step(self) -> GmmStep:
        """Efficient GMM with the weight of the 2SLS residuals."""
        candidates = self.candidates
        return GmmStep(candidates, candidates.residuals(candidates.two_stage.coef))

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
        return (self.step or self.two_step).j

    @cached_property
    def residuals(self) -> Matrix:
        """Each candidate's residual, as weights on [X°, y°] and perhaps Q_w."""
        if self.step is not None:
            return self.step.residuals
        return self.candidates.residuals(self.estimate.coef, self.shift)

    def loading(self, gradient: Gradient) -> Stack:
        """K, such that the combinations' estimation error is K·ḡ to first order."""
        (on_coef, on_shift, on_own), own = gradient, self.estimate.loading
        loading = on_coef * own if own.shape[1] == 1 else on_coef @ own
        if self.step is not None and (on_shift is not None or on_own is not None):
            loading += self.step.shift_loading(on_shift, on_own)
        if on_own is not None:
            loading += on_own
        if on_shift is None:
            return loading
        return np.concatenate([loading, np.broadcast_to(on_shift, (len(own), *on_shift.shape))], 2)

    def reported_loading(self, gradient: Gradient) -> Stack:
        """The K behind reported variances, which may have a small-sample correction."""
        return self.loading(gradient)

    def variance(self, gradient: Gradient, reported: bool = False) -> Stack:
        """KΩK': n times the combinations' covariance, before the small-sample factor."""
        loading, omega = self.loading(gradient), self.candidates.omega
        center = self.candidates.center and self.minimises_j and self.step is not None
        return omega.sandwich(loading, self.residuals, center, reported)
