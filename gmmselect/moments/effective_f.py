"""How strongly any moments identify each parameter: an effective F for their derivative."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import solve_triangular

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.errors import listed
from gmmselect.moments.weighting import cholesky

if TYPE_CHECKING:
    from gmmselect.moments.interface import Fits

#: The first-stage F below which instruments count as weak (Staiger and Stock 1997).
WEAK_F = 10


@dataclass(frozen=True, eq=False)
class Strength:
    """An effective F for each parameter, which is judged by the rule of thumb `WEAK_F`."""

    names: list[str]
    statistic: Vector
    #: The kind of covariance that it rests on.
    cov_type: str

    @property
    def reason(self) -> str | None:
        """Why a statistic is NaN."""
        return None

    @property
    def is_rule_of_thumb(self) -> bool:
        """Whether the critical values ignore `tau` and `alpha`."""
        return True

    def critical(self, tau: float = 0.1, alpha: float = 0.05) -> float:
        """The F below which the moments count as weak."""
        return WEAK_F

    def critical_values(self, tau: float, alpha: float) -> dict[str, float]:
        """The columns of `weak_identification`: `critical`, and any sharper ones."""
        return {"critical_value": float(self.critical(tau, alpha))}

    def weak(self) -> tuple[Mask, float]:
        """Which statistics are below `critical`, and that value if any is."""
        return self.statistic < WEAK_F, WEAK_F

    def finding(self, subject: str, weak: Mask, critical: float) -> str:
        """The sentence that says that `subject` are weak."""
        return (
            f"{subject.replace('instruments', 'moments')} are weak: the effective F of their "
            f"derivative is {self._values(weak)}, below {critical:g}."
        )

    def doubt(self, subject: str) -> str | None:
        """The sentence for a statistic that cannot be had, if that deserves a warning."""
        return None

    def _values(self, weak: Mask) -> str:
        values = listed(f"{self.statistic[j]:.2f} for {self.names[j]}" for j in weak.nonzero()[0])
        return f"{values} ({self.cov_type})"


def effective_strength(
    slopes: Matrix, lower: Matrix, noise: Callable[[Vector, Matrix], float]
) -> Vector:
    """For each column of `slopes`, net of the others, its squared length over its variance.

    `slopes` is √n times the derivative of the mean moments, and lengths are measured by Ω⁻¹, whose
    Cholesky factor is `lower`. `noise(v, A)` is the total variance of A·slopes·v. A parameter
    that the moments do not identify gives about one; a derivative with no variance, infinity.
    """
    whitener = solve_triangular(lower, np.eye(len(lower)), lower=True)
    whitened = whitener @ slopes
    directions, variances = net_of_others(whitened), []
    for j, direction in enumerate(directions):
        own_last = np.roll(whitened, -1 - j, axis=1)
        free = np.linalg.qr(own_last, mode="complete")[0][:, len(directions) - 1 :]
        variances.append(noise(direction, free.T @ whitener))
    return signal_to_noise(np.sum((whitened @ directions.T) ** 2, axis=0), np.array(variances))


def net_of_others(columns: Matrix) -> Matrix:
    """For each column, the row of weights that gives its residual on the others."""
    sizes = np.linalg.norm(columns, axis=0).clip(1e-300)
    directions = np.eye(len(sizes))
    for j, others in enumerate(directions == 0):
        fitted = np.linalg.lstsq((columns / sizes)[:, others], columns[:, j], rcond=None)[0]
        directions[j, others] = -fitted / sizes[others]
    return directions


def signal_to_noise(signal: Vector, variance: Vector) -> Vector:
    """Their ratio: infinite where the variance is rounding, unless there is no signal."""
    exact = np.where(signal > 0, np.inf, 0.0)
    return np.divide(signal, variance, out=exact, where=variance > 1e-12 * signal)


def derivative_strength(fits: Fits) -> Strength | None:
    """`effective_strength` at the first candidate's estimate; None if the moments have no rows."""
    moments, params = fits.moments, fits.params[0]
    by_row = moments.slopes_at(params)
    if by_row is None:
        return None
    span, slopes = moments.moments_of(fits.membership[0]), moments.jacobian_at(params).T
    lower = cholesky(span @ moments.covariance_at(params) @ span.T, moments.covariance)

    def noise(direction: Vector, weights: Matrix) -> float:
        scores = by_row(direction[None], weights @ span)
        scores -= scores.mean(axis=0)
        return float(moments.covariance.meat(lambda part: scores[part], len(weights)).trace())

    statistic = effective_strength(np.sqrt(moments.nobs) * span @ slopes.T, lower, noise)
    return Strength(list(moments.param_names), statistic, moments.covariance.kind)
