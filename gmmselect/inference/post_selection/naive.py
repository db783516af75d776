"""Conventional intervals: of the fit itself, which ignore the choice, and of its baseline."""

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.candidates.averages import own_estimate, target_gradient, target_values
from gmmselect.design.targets import Targets
from gmmselect.fitting.fit import Fit
from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.inference.post_selection.base import IntervalMethod, Request, intervals_from
from gmmselect.moments.conventional import delta_errors


def estimates(fit: Fit, targets: Targets) -> tuple[Vector, Vector]:
    """Estimates of `targets` and their conventional standard errors.

    The fit's own are stored, since a loaded fit lacks the user's target function.
    """
    if targets is fit.procedure.targets:
        return fit.conventional_target
    return fit.target_at(targets, conventional=True)


def baseline_gradient(fit: Fit, targets: Targets) -> Matrix:
    """The targets' gradient at the baseline's estimate. FMSC stores that of its own targets."""
    if targets is fit.procedure.targets and "gradient" in fit.decision.details:
        return fit.decision.details["gradient"]
    return target_gradient(targets, fit.moments.baseline)


def baseline_intervals(fit: Fit, request: Request) -> list[ConfidenceSet]:
    """What one would report by ignoring the suspect moments."""
    baseline, scan = fit.moments.baseline, fit.decision.scan
    cov = own_estimate(baseline)[1]
    known = scan["estimate"][~scan.membership.any(axis=1)]
    is_known = len(known) and request.targets is fit.procedure.targets
    estimate = known[0] if is_known else target_values(request.targets, baseline)[0]
    errors = delta_errors(baseline_gradient(fit, request.targets), cov)
    return _conventional(fit, estimate, errors, request.alpha)


def _naive(fit: Fit, request: Request) -> list[ConfidenceSet]:
    return _conventional(fit, *estimates(fit, request.targets), request.alpha)


def _conventional(fit: Fit, estimate: Vector, errors: Vector, alpha: float) -> list[ConfidenceSet]:
    return intervals_from(estimate[:, None] + np.outer(fit.critical(alpha) * errors, [-1, 1]))


NAIVE = IntervalMethod("Naive", _naive, in_table=True)
