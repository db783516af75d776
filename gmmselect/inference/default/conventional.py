"""The textbook test: an estimate's distance from the null, in standard errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.design.targets import Targets
from gmmselect.fitting.fit import Fit
from gmmselect.inference.default.base import DefaultTest
from gmmselect.inference.robust.inversion import Intervals
from gmmselect.moments.conventional import cdf, critical_value


@dataclass(frozen=True, eq=False)
class ConventionalTest:
    """Wald's test, on Student's t with `df` degrees of freedom, or the normal for None.

    A standard error of zero marks a target that the model fixes, such as a coefficient left out.
    """

    target: Targets
    estimate: float
    std_error: float
    df: int | None
    label: str = "Conventional"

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

    def note_on(self, value: float) -> str:
        return ""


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
