"""Warnings that a result's moments are invalid, by their J."""

import numpy as np

from gmmselect.candidates.scan import Scan
from gmmselect.errors import UnreliableChoiceWarning, warn
from gmmselect.methods.base import Decision, Procedure
from gmmselect.moments.interface import Fits, Moments
from gmmselect.moments.j_statistic import j_pvalue
from gmmselect.moments.weighting import Singular

#: The p-value below which a set's own J is warned of.
REJECTED = 0.001
#: What `_cautious_pvalue` must confirm, for a set's own J and for the empty set.
_CONFIRMED, _CONFIRMED_EMPTY = 0.002, 0.01


def warn_if_invalid(moments: Moments, procedure: Procedure, decision: Decision) -> None:
    """Judge the baseline, the choice, and whether any candidate beats using no moment at all."""
    if not procedure.ranks_candidates:
        return
    findings, found, choice = [], decision.scan, decision.selected
    if choice is None and "choices" in decision.details:
        # An average over the subsets of an earlier rule's choice.
        choice = int(decision.details["choices"][-1])
    scanned = not found.membership[0].any()
    baseline = None if scanned and _passed(found, 0) else _rejection(moments.baseline)
    if baseline:
        findings.append(f"The baseline is rejected by its own J test ({baseline}).")
    in_doubt = choice is not None and found.membership[choice].any() and not _passed(found, choice)
    if in_doubt and (chosen := _rejection(procedure.diagnosed(moments, decision))):
        findings.append(f"The chosen set is rejected by its own J test ({chosen}).")
    nothing = _empty_set_wins(moments, found)
    if nothing:
        findings.append(
            "Under BIC's penalty, using no moments at all (Andrews 1999, §2.4) beats every "
            "candidate: none of them fits."
        )
    if not findings:
        return
    if baseline or nothing:
        advice = (
            "Every candidate may be invalid, and the estimates and intervals with it. Mark more "
            "moments as suspect, add smaller candidates, or reconsider the model."
        )
    elif procedure.focused:
        advice = "The criterion accepts some bias in the estimate for a lower variance."
    else:
        advice = "Some of its moments are probably invalid, or effects differ across instruments."
        if not procedure.tests_validity:
            advice += " MomentSelection with criterion='bic' looks for the moments that agree."
    warn(" ".join([*findings, advice]), UnreliableChoiceWarning)


def _passed(found: Scan, position: int) -> bool:
    """Whether the scan has this candidate's J test already, and it does not reject."""
    return "pvalue" in found.columns and bool(found["pvalue"][position] >= REJECTED)


def _rejection(fits: Fits) -> str | None:
    """J in words, if it rejects this one candidate."""
    if not (len(fits) and (df := int(fits.overid[0])) > 0):
        return None
    moments = fits.moments
    try:
        j = float(fits.j[0]) if fits.converged[0] else np.nan
    except Singular:
        return None
    clusters = moments.j_clusters
    if j_pvalue(j, df, clusters) < REJECTED and _cautious_pvalue(moments, j, df) < _CONFIRMED:
        return f"J = {j:.1f} on {df} df, p < {REJECTED}"
    return None


def _empty_set_wins(moments: Moments, found: Scan) -> bool:
    """With no moments, J is zero and the criterion is the penalty on the parameters alone."""
    if "j" not in found.columns:
        return False
    kappa, j, df = np.log(moments.nobs), found["j"], found["df"]
    scores = found.eligible(j - kappa * df)
    best = scores.argmin()
    if scores[best] <= kappa * len(moments.param_names):
        return False
    return _cautious_pvalue(moments, j[best], df[best]) < _CONFIRMED_EMPTY


def _cautious_pvalue(moments: Moments, j: float, df: int) -> float:
    """J's p-value by the F reference, on as many independent pieces as its weight rests on.

    The reported p-value is too small with unequal clusters, many lags, or few rows for each moment,
    and valid moments would then be warned of.
    """
    covariance = moments.covariance
    if covariance.homoskedastic or not moments.center:
        return float(j_pvalue(j, df))
    pieces = covariance.effective_clusters / (covariance.maxlags + 1)
    return float(j_pvalue(j, df, max(pieces, df + 1)))
