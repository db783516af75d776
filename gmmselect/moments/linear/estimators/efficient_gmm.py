"""Two-step, iterated and continuously updated GMM."""

from dataclasses import replace

import numpy as np

from gmmselect.arrays import Mask, Matrix, Stack, Vector
from gmmselect.lazy import cached_property
from gmmselect.moments.chunks import row_slices
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.linear.estimators.base import Gradient, LinearEstimator
from gmmselect.moments.linear.estimators.continuous_updating import continuously_update
from gmmselect.moments.linear.estimators.gmm_steps import GmmStep, iterate
from gmmselect.moments.linear.estimators.kclass import LIML
from gmmselect.moments.linear.estimators.projections import (
    LinearEstimate,
    PlainProjections,
    Projections,
)
from gmmselect.moments.linear.system import LinearSystem
from gmmselect.moments.weighting import windmeijer_loading


class TwoStep(LinearEstimator):
    """Efficient GMM with the weight of the 2SLS residuals."""

    title = "Two-step GMM"

    def __init__(self, candidates: Projections) -> None:
        super().__init__(candidates)
        over = bool((candidates.rank > candidates.n_endog).any())
        #: Just identified, or with homoskedastic errors, the weight changes nothing.
        self.weighted = over and not candidates.covariance.homoskedastic

    def last_step(self) -> GmmStep:
        return self.two_step

    @cached_property
    def step(self) -> GmmStep | None:
        return self.last_step() if self.weighted else None

    @cached_property
    def estimate(self) -> LinearEstimate:
        return self.candidates.two_stage if self.step is None else self.step.estimate

    @cached_property
    def _corrected(self) -> Stack | None:
        """Windmeijer's loading of (b, d) on all moments, if it is asked for."""
        candidates, step, system = self.candidates, self.step, self.candidates.system
        if step is None or self.iterates or not candidates.covariance.windmeijer:
            return None
        p, k = system.n_endog, len(system.controls)
        every = Gradient(np.eye(p + k)[:, :p], np.eye(p + k)[:, p:] if k else None)
        slopes = (
            omega_slopes(system, candidates.covariance, residual, weights, candidates.center)
            for residual, weights in zip(step.weighted_at, step.weighted_means, strict=True)
        )
        first = LinearEstimator(candidates).loading(every)
        return np.array(list(map(windmeijer_loading, first, self.loading(every), slopes)))

    def reported_loading(self, gradient: Gradient) -> Stack:
        if self._corrected is None:
            return self.loading(gradient)
        on_coef, on_shift, _ = gradient
        if on_shift is None:
            return on_coef @ self._corrected[:, : self.candidates.system.n_endog]
        return np.hstack([on_coef, on_shift]) @ self._corrected

    def variance(self, gradient: Gradient, reported: bool = False) -> Stack:
        if not reported or self._corrected is None:
            return super().variance(gradient, reported)
        candidates, loading = self.candidates, self.reported_loading(gradient)
        first = self.two_step.weighted_at
        return candidates.omega.sandwich(loading, first, candidates.center, reported)


class Iterated(TwoStep):
    """GMM whose weight is updated until the estimate stays."""

    title = "Iterated GMM"
    iterates = True

    @cached_property
    def _iterated(self) -> tuple[GmmStep, Mask]:
        return iterate(self.two_step)

    def last_step(self) -> GmmStep:
        return self._iterated[0]

    @property
    def converged(self) -> Mask:
        return self._iterated[1] if self.weighted else super().converged


class ContinuouslyUpdated(TwoStep):
    """GMM whose weight moves with the parameters (Hansen, Heaton and Yaron 1996)."""

    title = "Continuously updated GMM"
    iterates = one_by_one = minimises_j = corrects_bias = True

    @cached_property
    def _updated(self) -> tuple[Matrix, Matrix, Vector, Mask]:
        candidates = self.candidates
        assert isinstance(candidates, PlainProjections)
        spans = [candidates.span(c) for c in range(len(candidates))]
        return continuously_update(self.two_step, spans)

    def last_step(self) -> GmmStep:
        return GmmStep(self.candidates, self.residuals, is_plain=True)

    @cached_property
    def estimate(self) -> LinearEstimate:
        if self.step is None:
            # With homoskedastic weights the estimate is LIML's.
            return replace(self.candidates.two_stage, coef=LIML(self.candidates).estimate.coef)
        return replace(self.step.estimate, coef=self._updated[0])

    @property
    def shift(self) -> Matrix | None:
        return self._updated[1] if self.weighted else None

    @cached_property
    def residuals(self) -> Matrix:
        coef = self._updated[0] if self.weighted else self.estimate.coef
        return self.candidates.residuals(coef, self.shift)

    @property
    def converged(self) -> Mask:
        return self._updated[3] if self.weighted else super().converged

    @property
    def j(self) -> Vector:
        return self._updated[2] if self.weighted else self.candidates.sargan(self.estimate.coef)


def omega_slopes(
    system: LinearSystem, covariance: Covariance, residual: Vector, weights: Vector, center: bool
) -> Matrix:
    """∂Ω/∂θⱼ·w, as moments × (b, d), for a `residual` on [X°, y°] and `weights` w on Q_z.

    That is −Cov(z·xⱼ, w'z·u) − Cov(z·u, w'z·xⱼ).
    """
    n, p, width = system.nobs, system.n_endog, system.to_moments.shape[1]
    both = [
        system.to_residuals[:, : p + 1] @ residual,
        system.to_instruments @ weights,
    ]
    u, a = system.rows.product(np.column_stack(both))[:].T
    regressors = np.delete(system.to_residuals, p, axis=1)
    product = system.rows.product(np.hstack([system.to_moments, regressors]))
    size = width + regressors.shape[1]
    along = covariance.pooled((a * u)[:, None], center)[:, 0]

    def products(part: slice) -> Matrix:
        return product[part] * np.where(np.arange(size) < width, u[part, None], a[part, None])

    first, means = np.zeros((width, size - width)), np.zeros(size)
    for part in row_slices(n, size):
        chunk = product[part]
        first += chunk[:, :width].T @ (along[part, None] * chunk[:, width:]) / n
        if center:
            means += np.append(u[part] @ chunk[:, :width], a[part] @ chunk[:, width:]) / n
    second = covariance.meat(lambda part: products(part) - means, size)[:width, width:]
    return -first - second
