"""Linear moments whose blocks may set coefficients to zero, as well as add instruments."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.design.subsets import take_rows
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.interface import Fits, LocalModel, Moments
from gmmselect.moments.linear.baseline_share import suspect_moments
from gmmselect.moments.linear.estimators.base import Gradient
from gmmselect.moments.linear.estimators.projections import residual_of
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.moments.linear.restricted.candidate_spans import (
    DualSlices,
    OwnBases,
    Spans,
    dual_basis,
)
from gmmselect.moments.linear.restricted.nesting import NestingModel, build_nesting_model
from gmmselect.moments.linear.restricted.projections import RestrictedProjections
from gmmselect.moments.linear.system import LinearSystem, build_system
from gmmselect.moments.local_asymptotics import with_restrictions
from gmmselect.moments.score_forms import ScoreForms

#: Models of single candidates that are kept. Each holds a copy of the rows.
_KEPT = 2


class RestrictedMoments(Moments):
    """Every candidate of a `NestingModel` model, from its small matrices."""

    is_orthonormal = True

    def __init__(
        self,
        nesting: NestingModel,
        covariance: Covariance,
        estimator: str,
        center: bool,
        fuller: float,
    ) -> None:
        self.nesting, self.covariance = nesting, covariance
        self.estimator, self.center = estimator, center
        #: The nesting model's moments, as functions of all parameters.
        self.linear = LinearMoments(nesting.system, covariance, estimator, center, fuller)
        self.param_names, self.n_partialled = self.linear.param_names, self.linear.n_partialled
        self.n_absorbed = self.linear.n_absorbed
        self.block_names, self.zeroes = nesting.block_names, nesting.zeroes
        #: Windmeijer's correction, like a numerical search, needs a model for each candidate.
        self.batched = not (covariance.windmeijer or self.linear.estimator_class.one_by_one)
        self.thread_safe = self.batched
        self._plain: dict[bytes, LinearMoments] = {}

    @property
    def chunk_size(self) -> int:
        return max(self.linear.chunk_size // 2, 1) if self.batched else 1

    @cached_property
    def dual(self) -> Matrix | None:
        """The dual basis, where candidates are slices of it."""
        return None if self.nesting.drops_moments else dual_basis(self.nesting.system)

    def recoded(self, params: Sequence[str]) -> Mask:
        """A doubtful regressor that is absent may have been a factor's reference level too."""
        system = self.nesting.system
        return ~np.isin(system.regressors, system.design.endogenous)

    def count(self, membership: Mask) -> Integers:
        if self.nesting.drops_moments:
            return self.linear.count(self.nesting.suspects_in(membership))
        return np.full(len(membership), self.nesting.system.rank + self.n_partialled)

    def fit(self, membership: Mask) -> RestrictedFits:
        free, counts = self.free(membership), self.count(membership)
        keep = counts >= free.sum(axis=1)
        candidates = self._partialled(membership[keep], free[keep], counts[keep])
        if keep.any() and not (identified := candidates.identified).all():
            keep[keep] = identified
            candidates = self._partialled(membership[keep], free[keep], counts[keep])
        kind = RestrictedFits if self.batched else SeparateFits
        return kind(self, membership[keep], keep, counts[keep], candidates)

    def _partialled(self, membership: Mask, free: Mask, counts: Integers) -> RestrictedProjections:
        nesting, controls = self.nesting, self.nesting.controls_in(free)
        rank = counts - self.n_partialled - controls.sum(axis=1)
        spans: Spans
        if self.dual is None:
            used = nesting.system.instruments_in(nesting.suspects_in(membership))
            spans = OwnBases(nesting.system, controls, used & ~controls, rank)
        else:
            spans = DualSlices(self.dual, controls)
        return RestrictedProjections(self.linear, nesting, free, rank, spans)

    def unrestricted(self, blocks: Mask) -> tuple[LinearMoments, Mask]:
        free = self.free(blocks)
        key = free.tobytes()
        if key not in self._plain:
            own = build_system(self.nesting.own_design(free))
            self._plain = dict(list(self._plain.items())[1 - _KEPT :])
            self._plain[key] = self._like(own)
        plain = self._plain[key]
        plain.listed = self.listed
        return plain, np.isin(plain.block_names, np.array(self.block_names)[blocks])

    def score_forms(self, blocks: Mask, gradients: Sequence[Matrix]) -> list[ScoreForms]:
        plain, own = self.unrestricted(blocks)
        kept = [self.param_names.index(name) for name in plain.param_names]
        return plain.score_forms(own, [gradient[:, kept] for gradient in gradients])

    def _like(self, system: LinearSystem) -> LinearMoments:
        return LinearMoments(
            system, self.covariance, self.estimator, self.center, self.linear.fuller
        )

    def local(self, gradient: Matrix) -> LocalModel:
        nesting, system, baseline = self.nesting, self.nesting.system, self.baseline
        reading = suspect_moments(system) if nesting.drops_moments else np.zeros((0, system.rank))
        # As with any control, suspects are taken net of the optional regressors, which come first.
        reading[:, : nesting.n_exogenous] = 0
        # Only the doubtful and endogenous regressors move the moments of Q_z.
        params = system.regressors >= nesting.design.n_controls
        slopes = self.jacobian_at(system.ols)[: system.rank, params]
        moved = slopes @ baseline.loading(np.eye(len(params))[params])[0]
        residuals = _residuals(baseline), _residuals(self.full)
        blocks = nesting.suspects_in(self.used_blocks)
        local = self.linear.local_from(gradient, *residuals, reading, moved, blocks)
        return with_restrictions(local, self)

    def baseline_omega(self, width: int) -> Matrix:
        return self.linear.limit_omega(_residuals(self.baseline), width)

    def mean_at(self, params: Vector) -> Vector:
        return self.linear.mean_at(params)

    def jacobian_at(self, params: Vector) -> Matrix:
        return self.linear.jacobian_at(params)

    def covariance_at(self, params: Vector, center: bool = True) -> Matrix:
        return self.linear.covariance_at(params, center)

    def moments_of(self, blocks: Mask) -> Matrix:
        return self.linear.moments_of(self.nesting.suspects_in(blocks))

    def variance_at(self, params: Vector, loading: Matrix) -> Matrix:
        return self.linear.variance_at(params, loading)

    def check_reported(self, cov: Matrix) -> None:
        """A doubtful coefficient's variance is rightly zero, or nearly so in an average."""
        self.linear.check_reported(cov + np.diag(np.where(self.zeroes.any(axis=0), np.inf, 0)))

    def _take(self, rows: Integers, covariance: Covariance) -> RestrictedMoments:
        nesting = build_nesting_model(take_rows(self.nesting.design, rows))
        return RestrictedMoments(
            nesting, covariance, self.estimator, self.center, self.linear.fuller
        )


def _residuals(fits: Fits) -> Matrix:
    assert isinstance(fits, RestrictedFits)
    return fits.residuals


class RestrictedFits(Fits):
    """Candidates fitted together. A coefficient that one leaves out is exactly zero."""

    moments: RestrictedMoments

    def __init__(
        self,
        moments: RestrictedMoments,
        membership: Mask,
        identified: Mask,
        n_moments: Integers,
        candidates: RestrictedProjections,
    ) -> None:
        self.moments, self.membership, self.identified = moments, membership, identified
        self.n_moments, self.candidates = n_moments, candidates
        self.solver = moments.linear.estimator_class(candidates)

    @cached_property
    def n_free(self) -> Integers:
        return self.candidates.free.sum(axis=1)

    @property
    def converged(self) -> Mask:
        return self.solver.converged

    @property
    def residuals(self) -> Matrix:
        """As weights on the nesting model's [X°, y°], and perhaps Q_w."""
        return self.solver.residuals

    def _objective(self) -> Vector:
        return self.solver.j / self.moments.effects_factor

    def _estimated(self, gradient: Matrix) -> Mask:
        """Candidates × rows of `gradient`: whether the row involves a free parameter."""
        return np.asarray(self.candidates.free @ (gradient != 0).T)

    def combine(self, gradient: Matrix) -> Matrix:
        """A residual's weights on the regressors are the OLS coefficients less the estimate."""
        system, (on_coef, on_shift) = self.candidates.system, self.moments.linear.split(gradient)
        if self.candidates.involves_controls(on_coef, on_shift):
            residuals = self.residuals
        else:
            residuals = residual_of(self.candidates.variables, self.solver.estimate.coef)
        total = gradient @ system.ols - residuals[:, : system.n_endog] @ on_coef.T
        if on_shift is not None and self.solver.shift is not None:
            total += self.solver.shift @ on_shift.T
        return np.where(self._estimated(gradient), total, 0.0)

    def _own_gradient(self, gradient: Matrix) -> Gradient:
        return self.candidates.gradient(*self.moments.linear.split(gradient))

    def loading(self, gradient: Matrix) -> Stack:
        loading = self.solver.loading(self._own_gradient(gradient))
        return np.where(self._estimated(gradient)[:, :, None], loading, 0.0)

    def variance(self, gradient: Matrix, reported: bool = False) -> Stack:
        moments, estimated = self.moments, self._estimated(gradient)
        variance = self.solver.variance(self._own_gradient(gradient), reported)
        if reported:
            inflation = np.vectorize(moments.covariance.inflation)
            variance *= inflation(self.n_free, moments.n_absorbed)[:, None, None]
        else:
            variance *= moments.effects_factor
        return np.where(estimated[:, :, None] & estimated[:, None, :], variance, 0.0)

    def j_forms(self, local: LocalModel) -> Stack:
        return self.candidates.j_forms(local.omega)


class SeparateFits(RestrictedFits):
    """Candidates of an estimator that has no batched form, each fitted as a model of its own."""

    @cached_property
    def _own(self) -> list[tuple[LinearMoments, Fits, Mask]]:
        """Each one's moments, its fit, and its parameters."""
        models = map(self.moments.unrestricted, self.membership)
        pairs = zip(models, self.candidates.free, strict=True)
        return [(plain, plain.fit_one(blocks), free) for (plain, blocks), free in pairs]

    @property
    def converged(self) -> Mask:
        return np.array([fits.converged[0] for _, fits, _ in self._own], dtype=bool)

    @property
    def residuals(self) -> Matrix:
        return np.vstack([self.moments.linear.residuals_at(params) for params in self.params])

    def _objective(self) -> Vector:
        return np.array([fits.j[0] for _, fits, _ in self._own])

    def combine(self, gradient: Matrix) -> Matrix:
        return np.vstack([fits.combine(gradient[:, free]) for _, fits, free in self._own])

    def variance(self, gradient: Matrix, reported: bool = False) -> Stack:
        return np.vstack(
            [fits.variance(gradient[:, free], reported) for _, fits, free in self._own]
        )

    def loading(self, gradient: Matrix) -> Stack:
        return self._on_nesting(gradient, lambda fits, own: fits.loading(own))

    def reported_loading(self, gradient: Matrix) -> Stack:
        return self._on_nesting(gradient, lambda fits, own: fits.reported_loading(own))

    def _on_nesting(self, gradient: Matrix, loading_of: Callable[[Fits, Matrix], Stack]) -> Stack:
        system, width = self.moments.nesting.system, self.moments.linear.width_for(gradient)
        on_moments = system.rows.factor()[0]
        on_moments = on_moments.T @ (on_moments @ system.to_moments)
        loadings = []
        for plain, fits, free in self._own:
            own = loading_of(fits, gradient[:, free])[0]
            columns = self.moments.nesting.own_columns(free)
            to_moments = plain.system.to_moments[:, : own.shape[1]]
            loadings.append(own @ to_moments.T @ on_moments[columns, :width])
        return np.array(loadings)
