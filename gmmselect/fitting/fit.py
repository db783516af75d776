"""The record of a fit, which passes from the model to whatever presents or stores it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from functools import wraps
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.design.targets import TargetLike, Targets
from gmmselect.errors import TooLargeError, noted, quiet, room_for
from gmmselect.fitting.checks.decision import check_decision
from gmmselect.fitting.memo import Memo
from gmmselect.fitting.specification import Specification
from gmmselect.fitting.target_errors import are_derived, target_errors
from gmmselect.fitting.trusted_candidates import (
    Reading,
    covariance_after_choice,
    trusted_candidates,
)
from gmmselect.fitting.uncertainty import Uncertainty
from gmmselect.lazy import cached_property
from gmmselect.methods.base import Decision, Procedure
from gmmselect.moments.conventional import cdf, critical_value, delta_errors
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.covariance.sectors import SHIFT_SHARE, are_plain_controls
from gmmselect.moments.description import Description
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.interface import Fits, JTest, Moments
from gmmselect.moments.j_statistic import j_pvalue
from gmmselect.moments.linear.first_stage import FirstStage
from gmmselect.moments.linear.moments import LinearFits
from gmmselect.moments.weighting import Singular
from gmmselect.parallel import threads_for

#: A file keeps the targets' errors for so many of the best, the heaviest and the baseline.
_SAVED = (64, 16, 1)
_CLASSICAL = "cov_type='nonrobust' gives its classical version."

Value = TypeVar("Value")


def _unless_known(compute: Callable[[Fit], Value]) -> cached_property[Value]:
    """A cached property that is computed only if `Fit.known` lacks it."""
    name = compute.__name__

    @wraps(compute)
    def get(fit: Fit) -> Value:
        return fit.known[name] if name in fit.known else compute(fit)

    return cached_property(get)


@dataclass(frozen=True, eq=False)
class ReportedModel:
    """The model that results show: a chosen candidate's own parameters, or else all."""

    fit: Fit
    specification: Specification
    #: Its parameters among the fit's.
    free: Mask | slice

    @property
    def params(self) -> Vector:
        return self.fit.params[self.free]

    @property
    def cov(self) -> Matrix:
        return self.fit.reported_cov[self.free][:, self.free]

    @property
    def bse(self) -> Vector:
        return self.fit.reported_bse[self.free]

    @property
    def about(self) -> Description:
        return self.specification.about


@dataclass(frozen=True, eq=False)
class Fit:
    """What was asked, decided and estimated. Diagnostics are computed when first asked for."""

    specification: Specification
    estimation: Estimation
    #: None in a saved result that holds no rows.
    covariance: Covariance | None
    uncertainty: Uncertainty
    procedure: Procedure
    decision: Decision
    #: Every parameter, with zeros for those that the choice leaves out.
    params: Vector
    #: Their textbook covariance, which takes the choice as given: see `reported_cov`.
    cov: Matrix
    #: The test that the user asked for, or "auto": see `inference.default`.
    inference: str = "auto"
    #: What was warned of when the model was built and fitted.
    warned: tuple[str, ...] = ()
    #: Those among them that came before any choice, as of the rows and their covariance.
    early_cautions: tuple[str, ...] = ()
    #: Whether the decision is still to be checked, as a candidate's is: that reads the rows again.
    unchecked: bool = False
    #: Values of `_unless_known` properties: the moments that were fitted, or what a file stores.
    known: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """Every warning that summaries and tables repeat."""
        if not self.unchecked:
            return self.warned
        with quiet(), noted(list(self.warned)) as cautions:
            check_decision(
                self.specification, self.estimation, self.moments, self.procedure, self.decision
            )
        return tuple(cautions)

    def threads(self) -> AbstractContextManager[None]:
        """One BLAS thread for this fit's tests and diagnostics, unless its matrices are large."""
        about = self.about
        width = len({*about.param_names, *about.baseline, *chain(*about.block_instruments)})
        return threads_for(width, about.nobs)

    def common_cautions(self) -> list[str]:
        """What was warned of that holds for every candidate alike."""
        return list(dict.fromkeys([*self.about.cautions, *self.early_cautions]))

    @property
    def about(self) -> Description:
        return self.specification.about

    @_unless_known
    def moments(self) -> Moments:
        self.specification.require_source()
        assert self.covariance is not None
        return self.specification.moments(self.covariance, self.estimation)

    @cached_property
    def memo(self) -> Memo:
        """For `inference`, which keeps its tests and their models here."""
        return Memo()

    def targets(self, target: TargetLike | None) -> Targets:
        """The user's `target`, or else the fit's own."""
        return self.procedure.targets if target is None else self.specification.targets(target)

    @property
    def taken_as_valid(self) -> Mask:
        """A fixed set's own blocks; none, after a rule that judged validity; and otherwise all.

        A rule that judged relevance does not vouch for a block that sets a coefficient to zero.
        """
        if not self.procedure.chooses:
            return self.decision.scan.membership[0]
        if self.procedure.trusts_all or self.procedure.judges_validity:
            return np.full(len(self.about.block_names), self.procedure.trusts_all)
        return self.moments.used_blocks & ~self.moments.zeroes.any(axis=1)

    @cached_property
    def trusted_candidates(self) -> tuple[Reading, ...]:
        """What inference rests on, if the procedure judged validity."""
        return trusted_candidates(
            self.specification,
            self.estimation,
            self.moments,
            self.decision,
            self.inference == "union",
        )

    def require_limit_form(self) -> None:
        """Raise an error if the choice cannot be simulated."""
        self.procedure.require_limit_form()
        if self._has_rows:
            self.moments.require_limit(not self.procedure.focused)

    @property
    def allows_for_choice(self) -> bool:
        """Whether `reported_cov` allows for a choice among suspects."""
        return self.procedure.judges_validity and self.inference != "conventional"

    @_unless_known
    def reported_cov(self) -> Matrix:
        if not self.allows_for_choice:
            return self.cov
        return covariance_after_choice(self.trusted_candidates, self.params, self.cov)

    @cached_property
    def bse(self) -> Vector:
        return self._errors(self.cov)

    @cached_property
    def reported_bse(self) -> Vector:
        return self._blanked(self._errors(self.reported_cov))

    @_unless_known
    def lack_errors(self) -> Mask | None:
        """The parameters with no standard error: plain controls, if only the shocks are random."""
        if self.uncertainty.cov_type != SHIFT_SHARE or self.inference == "conventional":
            return None
        design = self.specification.linear_source("bse").design
        return are_plain_controls(design, self.about.param_names)

    def _blanked(self, errors: np.ndarray) -> np.ndarray:
        return errors if self.lack_errors is None else np.where(self.lack_errors, np.nan, errors)

    def _errors(self, cov: Matrix) -> Vector:
        """NaN where a two-way or Conley variance is negative; otherwise that is rounding."""
        variances, kind = cov.diagonal(), self.uncertainty
        is_signed = len(kind.cluster_counts) > 1 or kind.cutoff is not None
        return np.sqrt(np.where(variances < 0, np.nan if is_signed else 0, variances))

    @property
    def reported(self) -> ReportedModel:
        # Not cached: a cycle would keep the rows in memory until the next full garbage collection.
        return ReportedModel(self, *self._chosen_model)

    @cached_property
    def _chosen_model(self) -> tuple[Specification, Mask | slice]:
        decision = self.decision
        if decision.selected is None or not self.about.varies_by_candidate:
            return self.specification, slice(None)
        blocks = decision.scan.membership[decision.selected]
        return self.specification.of_candidate(blocks), self.about.free(blocks)

    def pvalues(self, tvalues: Any) -> Any:
        """Conventional and two-sided."""
        return 2 * cdf(-np.abs(tvalues), self.uncertainty.reference_df(self.reported.about))

    def critical(self, alpha: float) -> float:
        """Standard errors in half a conventional interval."""
        return critical_value(alpha, self.uncertainty.reference_df(self.reported.about))

    @_unless_known
    def effects(self) -> list[Vector]:
        """The absorbed effects, by factor."""
        if not self.about.absorbed:
            return []
        return self.specification.linear_source("predict").effects(self.params)

    def chosen_blocks(self) -> Integers | None:
        """In the order that the method used; None for an average."""
        decision = self.decision
        if decision.selected is None:
            return None
        order = decision.details.get("order", np.arange(len(self.about.block_names)))
        return order[decision.scan.membership[decision.selected, order]]

    def chosen_instruments(self) -> list[str] | None:
        """The chosen excluded instruments, or moments, baseline first; None for an average."""
        chosen, about = self.chosen_blocks(), self.about
        if chosen is None:
            return None
        names = chain(about.baseline, *(about.block_instruments[j] for j in chosen))
        return list(dict.fromkeys(names))

    def _refit(self, positions: Integers | None = None) -> Iterator[Fits]:
        every = np.arange(len(self.decision.scan)) if positions is None else positions
        return self.procedure.fits(self.moments, self.decision, every)

    @_unless_known
    def candidate_params(self) -> Matrix:
        return np.vstack([_filled(fits, lambda own: own.params) for fits in self._refit()])

    @_unless_known
    def candidate_bse(self) -> Matrix:
        return self._blanked(np.vstack([_filled(fits, _std_errors) for fits in self._refit()]))

    def some_candidates(self, positions: Integers) -> tuple[Matrix, Matrix]:
        """Parameters and standard errors of a few candidates, without fitting the others."""
        if "candidate_bse" in self.known or "candidate_bse" in vars(self):
            return self.candidate_params[positions], self.candidate_bse[positions]
        both = [
            (_filled(fits, lambda own: own.params), _filled(fits, _std_errors))
            for fits in self._refit(positions)
        ]
        params, bse = (np.vstack(part) for part in zip(*both, strict=True))
        return params, self._blanked(bse)

    def target_at(self, targets: Targets, conventional: bool = False) -> tuple[Vector, Vector]:
        """Estimates of targets, and their standard errors by the delta method."""
        procedure, decision = self.procedure, self.decision
        if procedure.averages_targets(decision, targets):
            estimate = procedure.target_estimate(self.moments, decision, self.params, targets)
        else:
            estimate = targets.values(self.params[None])[0]
        gradient, errors = targets.gradient(self.params, self.bse), np.zeros(len(estimate))
        # A target that involves only coefficients which were left out is not estimated at all.
        varies = gradient[:, self._is_estimated].any(axis=1) & ~self.about.fixes(gradient)
        cov = self.cov if conventional else self.reported_cov
        errors[varies] = delta_errors(gradient[varies], cov)
        if self.lack_errors is not None and not conventional:
            errors[gradient[:, self.lack_errors].any(axis=1)] = np.nan
        return estimate, errors

    @property
    def _is_estimated(self) -> Mask | slice:
        return np.asarray(self.cov.any(axis=0)) if self.about.block_zeroes else slice(None)

    @_unless_known
    def target(self) -> tuple[Vector, Vector]:
        """`target_at` the fit's own targets."""
        return self.target_at(self.procedure.targets)

    @_unless_known
    def conventional_target(self) -> tuple[Vector, Vector]:
        """The same, with errors that take the choice as given."""
        if not self.allows_for_choice:
            return self.target
        return self.target_at(self.procedure.targets, conventional=True)

    def target_errors(self, positions: Integers) -> Matrix:
        """Some candidates' own standard errors of the targets; NaN where they cannot be had."""
        errors = np.full((len(positions), len(self.procedure.targets.names)), np.nan)
        known, stored = self.known.get("leading_target_errors") or (positions[:0], errors[:0])
        is_known = np.isin(positions, known)
        errors[is_known] = stored[np.searchsorted(known, positions[is_known])]
        if self._has_rows and len(others := positions[~is_known]):
            estimates, found = self.decision.scan["estimate"][others], []
            for fits in self._refit(others):
                own, estimates = np.split(estimates, [len(fits)])
                found.append(target_errors(self.procedure.targets, fits, own))
            errors[~is_known] = np.vstack(found)
        if self.lack_errors is not None:
            errors[:, np.isnan(self.target[1])] = np.nan
        return errors

    @_unless_known
    def leading_target_errors(self) -> tuple[Integers, Matrix] | None:
        """Positions and `target_errors` of the best candidates, for a file to keep."""
        procedure, scan = self.procedure, self.decision.scan
        if not (procedure.focused and are_derived(procedure.targets).any()):
            return None
        keys = (procedure.ranking(scan), -self.decision.weights, scan.membership.any(axis=1))
        best = [
            np.argsort(key, kind="stable")[:size] for key, size in zip(keys, _SAVED, strict=True)
        ]
        positions = np.union1d(np.concatenate(best), list(procedure.winners(scan).values()))
        return positions, self.target_errors(positions)

    @property
    def diagnosed(self) -> Fits:
        """The set that J and the first stage describe."""
        return self.procedure.diagnosed(self.moments, self.decision)

    @property
    def diagnosed_focus(self) -> tuple[str, ...]:
        """The endogenous regressors of that set."""
        if self.decision.selected is not None or not self.about.block_zeroes:
            return self.reported.about.focus
        used = chain(*self.specification.candidates.sets or [self.about.block_names])
        return self.about.of_candidate(np.isin(self.about.block_names, list(used))).focus

    @property
    def j(self) -> JTest:
        """J for a summary, which does not wait for one that is postponed: see `full_j`."""
        return vars(self).get("full_j") or self._quick_j

    @cached_property
    def _quick_j(self) -> JTest:
        return self.known["j"] if "j" in self.known else self._j_of(self.moments)

    @cached_property
    def full_j(self) -> JTest:
        """J, however long it takes."""
        if not (self._quick_j.reason and self._postpones):
            return self._quick_j
        with room_for("this diagnostic", _CLASSICAL):
            return self._j_of(self.moments.dense)

    def _j_of(self, moments: Moments) -> JTest:
        about, n_endog = self.about, len(self.diagnosed_focus)
        n_endog -= len(about.param_names) - about.n_params
        count = len({*about.baseline, *chain(*about.block_instruments)})
        try:
            fits = self.procedure.diagnosed(moments, self.decision)
            count = int(about.without_controls(fits.n_moments, fits.membership)[0])
            with room_for("this diagnostic", _CLASSICAL):
                return fits.j_test(count, count - n_endog)
        except Singular as error:
            return JTest(np.nan, count - n_endog, count, error.reason)

    @property
    def j_pvalue(self) -> float:
        kind = self.uncertainty
        fewest = kind.n_groups if kind.cutoff else min(kind.cluster_counts, default=None)
        clusters = fewest if self.estimation.center else None
        return float(j_pvalue(self.j.statistic, self.j.df, clusters))

    @property
    def first_stage(self) -> FirstStage | None:
        """The first stage for a summary, as `j` is."""
        return vars(self).get("full_first_stage") or self._quick_first_stage

    @cached_property
    def _quick_first_stage(self) -> FirstStage | None:
        if "first_stage" in self.known:
            return self.known["first_stage"]
        if not (self.about.has_first_stage and self.diagnosed_focus):
            return None
        with room_for("this diagnostic", _CLASSICAL):
            return self.diagnosed.unrestricted().first_stage()

    @cached_property
    def full_first_stage(self) -> FirstStage | None:
        """The first stage, however long it takes."""
        stage = self._quick_first_stage
        if stage and stage.cragg_donald is None and self._has_rows:
            # A file of format 1 or 2 keeps its own numbers, and gains those that it lacks.
            with room_for("this diagnostic", _CLASSICAL):
                fresh = self.diagnosed.unrestricted().first_stage()
            assert fresh is not None
            stage = replace(
                stage, kleibergen_paap=fresh.kleibergen_paap, cragg_donald=fresh.cragg_donald
            )
        if not (stage and stage.reason and self._postpones):
            return stage
        with room_for("this diagnostic", _CLASSICAL):
            return self.moments.dense.full.first_stage()

    @property
    def _postpones(self) -> bool:
        return self._has_rows and self.moments.postpones_diagnostics

    def finish_diagnostics(self) -> None:
        """Before the rows go: compute all that was postponed, and that the memory allows."""
        with suppress(TooLargeError):
            _ = self.full_j, self.full_first_stage

    @_unless_known
    def diagnostics(self) -> Any:
        """The tests that are particular to the kind of moments, if it has any."""
        return self.reported.about.diagnose(lambda: self.diagnosed)

    @_unless_known
    def baseline_stage(self) -> FirstStage | dict[str, FirstStage] | None:
        """Of the baseline that a choice starts from, if it identifies. A system's, by equation."""
        if not (self.procedure.ranks_candidates and self._has_rows):
            return None
        if self.about.first_stages(self.diagnostics) and len(self.moments.baseline):
            return dict(self.about.diagnose(lambda: self.moments.baseline))
        if not self.about.has_first_stage:
            return None
        baseline = self.moments.baseline.unrestricted() if len(self.moments.baseline) else None
        return baseline.first_stage() if isinstance(baseline, LinearFits) else None

    @_unless_known
    def outcome_mean(self) -> float | None:
        """None if there is no outcome, or in an old file without rows."""
        source = self.reported.specification.source
        return None if source is None else source.outcome_mean()

    @_unless_known
    def reseeded_targets(self) -> Matrix | None:
        """The targets under other seeds, a row for each; None if nothing was drawn at random."""
        others = self.procedure.reseeded(self.decision) if self._has_rows else []
        if not others or self.procedure.targets.are_lost:
            return None
        with quiet():
            decisions = [other.run(self.moments) for other in others]
        return np.array([own.weights @ own.scan["estimate"] for own in decisions])

    @property
    def _has_rows(self) -> bool:
        return self.specification.source is not None


def _std_errors(fits: Fits) -> Matrix:
    return fits.std_errors()


def _filled(fits: Fits, values: Callable[[Fits], Matrix]) -> Matrix:
    """A row for each candidate asked for; NaN for a first stage that identifies nothing alone."""
    filled = np.full((len(fits.identified), len(fits.moments.param_names)), np.nan)
    if len(fits):
        filled[fits.identified] = values(fits)
    return filled
