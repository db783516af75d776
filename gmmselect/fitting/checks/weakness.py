"""The warning that the moments which a result relies on are weak."""

from gmmselect.errors import WeakInstrumentWarning, warn
from gmmselect.moments.effective_f import Strength
from gmmselect.moments.interface import Fits


def strength_of(fits: Fits) -> Strength | None:
    """Of the first candidate, in the model of its own parameters; None if there is none."""
    return fits.unrestricted().strength() if len(fits) else None


def warn_if_weak(
    fits: Fits, subject: str = "The baseline instruments", trusted: bool = True
) -> None:
    """Warn if a candidate that identifies the model does so only weakly.

    It is `trusted` if the fit's robust set would rest on it.
    """
    strength = strength_of(fits)
    if strength is None:
        return
    weak, critical = strength.weak()
    if not weak.any():
        if doubt := strength.doubt(subject):
            warn(doubt, WeakInstrumentWarning)
        return
    advice = "Estimates may be biased and intervals too short."
    # A robust test counts clusters against the moments, less those that it partials out.
    pools, size = fits.moments.covariance.n_pools, fits.n_moments[0] - fits.moments.n_partialled
    if trusted and (pools is None or pools > size):
        target = f"target={strength.names[weak.argmax()]!r}" if len(strength.names) > 1 else ""
        advice = f"{advice[:-1]}; report robust_conf_set({target}) as well."
    warn(f"{strength.finding(subject, weak, critical)} {advice}", WeakInstrumentWarning)
