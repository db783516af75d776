"""The warning that the moments which a result relies on are weak."""

from gmmselect.errors import WeakInstrumentWarning, warn
from gmmselect.moments.effective_f import Strength
from gmmselect.moments.interface import Fits


def strength_of(fits: Fits) -> Strength | None:
    """Of the first candidate, in the model of its own parameters; None if there is none."""
    return fits.unrestricted().strength() if len(fits) else None


def warn_if_weak(fits: Fits, subject: str = "The baseline instruments") -> None:
    """Warn if a candidate that identifies the model does so only weakly."""
    strength = strength_of(fits)
    if strength is None:
        return
    weak, critical = strength.weak()
    if not weak.any():
        if doubt := strength.doubt(subject):
            warn(doubt, WeakInstrumentWarning)
        return
    finding = strength.finding(subject, weak, critical)
    warn(f"{finding} Estimates may be biased.", WeakInstrumentWarning)
