"""Whether one set of moments is weak, for linear IV and for moment functions alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Mask, Vector
from gmmselect.design.from_function import NotFinite
from gmmselect.moments.interface import Fits
from gmmselect.moments.linear.cluster_leverage import WEAK_F
from gmmselect.moments.linear.critical_f import LARGEST_CRITICAL_F, critical_f, reduced_forms
from gmmselect.moments.linear.first_stage import FirstStage, first_stage
from gmmselect.moments.linear.moments import LinearFits
from gmmselect.moments.strength import derivative_strength
from gmmselect.moments.weighting import Singular


@dataclass(frozen=True, eq=False)
class Strength:
    """An F statistic for each endogenous regressor, or each parameter of a moment function."""

    fits: Fits
    names: list[str]
    statistic: Vector
    #: For linear IV alone.
    stage: FirstStage | None = None

    @property
    def has_test(self) -> bool:
        """Whether Montiel Olea and Pflueger's test applies. Otherwise 10 is a rule of thumb."""
        return self.stage is not None and len(self.names) == 1 and 0 < self.statistic[0] < np.inf

    def critical(self, tau: float = 0.1, alpha: float = 0.05) -> float:
        """The F below which the moments count as weak."""
        if not self.has_test:
            return WEAK_F
        assert isinstance(self.fits, LinearFits)
        return critical_f(reduced_forms(self.fits, with_outcome=False)[0, 0], tau, alpha)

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
        design, stage = fits.system.design, first_stage(fits)
        return Strength(fits, design.names(design.endogenous), stage.strength, stage)
    try:
        statistic = derivative_strength(fits) if fits.converged[0] else None
    except (Singular, NotFinite):
        return None
    return None if statistic is None else Strength(fits, list(fits.moments.param_names), statistic)
