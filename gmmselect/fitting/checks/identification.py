"""Whether one set of moments is weak, for linear IV and for moment functions alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Mask, Vector
from gmmselect.moments.effective_f import derivative_strength
from gmmselect.moments.function.design import NotFinite
from gmmselect.moments.interface import Fits
from gmmselect.moments.linear.cluster_leverage import WEAK_F
from gmmselect.moments.linear.critical_f import LARGEST_CRITICAL_F, critical_f
from gmmselect.moments.linear.first_stage import FirstStage, Regressions
from gmmselect.moments.linear.moments import LinearFits
from gmmselect.moments.weighting import Singular


@dataclass(frozen=True, eq=False)
class Strength:
    """An F statistic for each endogenous regressor, or each parameter of a moment function."""

    fits: Fits
    names: list[str]
    statistic: Vector
    #: For linear IV alone.
    regressions: Regressions | None = None

    @property
    def stage(self) -> FirstStage | None:
        return None if self.regressions is None else self.regressions.stage

    @property
    def has_test(self) -> bool:
        """Whether Montiel Olea and Pflueger's test applies. Otherwise 10 is a rule of thumb."""
        is_single = self.regressions is not None and len(self.names) == 1
        return is_single and 0 < self.statistic[0] < np.inf

    def critical(self, tau: float = 0.1, alpha: float = 0.05) -> float:
        """The F below which the moments count as weak."""
        if not self.has_test:
            return WEAK_F
        assert self.regressions is not None
        omega = self.regressions.of_regressors[0].omega
        assert omega is not None
        return critical_f(omega, tau, alpha)

    def weak(self) -> tuple[Mask, float]:
        """Which statistics are below `critical`, and that value if any is."""
        if not (self.statistic < LARGEST_CRITICAL_F).any():
            return np.zeros(len(self.names), dtype=bool), np.nan
        critical = self.critical()
        return self.statistic < critical, critical


def strength_of(fits: Fits) -> Strength | None:
    """Of the first candidate; None if it has no estimate, or nothing to judge it by."""
    if not len(fits):
        return None
    fits = fits.unrestricted()
    if isinstance(fits, LinearFits):
        design, own = fits.system.design, Regressions(fits)
        return Strength(fits, design.names(design.endogenous), own.strength, own)
    try:
        statistic = derivative_strength(fits) if fits.converged[0] else None
    except (Singular, NotFinite):
        return None
    return None if statistic is None else Strength(fits, list(fits.moments.param_names), statistic)
