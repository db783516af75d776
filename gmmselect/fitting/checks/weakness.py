"""The warning that the moments which a result relies on are weak."""

import numpy as np

from gmmselect.errors import WeakInstrumentWarning, listed, warn
from gmmselect.fitting.checks.identification import strength_of
from gmmselect.labels import UNAVAILABLE
from gmmselect.moments.interface import Fits
from gmmselect.moments.linear.first_stage import strength_kind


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
