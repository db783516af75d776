"""Warnings that a fit's large-sample approximations may be poor."""

import numpy as np

from gmmselect.errors import WeakInstrumentWarning, listed, warn
from gmmselect.labels import UNAVAILABLE
from gmmselect.moments.interface import Fits
from gmmselect.moments.linear.cluster_leverage import WEAK_F
from gmmselect.moments.linear.first_stage import first_stage
from gmmselect.moments.linear.moments import LinearFits, LinearMoments

#: The share of the rows that absorbed effects may use up unremarked.
MANY_EFFECTS = 0.1


def warn_if_weak(fits: Fits, subject: str = "The baseline instruments") -> None:
    """Warn if a linear, identified candidate has weak instruments."""
    if not (len(fits) and isinstance(fits, LinearFits)):
        return
    design, stage = fits.system.design, first_stage(fits)
    focus, weak = design.names(design.endogenous), np.flatnonzero(stage.strength < WEAK_F)
    if len(weak):
        values = listed(f"{stage.strength[j]:.2f} for {focus[j]}" for j in weak)
        warn(
            f"{subject} are weak: the {stage.kind} first-stage F is {values} "
            f"({fits.moments.covariance.kind}), below {WEAK_F}. Estimates may be biased and "
            "intervals too short; report a weak-instrument-robust test as well.",
            WeakInstrumentWarning,
        )
    elif np.isnan(stage.strength).any():
        shares = listed(f"{r:.3f} for {x}" for r, x in zip(stage.partial_r2, focus, strict=True))
        warn(
            f"{subject} may be weak: their first-stage F is {UNAVAILABLE}{stage.reason}. The "
            f"partial R² is {shares}.",
            WeakInstrumentWarning,
        )


def warn_if_baseline_or_choice_is_weak(baseline: Fits, diagnosed: Fits) -> None:
    """Warn of a weak baseline or, if the baseline is not identified, of weak chosen instruments."""
    if len(baseline):
        warn_if_weak(baseline)
    else:
        warn_if_weak(diagnosed, "The instruments used")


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
