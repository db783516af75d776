"""Fits whose estimator works on the rows: the jackknives, and 2SLS with thousands of dummies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.candidates.scan import Scan
from gmmselect.design.subsets import only_rows
from gmmselect.errors import (
    DataError,
    IdentificationError,
    NotAvailableError,
    counted,
    noted,
    quiet,
)
from gmmselect.fitting.checks.too_many import (
    warn_of_jackknife_strength,
    warn_of_sparse_two_stage,
    warn_of_unscaled_errors,
)
from gmmselect.fitting.deferred import from_dense_system, put_off
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.records import JTest, uncertainty_of
from gmmselect.fitting.run import match_covariance
from gmmselect.fitting.specification import Specification
from gmmselect.lazy import cached_property
from gmmselect.methods.base import Decision
from gmmselect.methods.row_set import RowSet
from gmmselect.moments.covariance.cautions import warn_of_negative_variances
from gmmselect.moments.covariance.cov_type import check_clusters
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.linear.first_stage import FirstStage, first_stage
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.jackknife.overidentification import jackknife_j
from gmmselect.moments.linear.jackknife.row_estimators import RowEstimator
from gmmselect.moments.linear.jackknife.sparse_first_stage import sparse_first_stage
from gmmselect.moments.linear.jackknife.strength import f_tilde
from gmmselect.moments.linear.moments import LinearFits
from gmmselect.moments.linear.wide import WideSource, source_for

#: J is flagged, and withheld, when the controls take a 5% test's size above these.
_J_FLAGGED, _J_WITHHELD = 0.08, 0.10


@dataclass(frozen=True, eq=False)
class RowFit(Fit):
    """Its `moments` are those of 2SLS on the same rows, for what does not rest on the estimate."""

    #: Weighted, and net of the absorbed effects.
    residuals: Vector = field(kw_only=True, repr=False)

    @property
    def _projections(self) -> DesignProjections:
        return self.specification.linear_rows("This").projections

    @property
    def _puts_off(self) -> bool:
        source = self.specification.source
        return isinstance(source, WideSource) and source.is_huge

    @cached_property
    def j(self) -> JTest:
        projections, covariance = self._projections, self.covariance
        assert covariance is not None
        count, jackknife = projections.rank, self.estimation.leaves_out
        df, name = count - len(self.about.focus), "Many-instrument J" if jackknife else None
        test = JTest(np.nan, df, count, name=name)
        if not df:
            return replace(test, statistic=0.0)
        if not jackknife and covariance.homoskedastic:
            errors = self.residuals / np.linalg.norm(self.residuals)
            explained = (projections.full.coordinates(errors[:, None]) ** 2).sum()
            return replace(test, statistic=float(projections.nobs * explained))
        if not jackknife:
            if self._puts_off:
                return replace(test, reason=put_off("j"))
            return from_dense_system(self, "j")
        if not covariance.independent:
            return replace(test, reason="it needs independent rows")
        statistic, size = jackknife_j(projections, self.residuals)
        if size > _J_WITHHELD:
            return replace(test, reason="too many controls")
        if size > _J_FLAGGED:
            return replace(test, statistic=statistic, name="J (inflated by controls)")
        return replace(test, statistic=statistic)

    @cached_property
    def first_stage(self) -> FirstStage:
        projections = self._projections
        assert self.covariance is not None
        if not self.estimation.leaves_out:
            if self._puts_off or self.covariance.homoskedastic:
                stage = sparse_first_stage(projections, self.covariance)
                return replace(stage, reason=stage.reason and put_off("first_stage"))
            return from_dense_system(self, "first_stage")
        if self.specification.linear_rows("This").is_wide:
            stage = sparse_first_stage(projections, self.covariance)
        else:
            assert isinstance(self.moments.full, LinearFits)
            stage = first_stage(self.moments.full)
        try:
            values, why = (
                f_tilde(projections, np.eye(len(self.about.focus))),
                "F-tilde's variance estimate is not positive",
            )
        except NotAvailableError:
            values, why = (
                np.full(len(self.about.focus), np.nan),
                "too many distinct rows for F-tilde",
            )
        reasons = [stage.reason, why if np.isnan(values).any() else None]
        return replace(stage, f_tilde=values, reason="; ".join(filter(None, reasons)) or None)


def fit_on_rows(
    specification: Specification,
    estimation: Estimation,
    estimator: RowEstimator,
    cov_type: str,
    cov_kwds: Mapping[str, Any] | None,
    use_t: bool | None,
    notes: tuple[str, ...] = (),
) -> RowFit:
    """Estimate with every instrument. A jackknife first drops the rows that it cannot predict."""
    with noted(list(specification.about.cautions)) as cautions:
        specification, covariance = match_covariance(specification, cov_type, cov_kwds)
        estimator.check(covariance)
        projections = specification.linear_rows("fit").projections
        while estimator.leaves_out and projections.fitted_exactly.any():
            kept = np.flatnonzero(~projections.fitted_exactly)
            specification, covariance = _on_rows(specification, kept), covariance.take(kept)
            projections = specification.linear_rows("fit").projections
        check_clusters(covariance)
        source, about = specification.linear_rows("fit"), specification.about
        found = estimator.estimate(projections, covariance)
        order = np.searchsorted(np.sort(source.regressors), source.regressors)
        absorbed = covariance.absorbed_count(source.design.absorb, about.n_absorbed)
        inflation = estimator.inflation(covariance, len(order) + absorbed)
        params, cov = found.params[order], inflation * found.cov[np.ix_(order, order)]
        cov = (cov + cov.T) / 2
        warn_of_negative_variances(cov, covariance, about.param_names)
        warn_of_unscaled_errors(covariance, absorbed, about.nobs)
        if estimator.leaves_out:
            warn_of_jackknife_strength(projections, covariance)
        else:
            warn_of_sparse_two_stage(projections, found.residuals)

    targets = specification.targets()
    columns = {
        "n_moments": np.array([projections.full.rank - projections.n_absorbed]),
        "converged": np.ones(1, dtype=bool),
        "estimate": targets.values(params[None]),
    }
    decision = Decision(
        Scan(np.ones((1, len(about.block_names)), dtype=bool), columns), np.ones(1), 0
    )
    uncertainty = replace(uncertainty_of(covariance, use_t), heterogeneous=estimator.heterogeneous)
    notes = (*estimator.notes(covariance, found), *notes)
    procedure = RowSet(targets, about.block_names, notes, estimator.leaves_out)
    given = (specification, estimation, covariance, uncertainty, procedure, decision)
    return RowFit(*given, params, cov, tuple(cautions), residuals=found.residuals)


def _on_rows(specification: Specification, kept: np.ndarray) -> Specification:
    """The model without the rows of leverage one, whose instruments and effects go with them."""
    about, design = specification.about, specification.linear_rows("fit").design
    count = about.n_fitted_exactly + about.nobs - len(kept)
    try:
        with quiet():
            smaller = specification.on(source_for(only_rows(design, kept)))
    except (IdentificationError, DataError) as error:
        raise IdentificationError(
            f"A jackknife cannot use the {counted(count, 'row')} that the instruments and controls "
            f"fit exactly, such as a judge's only case. Without them: {error}"
        ) from None
    return replace(smaller, about=replace(smaller.about, n_fitted_exactly=count))
