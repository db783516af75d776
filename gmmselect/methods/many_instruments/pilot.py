"""The preliminary estimates behind the higher-order MSE criteria (Donald and Newey 2001)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.errors import GmmSelectError
from gmmselect.moments.linear.estimators.projections import instrumented
from gmmselect.moments.linear.system import LinearSystem


@dataclass(frozen=True, eq=False)
class Pilot:
    """A preliminary 2SLS fit with first stage f, residuals ε and u = X − f, for each target λ.

    The names are those of Kuersteiner and Okui (2010). Regressors are X°, net of the controls.
    """

    #: f on Q_z: regressors × moments.
    fitted: Matrix
    #: h = H⁻¹λ for each target, where H = f'f/n.
    h: Matrix
    #: σ² = ε'ε/n and σ_uε = u'ε/n.
    sigma2: float
    sigma_ue: Vector
    #: The part of h'Hh that a target's weights on the controls add.
    on_controls: float = 0.0

    @property
    def big_h(self) -> Matrix:
        return self.fitted @ self.fitted.T

    @property
    def sigma_u(self) -> Matrix:
        """u'u/n."""
        return np.eye(len(self.fitted)) - self.big_h

    @property
    def s(self) -> float:
        """The first-stage error variance h'(u'u/n)h, summed over the targets."""
        return float(np.einsum("lp,pq,lq->", self.h, self.sigma_u, self.h))

    @property
    def r_squared(self) -> float:
        """(h'σ_uε)²."""
        return float(((self.h @ self.sigma_ue) ** 2).sum())

    def unexplained(self, explained: Vector) -> Vector:
        """RSS/n of Xh, given the mean square that each first stage `explained`."""
        return (self.h**2).sum() - explained


def pilot_on(
    system: LinearSystem, fitted: Matrix, targets: Matrix, on_controls: float = 0.0
) -> Pilot:
    """The pilot whose first stage is the projection `fitted`; `targets` are weights on b."""
    if not targets.any():
        raise GmmSelectError(
            "The target's estimate does not depend on the instruments, so they cannot be "
            "chosen for it. Name an endogenous regressor as the target."
        )
    coef = instrumented(system, fitted[None]).coef
    sigma2 = float(system.mean_square(system.residual_weights(coef))[0])
    # f'ε = 0, and X°'y° = 0, so u'ε/n is just −b.
    return Pilot(
        fitted, np.linalg.solve(fitted @ fitted.T, targets.T).T, sigma2, -coef[0], on_controls
    )


def mallows(rss: Vector, variance: float, size: Integers, nobs: int) -> Vector:
    """The first stage's R(m), from RSS/n and the first-stage error's `variance`."""
    return rss + 2 * variance * size / nobs


def approximate_mse(
    pilot: Pilot, fit: Vector, size: Integers, nobs: int, estimator: str = "2sls"
) -> Vector:
    """Donald and Newey's criterion with `size` instruments, whose first stage has R(m) = `fit`."""
    if estimator == "2sls":
        return pilot.r_squared * size**2 / nobs + pilot.sigma2 * (fit - pilot.s * size / nobs)
    sign = 1 if estimator == "b2sls" else -1
    return pilot.sigma2 * fit + sign * pilot.r_squared * size / nobs
