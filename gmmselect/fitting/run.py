"""The steps from a model to a `Fit`: match the covariance to the rows, then run a procedure."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gmmselect.arguments import flag
from gmmselect.errors import DataError, counted, noted, quiet
from gmmselect.fitting.cautions import warn_of_many_effects
from gmmselect.fitting.covariance_options import (
    check_clusters,
    gaps_by_name,
    given_covariance,
    read_covariance,
    uncertainty_of,
)
from gmmselect.fitting.decision_checks import check_decision
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.panel_checks import (
    warn_if_instruments_outnumber_units,
)
from gmmselect.fitting.panel_options import panel_covariance
from gmmselect.fitting.specification import Specification
from gmmselect.memory import room_for
from gmmselect.moments.covariance import Covariance
from gmmselect.moments.few_clusters import warn_of_few_periods
from gmmselect.moments.interface import Moments
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.moments.linear.restricted.moments import RestrictedMoments
from gmmselect.moments.panel.moments import PanelMoments
from gmmselect.moments.two_way import warn_of_negative_variances
from gmmselect.procedures.base import Procedure
from gmmselect.procedures.fixed_set import alone
from gmmselect.sources.estimation import Estimation
from gmmselect.sources.panel import PanelSource

_SMALLER = "Pass fixed effects as absorb= and not as C() dummies, or use fewer candidates."


@dataclass(frozen=True, eq=False)
class Prepared:
    """A model's moments, ready for a procedure, and what has been warned of so far."""

    specification: Specification
    estimation: Estimation
    moments: Moments
    cautions: list[str]

    @classmethod
    def of(
        cls,
        specification: Specification,
        covariance: Covariance,
        estimation: Estimation,
        cautions: list[str],
    ) -> Prepared:
        """The moments under a covariance that matches the rows."""
        with noted(cautions), room_for("this fit", _SMALLER):
            moments = specification.moments(covariance, estimation)
            if isinstance(moments, LinearMoments):
                counts_rows = moments.system.by_column or moments.estimator_class.counts_rows
                warn_of_many_effects(moments, counts_rows)
            elif isinstance(moments, RestrictedMoments):
                warn_of_many_effects(moments.wide, moments.wide.estimator_class.counts_rows)
            elif isinstance(moments, PanelMoments):
                warn_if_instruments_outnumber_units(moments)
        return cls(specification, estimation, moments, cautions)


def prepare(
    specification: Specification,
    cov_type: str,
    cov_kwds: Mapping[str, Any] | None,
    estimation: Estimation,
) -> Prepared:
    """The moments under one covariance."""
    flag("center", estimation.center)
    with noted(list(specification.about.cautions)) as cautions:
        specification, covariance = match_covariance(
            specification, cov_type, cov_kwds, estimation.estimator == "gmm"
        )
    return Prepared.of(specification, covariance, estimation, cautions)


def match_covariance(
    specification: Specification,
    cov_type: str,
    cov_kwds: Mapping[str, Any] | None,
    two_step: bool = False,
) -> tuple[Specification, Covariance]:
    """The model and its covariance. Rows that lack a cluster or a time are dropped."""
    source, nobs = specification.rows("fit"), specification.about.nobs
    if not specification.about.has_rows:
        return specification, given_covariance(cov_type, cov_kwds, nobs)
    if isinstance(source, PanelSource):
        return specification, panel_covariance(source.design, cov_type, cov_kwds, two_step)
    covariance, missing = read_covariance(cov_type, cov_kwds, source.sample, nobs, two_step)
    if missing.any():
        if source.sample.missing == "raise":
            what = "cluster" if covariance.clusters else "time"
            raise DataError(
                f"The {what} is missing in {counted(int(missing.sum()), 'row')}. Fill it in, "
                "or build the model with missing='drop'."
            )
        specification = specification.on(
            source := source.without(gaps_by_name(covariance, cov_kwds))
        )
        nobs = specification.about.nobs
        covariance, _ = read_covariance(cov_type, cov_kwds, source.sample, nobs, two_step)
    check_clusters(covariance)
    warn_of_few_periods(covariance)
    return specification, covariance


def run(prepared: Prepared, procedure: Procedure, use_t: bool | None, defer: bool = False) -> Fit:
    """Decide, estimate, and warn of what should make the user doubt the result.

    With `defer`, the decision is checked only when its notes are asked for.
    """
    moments, covariance = prepared.moments, prepared.moments.covariance
    uncertainty = uncertainty_of(covariance, use_t)
    with noted(list(prepared.cautions)) as cautions, room_for("this fit", _SMALLER):
        decision = procedure.run(moments)
        params, cov = procedure.estimate(moments, decision)
        moments.check_reported(cov)
        cov = (cov + cov.T) / 2
        warn_of_negative_variances(cov, covariance, moments.param_names)
        if not defer:
            check_decision(
                prepared.specification, prepared.estimation, moments, procedure, decision
            )
    given = (prepared.specification, prepared.estimation, covariance, uncertainty, procedure)
    fit = Fit(*given, decision, params, cov, tuple(cautions), tuple(prepared.cautions), defer)
    fit.remember(moments=moments)
    if not procedure.targets.is_linear:
        # Now, while the user's function is what it was when they called fit.
        fit.remember(target=fit.target_at(procedure.targets))
    return fit


def run_candidate(fit: Fit, position: int) -> Fit:
    """One candidate's own fit. What it would warn of is in its notes alone."""
    if not fit.procedure.refits:
        return fit
    specification = fit.specification
    procedure = alone(fit.procedure, fit.moments, fit.decision, position)
    lost = any(f is not None and f.function is None for f in procedure.targets.functions)
    prepared = Prepared(specification, fit.estimation, fit.moments, fit.common_cautions())
    with quiet():
        runs = procedure.with_targets(specification.targets()) if lost else procedure
        own = run(prepared, runs, fit.uncertainty.use_t, defer=True)
    if not lost:
        return own
    # The estimates need no target. What does is taken from `fit`, or says that it is gone.
    row, scan = fit.decision.scan.take(np.array([position])), own.decision.scan
    scan = scan.with_columns({name: row[name] for name in scan.columns})
    own = replace(own, procedure=procedure, decision=replace(own.decision, scan=scan))
    own.remember(moments=fit.moments)
    return own
