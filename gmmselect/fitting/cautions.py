"""Warnings that a fit's large-sample approximations may be poor."""

import numpy as np

from gmmselect.errors import WeakInstrumentWarning, listed, warn
from gmmselect.fitting.identification import strength_of
from gmmselect.labels import UNAVAILABLE
from gmmselect.moments.interface import Fits
from gmmselect.moments.linear.first_stage import strength_kind
from gmmselect.moments.linear.moments import LinearMoments

#: The share of the rows that absorbed effects may use up unremarked.
MANY_EFFECTS = 0.1


def warn_if_weak(fits: Fits, subject: str = "The baseline instruments") -> None:
    """Warn if a candidate that identifies the model does so only weakly."""
    strength = strength_of(fits)
    if strength is None:
        return
    regressions, (weak, critical) = strength.regressions, strength.weak()
    values = listed(
        f"{strength.statistic[j]:.2f} for {strength.names[j]}" for j in weak.nonzero()[0]
    )
    values += f" ({fits.moments.covariance.kind})"
    advice = "Estimates may be biased and intervals too short; report robust_conf_set() as well."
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


def warn_of_many_effects(moments: LinearMoments, counts_rows: bool) -> None:
    """Warn of many absorbed effects: criteria divide by n, which then overstates the information.

    Clustering repairs that, except for a method that `counts_rows` whatever the covariance.
    """
    absorbed, nobs = moments.system.rows.n_absorbed, moments.nobs
    if absorbed <= MANY_EFFECTS * nobs:
        return
    share = f"The absorbed effects use up {absorbed / nobs:.0%} of the rows' degrees of freedom"
    if counts_rows or moments.estimator == "b2sls":
        warn(
            f"{share}, which this method's allowance for many-instrument bias ignores, so it "
            "allows too little. Compare it with LinearIV's estimator='liml'."
        )
    elif moments.n_absorbed > MANY_EFFECTS * nobs:
        ignoring = "These standard errors, " if moments.inflation == 1 else ""
        warn(
            f"{share}. {ignoring}J, the criteria and post-selection intervals ignore that, and so "
            "understate the variance. Cluster by the effect with the most levels, which repairs it."
        )
