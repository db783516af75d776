"""Whether a set of moments is weak, for linear IV and moment functions alike, and the warning."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Mask, Vector
from gmmselect.errors import WeakInstrumentWarning, listed, warn
from gmmselect.labels import UNAVAILABLE
from gmmselect.moments.effective_f import derivative_strength
from gmmselect.moments.function.design import NotFinite
from gmmselect.moments.interface import Fits
from gmmselect.moments.linear.cluster_leverage import WEAK_F
from gmmselect.moments.linear.critical_f import LARGEST_CRITICAL_F, critical_f
from gmmselect.moments.linear.first_stage import FirstStage, Regressions, strength_kind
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


def warn_if_weak(
    fits: Fits, subject: str = "The baseline instruments", trusted: bool = True
) -> None:
    """Warn if a candidate that identifies the model does so only weakly.

    It is `trusted` if the fit's robust set would rest on it.
    """
    strength = strength_of(fits)
    if strength is None:
        return
    regressions, (weak, critical) = strength.regressions, strength.weak()
    values = listed(
        f"{strength.statistic[j]:.2f} for {strength.names[j]}" for j in weak.nonzero()[0]
    )
    values += f" ({fits.moments.covariance.kind})"
    advice = "Estimates may be biased and intervals too short."
    # A robust test counts clusters against the moments, less those that it partials out.
    pools, size = fits.moments.covariance.n_pools, fits.n_moments[0] - fits.moments.n_partialled
    if trusted and (pools is None or pools > size):
        target = f"target={strength.names[weak.argmax()]!r}" if len(strength.names) > 1 else ""
        advice = f"{advice[:-1]}; report robust_conf_set({target}) as well."
    if regressions is None:
        if weak.any():
            warn(
                f"{subject.replace('instruments', 'moments')} are weak: the effective F of their "
                f"derivative is {values}, below {critical:g}. {advice}",
                WeakInstrumentWarning,
            )
    elif weak.any():
        kind, bar = strength_kind(len(strength.names)), f"{critical:g}"
        if strength.has_test:
            bar = f"Montiel Olea and Pflueger's critical value of {critical:.2f}"
        warn(
            f"{subject} are weak: the {kind} first-stage F is {values}, below {bar}. {advice}",
            WeakInstrumentWarning,
        )
    elif np.isnan(strength.statistic).any():
        stage = regressions.stage
        pairs = zip(stage.partial_r2, strength.names, strict=True)
        warn(
            f"{subject} may be weak: their first-stage F is {UNAVAILABLE}{stage.reason}. The "
            f"partial R² is {listed(f'{r2:.3f} for {name}' for r2, name in pairs)}.",
            WeakInstrumentWarning,
        )
