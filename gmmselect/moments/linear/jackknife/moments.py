"""Linear moments that stay as rows: for the jackknives, and 2SLS on thousands of dummies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.errors import NotAvailableError
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.interface import Fits, JTest, LocalModel, Moments
from gmmselect.moments.linear import wide
from gmmselect.moments.linear.first_stage import FirstStage
from gmmselect.moments.linear.jackknife.overidentification import jackknife_j
from gmmselect.moments.linear.jackknife.row_estimates import RowEstimate
from gmmselect.moments.linear.jackknife.row_estimators import (
    JACKKNIVES,
    RowEstimator,
    SparseTwoStage,
)
from gmmselect.moments.linear.jackknife.scores import LinearScores
from gmmselect.moments.linear.jackknife.sparse_first_stage import sparse_first_stage
from gmmselect.moments.linear.jackknife.strength import f_tilde
from gmmselect.moments.linear.moments import LinearFits, LinearMoments
from gmmselect.moments.score_forms import ScoreForms

if TYPE_CHECKING:
    from gmmselect.moments.linear.source import LinearSource

#: J is flagged, and withheld, when the controls take a 5% test's size above these.
_J_FLAGGED, _J_WITHHELD = 0.08, 0.10


class RowMoments(Moments):
    """E[z·(y − x'β)] = 0, fitted without a matrix of instruments × instruments.

    The mean moments and their covariance depend on no estimator. They need that matrix, so they
    come from `dense`, which builds it when first asked.
    """

    chunk_size = 1

    def __init__(self, source: LinearSource, covariance: Covariance, estimation: Estimation):
        self.source, self.covariance, self.estimation = source, covariance, estimation
        self.estimator, self.center = estimation.estimator, estimation.center
        self.param_names = source.regression.param_names
        self.block_names = list(source.block_instruments()[1])
        self.n_partialled = len(source.regression.controls)
        rank = source.regression.rows.n_absorbed
        self.n_absorbed = covariance.absorbed_count(source.design.absorb, rank)

    @cached_property
    def dense(self) -> LinearMoments:
        return self.source.dense_moments(self.covariance, Estimation("2sls", self.center))

    def count(self, membership: Mask) -> Integers:
        return self.dense.count(membership)

    def mean_at(self, params: Vector) -> Vector:
        return self.dense.mean_at(params)

    def jacobian_at(self, params: Vector) -> Matrix:
        return self.dense.jacobian_at(params)

    def covariance_at(self, params: Vector, center: bool = True) -> Matrix:
        return self.dense.covariance_at(params, center)

    def moments_of(self, blocks: Mask) -> Matrix:
        return self.dense.moments_of(blocks)

    def variance_at(self, params: Vector, loading: Matrix) -> Matrix:
        return self.dense.variance_at(params, loading)

    def score_forms(self, blocks: Mask, gradients: Sequence[Matrix]) -> list[ScoreForms]:
        if not blocks.all():
            return self.dense.score_forms(blocks, gradients)
        scores = LinearScores(self.source.projections, self.covariance, self.source.regressors)
        return [scores.forms(gradient) for gradient in gradients]

    def local(self, gradient: Matrix) -> LocalModel:
        raise _no_local_limit()

    def _take(self, rows: Integers, covariance: Covariance) -> Moments:
        raise NotAvailableError(f"estimator={self.estimator!r} is fitted on all the rows alone.")


class WholeSetMoments(RowMoments):
    """All the instruments at once, under a `RowEstimator`."""

    @cached_property
    def solver(self) -> RowEstimator:
        return row_estimator(self.estimation)

    @property
    def inflation(self) -> float:
        return self.solver.inflation(self.covariance, len(self.param_names), self.n_absorbed)

    @property
    def postpones_diagnostics(self) -> bool:
        is_classical = self.covariance.homoskedastic
        return not (self.solver.is_jackknife or is_classical) and wide.is_huge(self.source.design)

    @cached_property
    def estimate(self) -> RowEstimate:
        """In the order of the parameters, and without the small-sample factor."""
        found = self.solver.estimate(self.source.projections, self.covariance)
        order = np.searchsorted(np.sort(self.source.regressors), self.source.regressors)
        return replace(found, params=found.params[order], cov=found.cov[np.ix_(order, order)])

    def fit(self, membership: Mask) -> RowFits:
        if len(membership) != 1 or not membership.all():
            raise NotAvailableError(f"{self.solver.title} fits the whole set of instruments alone.")
        return RowFits(self, membership)


class RowFits(Fits):
    """The one fit of `WholeSetMoments`."""

    moments: WholeSetMoments

    def __init__(self, moments: WholeSetMoments, membership: Mask) -> None:
        self.moments, self.membership, self.identified = moments, membership, np.ones(1, dtype=bool)
        self.projections = moments.source.projections
        self.n_moments = np.array([self.projections.full.rank - self.projections.n_absorbed])

    @property
    def dense(self) -> LinearFits:
        fits = self.moments.dense.full
        assert isinstance(fits, LinearFits)
        return fits

    @property
    def notes(self) -> tuple[str, ...]:
        return self.moments.solver.notes(self.moments.covariance, self.moments.estimate)

    def combine(self, gradient: Matrix) -> Matrix:
        return (gradient @ self.moments.estimate.params)[None]

    def variance(self, gradient: Matrix, reported: bool = False) -> Stack:
        moments = self.moments
        scale = moments.nobs * (moments.inflation if reported else moments.effects_factor)
        return scale * (gradient @ moments.estimate.cov @ gradient.T)[None]

    def loading(self, gradient: Matrix) -> Stack:
        raise _no_local_limit()

    def j_forms(self, local: LocalModel) -> Stack:
        raise _no_local_limit()

    def _objective(self) -> Vector:
        count = self.projections.rank
        return np.array([self.j_test(count, int(self.overid[0])).statistic])

    def j_test(self, n_instruments: int, df: int) -> JTest:
        """Sargan's or Hansen's J; for a jackknife, that of Chao and others (2014)."""
        moments, projections = self.moments, self.projections
        covariance, is_jackknife = moments.covariance, moments.solver.is_jackknife
        test = JTest(np.nan, df, n_instruments, name="Many-instrument J" if is_jackknife else None)
        if not df:
            return replace(test, statistic=0.0)
        if moments.postpones_diagnostics:
            return replace(test, reason="slow at this size; ask jtest()")
        if not (is_jackknife or covariance.homoskedastic):
            return self.dense.j_test(n_instruments, df)
        residuals = moments.estimate.residuals
        if not is_jackknife:
            errors = residuals / np.linalg.norm(residuals)
            explained = (projections.full.coordinates(errors[:, None]) ** 2).sum()
            return replace(
                test, statistic=float(projections.nobs * explained / moments.effects_factor)
            )
        if not covariance.independent:
            return replace(test, reason="it needs independent rows")
        statistic, size = jackknife_j(projections, residuals)
        if size > _J_WITHHELD:
            return replace(test, reason="too many controls")
        if size > _J_FLAGGED:
            return replace(test, statistic=statistic, name="J (inflated by controls)")
        return replace(test, statistic=statistic)

    def first_stage(self) -> FirstStage:
        """For a jackknife, with the F̃ of Mikusheva and Sun (2022)."""
        moments, covariance = self.moments, self.moments.covariance
        if moments.postpones_diagnostics:
            stage = sparse_first_stage(self.projections, covariance)
            return replace(stage, reason="slow at this size; ask first_stage()")
        if moments.source.is_wide and (moments.solver.is_jackknife or covariance.homoskedastic):
            stage = sparse_first_stage(self.projections, covariance)
        else:
            stage = self.dense.first_stage()
        return self._with_f_tilde(stage) if moments.solver.is_jackknife else stage

    def _with_f_tilde(self, stage: FirstStage) -> FirstStage:
        count = self.projections.design.n_endog
        try:
            values = f_tilde(self.projections, np.eye(count))
            why = "F-tilde's variance estimate is not positive"
        except NotAvailableError:
            values, why = np.full(count, np.nan), "too many distinct rows for F-tilde"
        reasons = [stage.reason, why if np.isnan(values).any() else None]
        return replace(stage, f_tilde=values, reason="; ".join(filter(None, reasons)) or None)


def row_estimator(estimation: Estimation) -> RowEstimator:
    """The jackknife that `estimation` names, or else 2SLS."""
    kind = JACKKNIVES.get(estimation.estimator, SparseTwoStage)
    return kind(estimation.fuller, estimation.heterogeneous)


def _no_local_limit() -> NotAvailableError:
    return NotAvailableError(
        "This rests on the theory of a few instruments, which does not cover a many-instrument fit."
    )
