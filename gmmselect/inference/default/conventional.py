"""The textbook test: an estimate's distance from the null, in standard errors."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.candidates.averages import target_gradient, target_values
from gmmselect.design.targets import Targets
from gmmselect.errors import ConvergenceError
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.trusted_candidates import J_LEVEL
from gmmselect.inference.default.base import DefaultTest
from gmmselect.inference.default.hidden_variance import unless_hidden
from gmmselect.inference.default.steps import Step, only
from gmmselect.inference.default.trusted import TrustedMoments
from gmmselect.inference.invertible import Intervals, Invertible
from gmmselect.moments.conventional import cdf, critical_value
from gmmselect.moments.effective_f import WEAK_F


@dataclass(frozen=True, eq=False)
class ConventionalTest(Invertible):
    """Wald's test, on Student's t with `df` degrees of freedom, or the normal for None.

    A standard error of zero marks a target that the model fixes, such as a coefficient left out.
    """

    target: Targets
    estimate: float
    std_error: float
    df: int | None
    label = "Conventional"

    def test(self, values: Vector) -> tuple[Vector, Vector]:
        distance = self.estimate - values
        if self.std_error == 0:
            ratio = np.where(distance == 0, 0.0, np.copysign(np.inf, distance))
        else:
            ratio = distance / self.std_error
        return ratio, 2 * cdf(-np.abs(ratio), self.df)

    def pieces(self, alpha: float) -> Intervals:
        reach = critical_value(alpha, self.df) * self.std_error
        return [] if np.isnan(reach) else [(self.estimate - reach, self.estimate + reach)]


def conventional_tests(
    targets: Targets, values: Vector, errors: Vector, df: int | None, rests_on: str
) -> list[DefaultTest]:
    """A test for each target, from its estimate and standard error."""
    return [
        DefaultTest("conventional", ConventionalTest(one, value, error, df), rests_on, value.item)
        for one, value, error in zip(targets.each(), values, errors, strict=True)
    ]


def tests_as_fitted(fit: Fit, targets: Targets, rests_on: str) -> list[DefaultTest]:
    """From the fit's own estimate and `cov_params()`."""
    own = fit.reported
    weights = targets.linear[:, np.isin(targets.param_names, own.about.param_names)]
    values, errors = weights @ own.params, linear_errors(weights, own.cov)
    for j, function in enumerate(targets.functions):
        if function is not None:
            values[j], errors[j] = _of_function(fit, targets.take([j]))
    df = fit.uncertainty.reference_df(own.about)
    return conventional_tests(targets, values, errors, df, rests_on)


def _of_function(fit: Fit, target: Targets) -> Vector:
    """The estimate and its error. The fit keeps those of its own, since a file has no function."""
    for j, own in enumerate(fit.procedure.targets.functions):
        if own is target.functions[0]:
            return np.array(fit.conventional_target)[:, j]
    return np.ravel(fit.target_at(target, conventional=True))


def linear_errors(weights: Matrix, cov: Matrix) -> Vector:
    """The standard error of each row's combination; NaN where the variance is negative."""
    variances = ((weights @ cov) * weights).sum(axis=1)
    return np.sqrt(np.where(variances < 0, np.nan, variances))


def conventional_on(
    fit: Fit, trusted: TrustedMoments, is_candidate: bool, targets: Targets
) -> list[DefaultTest]:
    """Of the trusted moments' own fit. A linear candidate's is 2SLS's, which weights by no Ω."""
    if not (is_candidate or fit.procedure.chooses):
        return tests_as_fitted(fit, targets, trusted.description)
    fits, own = trusted.by("2sls") if is_candidate else trusted.fits, trusted.own(targets)
    if not fits.converged[0]:
        raise ConvergenceError(f"The fit of {trusted.description} did not converge.")
    values, errors = target_values(own, fits)[0], fits.std_errors(target_gradient(own, fits))[0]
    df = fit.uncertainty.reference_df(
        fit.about.of_candidate(
            np.isin(fit.about.block_names, np.array(trusted.moments.block_names)[trusted.blocks])
        )
    )
    return conventional_tests(own, values, errors, df, trusted.description)


def allow_conventional(trusted: TrustedMoments, targets: Targets) -> Mask:
    """For each target, whether the conventional test of the trusted moments' own fit holds."""
    return unless_hidden(trusted, targets, trusted.are_strong_for(trusted.own(targets)))


def if_rejected(
    trusted: TrustedMoments, conventional: Step, targets: Targets
) -> list[DefaultTest | None]:
    """The conventional test, if J rejects moments that are not weak.

    CLR and S compare a null with the least g'Ω⁻¹g. When that is large near the estimate, it is
    least far away, where Ω is vast: they then accept zero for a coefficient ten errors from it.
    """
    if not trusted.have_pieces_to_spare or trusted.pass_j or not trusted.strength >= WEAK_F:
        return [None] * len(targets.names)
    caution = (
        f"J rejects {trusted.description} at {J_LEVEL:.0%}. P-values and intervals are then "
        "conventional, and allow for neither invalid nor weak moments."
    )
    return [test and replace(test, cautions=[caution]) for test in conventional(targets)]


def left_out(trusted: TrustedMoments, targets: Targets) -> list[DefaultTest | None]:
    """A candidate says of the coefficients that it leaves out that they are zero."""

    def zeros(some: Targets) -> list[DefaultTest]:
        none = np.zeros(len(some.names))
        return conventional_tests(some, none, none, None, "a model that leaves it out")

    def is_zero(some: Targets) -> Mask:
        return trusted.lack(some) & ~trusted.own(some).linear.any(axis=1)

    return list(only(zeros, is_zero)(targets))
