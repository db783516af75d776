"""The linear estimators, for a chunk of candidates that differ in their regressors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gmmselect.arrays import Mask, Matrix, Stack, Vector
from gmmselect.lazy import cached_property
from gmmselect.moments.linear.estimators import efficient_gmm
from gmmselect.moments.linear.estimators.base import LinearEstimator, Projections
from gmmselect.moments.linear.estimators.kclass import KClass, definite
from gmmselect.moments.linear.gmm_steps import MAX_STEPS, TOLERANCE
from gmmselect.moments.linear.instrumented import LinearEstimate
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.moments.linear.omega import gram
from gmmselect.moments.linear.restricted.partialled import Partialled, residual_of
from gmmselect.moments.weighting import Weighting, solve_small


class Step:
    """Efficient GMM with the weight of given residuals.

    The controls' moments are just identified, so only the excluded instruments' Ω is inverted.
    """

    def __init__(self, wide: LinearMoments, candidates: Partialled, residuals: Matrix) -> None:
        self._wide, self._candidates, self._given = wide, candidates, residuals
        excluded = candidates.spans.excluded
        omega = wide.omega.matrices(residuals, wide.system.rank, wide.center, excluded.working)
        self._weighting = Weighting(excluded, omega, wide.covariance, instruments=True)
        weighted = self._weighting.solve(candidates.cross)
        self.estimate = LinearEstimate(*candidates.instrumented(weighted[:, :-1]))
        self._weighted_means = residual_of(weighted, self.estimate.coef)

    @property
    def j(self) -> Vector:
        means = residual_of(self._candidates.cross, self.estimate.coef)
        return self._wide.nobs * np.einsum("cr,cr->c", means, self._weighted_means)

    @cached_property
    def _omega(self) -> Stack:
        """All moments × Q_z's."""
        wide = self._wide
        own = wide.omega.matrices(self._given, wide.system.rank, wide.center)
        if not wide.n_partialled:
            return own
        return np.concatenate([own, wide.omega.with_controls(self._given, wide.center)], axis=1)

    @cached_property
    def residuals(self) -> Matrix:
        """The controls' mean moments are left at their regression on the excluded ones'."""
        candidates, rank = self._candidates, self._wide.system.rank
        means = np.einsum("cmr,cr->cm", self._omega, self._weighted_means)
        doubtful = candidates.as_variables(candidates.spans.on_controls(means[:, None, :rank]))
        own = residual_of(candidates.net, self.estimate.coef) + doubtful[:, 0]
        return np.hstack([own, means[:, rank:]])

    def shift_loading(self, on_controls: Stack) -> Stack:
        """What that regression adds to the loading of these weights on the controls' moments."""
        weighted = self._weighting.solve(on_controls @ self._omega[:, : on_controls.shape[2]])
        return gram(weighted, self._candidates.cross[:, :-1]) @ self.estimate.loading - weighted


class TwoStage:
    """2SLS, and what the other estimators share with it. `wide` is the widest model's moments."""

    def __init__(self, wide: LinearMoments, candidates: Partialled) -> None:
        self.wide, self.candidates = wide, candidates

    @cached_property
    def two_stage(self) -> LinearEstimate:
        return LinearEstimate(*self.candidates.instrumented(self.candidates.projected[:, :-1]))

    @cached_property
    def two_step(self) -> Step:
        residuals = residual_of(self.candidates.net, self.two_stage.coef)
        return Step(self.wide, self.candidates, residuals)

    @property
    def step(self) -> Step | None:
        """The GMM step that it ends with, if any."""
        return None

    @cached_property
    def estimate(self) -> LinearEstimate:
        return self.two_stage if self.step is None else self.step.estimate

    @property
    def converged(self) -> Mask:
        return np.ones(len(self.candidates), dtype=bool)

    @cached_property
    def residuals(self) -> Matrix:
        """As weights on the widest model's [X°, y°], and perhaps Q_w."""
        if self.step is not None:
            return self.step.residuals
        return residual_of(self.candidates.net, self.estimate.coef)

    @property
    def j(self) -> Vector:
        """Sargan's statistic under "nonrobust", and otherwise Hansen's."""
        if not self.wide.covariance.homoskedastic:
            return (self.step or self.two_step).j
        candidates, coef = self.candidates, self.two_stage.coef
        explained = (residual_of(candidates.projected, coef) ** 2).sum(axis=1)
        total = self.wide.system.mean_square(residual_of(candidates.net, coef))
        return self.wide.nobs * explained / total

    def combine(self, gradient: Matrix) -> Matrix:
        system, (on_coef, on_shift) = self.wide.system, self.wide.split(gradient)
        if self._involves_controls(on_coef, on_shift):
            residuals = self.residuals
        else:
            residuals = residual_of(self.candidates.variables, self.estimate.coef)
        total = gradient @ system.ols - residuals[:, : system.n_endog] @ on_coef.T
        if on_shift is not None and self.step is not None:
            total -= residuals[:, system.n_endog + 1 :] @ on_shift.T
        return total

    def _involves_controls(self, on_coef: Matrix, on_shift: Matrix | None) -> bool:
        return on_shift is not None or bool(on_coef[:, : self.candidates.widest.n_exogenous].any())

    def _split(self, gradient: Matrix) -> tuple[Stack, Stack | None]:
        """A gradient as weights on each candidate's coefficients, and on its controls' moments."""
        candidates, (on_coef, on_shift) = self.candidates, self.wide.split(gradient)
        own = on_coef @ candidates.net[:, :-1, :-1].swapaxes(1, 2)
        if not self._involves_controls(on_coef, on_shift):
            return own, None
        q, shape = candidates.widest.n_exogenous, (len(candidates), len(gradient))
        doubtful = on_coef[:, :q] @ self.wide.system.cross[:q]
        controls = candidates.spans.on_controls(np.tile(doubtful, (shape[0], 1, 1)))
        if on_shift is None:
            return own, controls
        return own, np.concatenate([controls, np.tile(on_shift, (shape[0], 1, 1))], axis=2)

    def loading(self, gradient: Matrix) -> Stack:
        own, controls = self._split(gradient)
        loading = own @ self.estimate.loading
        if controls is None:
            return loading
        if self.step is not None:
            loading += self.step.shift_loading(controls)
        controls[:, :, : loading.shape[2]] += loading
        return controls

    def variance(self, gradient: Matrix, reported: bool) -> Stack:
        """n times the covariance of `combine`, before the small-sample factor."""
        return self.wide.omega.sandwich(self.loading(gradient), self.residuals, False, reported)


class RestrictedTwoStep(TwoStage):
    """Efficient GMM with the weight of the 2SLS residuals."""

    @cached_property
    def weighted(self) -> bool:
        """Just identified, or with homoskedastic errors, the weight changes nothing."""
        over = (self.candidates.rank > self.candidates.n_endog).any()
        return bool(over) and not self.wide.covariance.homoskedastic

    @property
    def step(self) -> Step | None:
        return self.two_step if self.weighted else None


class RestrictedIterated(RestrictedTwoStep):
    """GMM whose weight is updated until the estimate stays."""

    @cached_property
    def _iterated(self) -> tuple[Step, Mask]:
        step, settled = self.two_step, np.zeros(len(self.candidates), dtype=bool)
        for _ in range(MAX_STEPS):
            before, step = step.residuals, Step(self.wide, self.candidates, step.residuals)
            scale = np.sqrt(self.wide.system.mean_square(before))
            settled = np.abs(step.residuals - before).max(axis=1) < TOLERANCE * scale
            if settled.all():
                break
        return step, settled

    @property
    def step(self) -> Step | None:
        return self._iterated[0] if self.weighted else None

    @property
    def converged(self) -> Mask:
        return self._iterated[1] if self.weighted else super().converged


class OfKClass(TwoStage):
    """Any `KClass`, which is asked for its κ alone."""

    @cached_property
    def _products(self) -> Stack:
        """Mean products of each candidate's rows, net of its controls."""
        rows = self.candidates.net.copy()
        rows[:, :, -1] *= self.wide.system.ols_scale
        products = gram(rows, rows)
        products[:, :-1, :-1] += self.candidates.padding
        return products

    def _kappa(self) -> Vector:
        """Candidates of one shape stand in as those of a system with orthonormal variables."""
        wide, candidates = self.wide, self.candidates
        projected = np.linalg.solve(np.linalg.cholesky(self._products), candidates.projected)
        shapes = np.column_stack([candidates.n_endog, candidates.free.sum(axis=1)])
        kappa = np.empty(len(candidates))
        for p, n_free in np.unique(shapes, axis=0):
            own = (shapes == (p, n_free)).all(axis=1)
            rows = projected[own][:, [*range(p), -1]]
            like = replace(
                wide.system, cross=rows[0], ols_scale=1.0, controls=np.arange(n_free - p)
            )
            shared = (like, wide.covariance, wide.omega, wide.center, wide.fuller)
            no_blocks = np.zeros((len(rows), 0), dtype=bool)
            estimator = wide.estimator_class(
                Projections(*shared, no_blocks, rows, candidates.rank[own])
            )
            assert isinstance(estimator, KClass)
            kappa[own] = estimator.kappa()
        return kappa

    @cached_property
    def estimate(self) -> LinearEstimate:
        projected, kappa = self.candidates.projected, self._kappa()[:, None, None]
        mixed = (1 - kappa) * self._products + kappa * gram(projected, projected)
        square = mixed[:, :-1, :-1] + kappa * self.candidates.padding
        bread = solve_small(square, np.broadcast_to(np.eye(square.shape[1]), square.shape))
        coef = (bread @ mixed[:, :-1, -1:])[:, :, 0]
        return LinearEstimate(coef, bread @ projected[:, :-1], bread)

    def variance(self, gradient: Matrix, reported: bool) -> Stack:
        bread = self.estimate.bread
        if bread is None or not self.wide.covariance.homoskedastic:
            return super().variance(gradient, reported)
        own, controls = self._split(gradient)
        unit = own @ definite(bread, self.estimate.loading) @ own.swapaxes(1, 2)
        unit += 0 if controls is None else gram(controls, controls)
        return self.wide.system.mean_square(self.residuals)[:, None, None] * unit


_BATCHED: dict[type[LinearEstimator], type[TwoStage]] = {
    LinearEstimator: TwoStage,
    efficient_gmm.TwoStep: RestrictedTwoStep,
    efficient_gmm.Iterated: RestrictedIterated,
}


def solver_for(estimator: type[LinearEstimator]) -> type[TwoStage] | None:
    """What fits a chunk by this estimator; None if each candidate needs a model of its own."""
    return OfKClass if issubclass(estimator, KClass) else _BATCHED.get(estimator)
