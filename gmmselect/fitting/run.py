"""The steps from a model to a `Fit`: match the covariance to the rows, then run a procedure."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from gmmselect.arguments import flag
from gmmselect.design.subsets import only_rows
from gmmselect.errors import (
    DataError,
    IdentificationError,
    counted,
    noted,
    one_of,
    quiet,
    room_for,
    warn,
)
from gmmselect.fitting.checks.decision import check_decision
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.specification import Specification
from gmmselect.fitting.uncertainty import uncertainty_of
from gmmselect.literals import InferenceName
from gmmselect.methods.base import Procedure
from gmmselect.methods.fixed_set import FixedSet, candidate_procedure
from gmmselect.moments.covariance.bandwidth import tuned
from gmmselect.moments.covariance.cautions import warn_of_few_periods, warn_of_negative_variances
from gmmselect.moments.covariance.cov_type import check_clusters
from gmmselect.moments.covariance.declared import declared_cov_type
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.interface import Moments
from gmmselect.moments.linear.jackknife.moments import row_estimator
from gmmselect.moments.linear.source import LinearSource
from gmmselect.moments.source import Source

_SMALLER = "Pass fixed effects as absorb= and not as C() dummies, or use fewer candidates."
#: What these tests become for one candidate, which trusts all that it has.
_WITHOUT_SUSPECTS = {"guided": "clr", "union": "auto"}


@dataclass(frozen=True, eq=False)
class PreparedModel:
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
    ) -> PreparedModel:
        """The moments under a covariance that matches the rows."""
        with noted(cautions), room_for("this fit", _SMALLER):
            moments = specification.moments(covariance, estimation)
            moments.warn_of_size()
        return cls(specification, estimation, moments, cautions)


def prepare(
    specification: Specification,
    cov_type: str | None,
    cov_kwds: Mapping[str, Any] | None,
    estimation: Estimation,
    inference: str = "auto",
) -> PreparedModel:
    """The moments under one covariance; by default, the one that the model declares."""
    inference = one_of("inference", inference, get_args(InferenceName))
    flag("center", estimation.center)
    with noted(list(specification.about.cautions)) as cautions:
        if cov_type is None:
            cov_type = _default_cov_type(specification.require_source("fit"), cov_kwds, estimation)
        specification, covariance = match_covariance(
            specification, cov_type, cov_kwds, estimation.estimator == "gmm"
        )
        if estimation.is_jackknife:
            covariance.require_rows(f"estimator={estimation.estimator!r}")
            row_estimator(estimation).check(covariance)
            specification, covariance = _without_exact_rows(specification, covariance)
        source = specification.require_source("fit")
        source.refuse_unbuilt(covariance, estimation, specification.candidates.sets)
        specification = specification.built()
        covariance = tuned(covariance, cov_kwds, lambda: source.pilot_scores(estimation))
        if inference == "conventional":
            covariance = replace(covariance, textbook=True)
            warn_of_few_periods(covariance)
    return PreparedModel.of(specification, covariance, estimation, cautions)


def _default_cov_type(
    source: Source, cov_kwds: Mapping[str, Any] | None, estimation: Estimation
) -> str:
    kind = source.implied_cov_type(cov_kwds) or declared_cov_type(
        source.sample, cov_kwds, needs_clusters=estimation.estimator == "cjive"
    )
    if estimation.estimator != "hful" or kind in ("HC0", "shift-share") or cov_kwds:
        return kind
    warn(
        "HFUL's standard errors take the rows as independent, whatever unit or time says. "
        "estimator='ujive' allows for clusters and for serial correlation."
    )
    return "HC0"


def match_covariance(
    specification: Specification,
    cov_type: str,
    cov_kwds: Mapping[str, Any] | None,
    two_step: bool = False,
) -> tuple[Specification, Covariance]:
    """The model and its covariance. Rows that lack a cluster or a time are dropped."""
    covariance, gaps = specification.require_source("fit").covariance(cov_type, cov_kwds, two_step)
    if not gaps:
        return specification, covariance
    specification = specification.with_source(specification.require_source().without(gaps))
    return match_covariance(specification, cov_type, cov_kwds, two_step)


def _without_exact_rows(
    specification: Specification, covariance: Covariance
) -> tuple[Specification, Covariance]:
    """Drop the rows of leverage one, which a jackknife cannot predict from the others."""
    source = specification.linear_source("fit")
    while (exact := source.projections.fitted_exactly).any():
        kept, count = np.flatnonzero(~exact), specification.about.n_fitted_exactly + exact.sum()
        try:
            with quiet():
                source = LinearSource(only_rows(source.design, kept))
                smaller = specification.with_source(source)
        except (IdentificationError, DataError) as error:
            raise IdentificationError(
                f"A jackknife cannot use the {counted(count, 'row')} that the instruments and "
                f"controls fit exactly, such as a judge's only case. Without them: {error}"
            ) from None
        specification = replace(smaller, about=replace(smaller.about, n_fitted_exactly=int(count)))
        covariance = covariance.take(kept)
    check_clusters(covariance)
    return specification, covariance


def run(
    prepared: PreparedModel,
    procedure: Procedure,
    use_t: bool | None,
    inference: str = "auto",
    defer: bool = False,
) -> Fit:
    """Decide, estimate, and warn of what should make the user doubt the result.

    With `defer`, the decision is checked only when its notes are asked for.
    """
    moments, covariance = prepared.moments, prepared.moments.covariance
    uncertainty = uncertainty_of(covariance, use_t, prepared.estimation.heterogeneous)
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
    fit = Fit(
        specification=prepared.specification,
        estimation=prepared.estimation,
        covariance=covariance,
        uncertainty=uncertainty,
        procedure=procedure,
        decision=decision,
        params=params,
        cov=cov,
        inference=inference,
        warned=tuple(cautions),
        early_cautions=tuple(prepared.cautions),
        unchecked=defer,
        known={"moments": moments},
    )
    if not procedure.targets.is_linear:
        # Now, while the user's function is what it was when they called fit.
        _, targets = fit.target, procedure.targets
        if fit.about.constraints is not None:
            fit.about.refuse_fixed(targets.names, targets.gradient(params, fit.bse))
    return fit


def run_candidate(fit: Fit, position: int) -> Fit:
    """One candidate's own fit. What it would warn of is in its notes alone."""
    if not fit.procedure.ranks_candidates:
        return fit
    procedure = candidate_procedure(fit.procedure, fit.moments, fit.decision, position)
    if not procedure.targets.are_lost:
        return _rerun(fit, procedure)
    # The estimates need no target. What does is taken from `fit`, or says that it is gone.
    own = _rerun(fit, procedure.with_targets(fit.specification.targets()))
    row, scan = fit.decision.scan.take(np.array([position])), own.decision.scan
    scan = scan.with_columns({name: row[name] for name in scan.columns})
    return replace(own, procedure=procedure, decision=replace(own.decision, scan=scan))


def run_beside(
    fit: Fit, prepared: PreparedModel, blocks: Iterable[str] = (), inference: str = "auto"
) -> Fit:
    """The fit of some `blocks` of a model that derives from that of `fit`. It is checked lazily."""
    procedure = FixedSet(prepared.specification.targets(), tuple(blocks))
    return run(prepared, procedure, fit.uncertainty.use_t, inference, defer=True)


def run_baseline(fit: Fit) -> Fit:
    """The baseline's own fit, whether or not it was a candidate."""
    return _rerun(fit, FixedSet(fit.specification.targets(), ()))


def _rerun(fit: Fit, procedure: Procedure) -> Fit:
    """A procedure that chooses nothing, on the moments of `fit`."""
    prepared = PreparedModel(fit.specification, fit.estimation, fit.moments, fit.common_cautions())
    inference = _WITHOUT_SUSPECTS.get(fit.inference, fit.inference)
    with quiet():
        return run(prepared, procedure, fit.uncertainty.use_t, inference, defer=True)
