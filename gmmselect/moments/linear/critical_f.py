"""Critical values of the effective F (Montiel Olea and Pflueger 2013).

Instruments are weak if the estimator's Nagar bias can exceed a share τ of a worst-case benchmark.
Covariances are those of reduced-form coefficients on orthonormal instruments.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from scipy import special
from scipy.linalg import lapack
from scipy.optimize import minimize_scalar

from gmmselect.arrays import Mask, Matrix, Stack, Vector
from gmmselect.errors import listed
from gmmselect.labels import UNAVAILABLE
from gmmselect.moments.effective_f import WEAK_F, Strength
from gmmselect.moments.linear.first_stage import Regressions, strength_kind

if TYPE_CHECKING:
    from gmmselect.moments.linear.moments import LinearFits

#: No simplified critical value at τ = 10% and α = 5% is above this one, for one instrument.
LARGEST_CRITICAL_F = 23.11


def reduced_form_covariance(fits: LinearFits) -> Stack:
    """The covariance, up to scale and in blocks, of the first candidate's reduced forms.

    The outcome's block is the first, and the one endogenous regressor's the last.
    """
    system, span = fits.system, fits.span(0)
    variables = np.array([[0, 1 / system.ols_scale], [1, 0]])
    slopes, (depth, k) = variables @ system.cross @ span.T, (len(variables), len(span))
    if fits.moments.covariance.homoskedastic:
        return np.multiply.outer(np.eye(depth) - slopes @ slopes.T, np.eye(k))
    instruments = system.to_instruments @ span.T
    residuals = system.to_residuals[:, :2] @ variables.T - instruments @ slopes.T
    cov = fits.moments.omega.definite(instruments, residuals, True)
    return cov.reshape(depth, k, depth, k).swapaxes(1, 2)


def critical_f(first_stage: Matrix, tau: float = 0.1, alpha: float = 0.05) -> float:
    """The simplified test's, from the `first_stage` covariance, by Patnaik's approximation."""
    roots = lapack.dsyev(first_stage, compute_v=False, lower=True)[0].tolist()
    x, trace = 1 / tau, sum(roots)
    spread = sum(root * root for root in roots) + 2 * x * trace * roots[-1]
    df = max(trace**2 * (1 + 2 * x) / spread, 1)
    return float(special.chndtrix(1 - alpha, df, x * df) / df)


def critical_f_for_2sls(cov: Stack, tau: float = 0.1, alpha: float = 0.05) -> float:
    """The sharper test for 2SLS. `cov` is 2 × 2 blocks: the outcome's, then the regressor's."""
    outcome, regressor, between = cov[0, 0], cov[1, 1], (cov[0, 1] + cov[1, 0]) / 2
    traces = [block.trace() for block in (outcome, between, regressor)]

    def bias(angle: float) -> float:
        """At the coefficient tan(angle), so that infinity is within reach."""
        roots = np.linalg.eigvalsh(np.cos(angle) * between - np.sin(angle) * regressor)
        return float(np.abs(roots.sum() - 2 * roots[[0, -1]]).max())

    def benchmark(angle: Vector) -> Vector:
        cosine, sine = np.cos(angle), np.sin(angle)
        error = cosine**2 * traces[0] - 2 * cosine * sine * traces[1] + sine**2 * traces[2]
        return np.sqrt(traces[2] * error)

    angles, step = np.linspace(-np.pi / 2, np.pi / 2, 181, retstep=True)
    peak = angles[_largest_ratio(bias, benchmark(angles), angles)]
    bounds = (peak - step, peak + step)
    worst = -minimize_scalar(
        lambda x: -bias(x) / float(benchmark(np.array(x))), bounds=bounds, method="bounded"
    ).fun
    return critical_f(regressor, tau / max(worst, 1e-12), alpha)


def _largest_ratio(numerator: Callable[[float], float], divisors: Vector, angles: Vector) -> int:
    """Where numerator(angle)/divisor is largest, by branch and bound over half a circle.

    The numerator is convex and homogeneous in (cos, sin), so two values bound those between them.
    """
    known = {j: numerator(angles[j]) for j in (0, len(angles) // 2, len(angles) - 1)}
    while True:
        bounds = np.empty(len(angles))
        for low, high in pairwise(sorted(known)):
            some = angles[low : high + 1]
            chord = known[low] * np.sin(some[-1] - some) + known[high] * np.sin(some - some[0])
            bounds[low : high + 1] = chord / np.sin(some[-1] - some[0])
        if (best := int((bounds / divisors).argmax())) in known:
            return best
        known[best] = numerator(angles[best])


@dataclass(frozen=True, eq=False)
class FirstStageStrength(Strength):
    """The effective or conditional first-stage F of each endogenous regressor."""

    fits: LinearFits
    regressions: Regressions

    @classmethod
    def of(cls, fits: LinearFits) -> FirstStageStrength:
        design, own = fits.system.design, Regressions(fits)
        names = design.names(design.endogenous)
        return cls(names, own.strength, fits.moments.covariance.kind, fits, own)

    @property
    def reason(self) -> str | None:
        return self.regressions.stage.reason

    @property
    def is_rule_of_thumb(self) -> bool:
        return len(self.names) > 1

    @property
    def has_test(self) -> bool:
        """Whether Montiel Olea and Pflueger's test applies."""
        return len(self.names) == 1 and 0 < self.statistic[0] < np.inf

    def critical(self, tau: float = 0.1, alpha: float = 0.05) -> float:
        if not self.has_test:
            return WEAK_F
        omega = self.regressions.of_regressors[0].omega
        assert omega is not None
        return critical_f(omega, tau, alpha)

    def critical_values(self, tau: float, alpha: float) -> dict[str, float]:
        values = super().critical_values(tau, alpha)
        if self.has_test:
            cov = reduced_form_covariance(self.fits)
            values["critical_value_2sls"] = critical_f_for_2sls(cov, tau, alpha)
        return values

    def weak(self) -> tuple[Mask, float]:
        if not (self.statistic < LARGEST_CRITICAL_F).any():
            return np.zeros(len(self.names), dtype=bool), np.nan
        critical = self.critical()
        return self.statistic < critical, critical

    def finding(self, subject: str, weak: Mask, critical: float) -> str:
        kind, bar = strength_kind(len(self.names)), f"{critical:g}"
        if self.has_test:
            bar = f"Montiel Olea and Pflueger's critical value of {critical:.2f}"
        return f"{subject} are weak: the {kind} first-stage F is {self._values(weak)}, below {bar}."

    def doubt(self, subject: str) -> str | None:
        if not np.isnan(self.statistic).any():
            return None
        pairs = zip(self.regressions.stage.partial_r2, self.names, strict=True)
        return (
            f"{subject} may be weak: their first-stage F is {UNAVAILABLE}{self.reason}. The "
            f"partial R² is {listed(f'{r2:.3f} for {name}' for r2, name in pairs)}."
        )
