"""Warnings that a result's moments are invalid: by their J, or through those left out."""

import numpy as np

from gmmselect.arrays import Integers, Matrix
from gmmselect.candidates.averages import own_estimate
from gmmselect.candidates.scan import Scan
from gmmselect.design.restrictions import with_regressors
from gmmselect.errors import GmmSelectError, UnreliableChoiceWarning, listed, quiet, warn
from gmmselect.methods.base import Decision, Procedure
from gmmselect.moments.interface import Fits, Moments
from gmmselect.moments.linear.estimators.projections import identifies
from gmmselect.moments.linear.moments import LinearFits, LinearMoments
from gmmselect.moments.linear.projection import OVERLAP_TOLERANCE
from gmmselect.moments.linear.restricted.candidate_spans import unit_instruments
from gmmselect.moments.linear.system import build_system
from gmmselect.moments.weighting import Singular, j_pvalue, reference_clusters

#: The move that is warned of, and the homoskedastic 2SLS one that is worth reading the rows for.
_FAR, _WORTH_A_FIT = 3, 1


def warn_if_controls_matter(moments: Moments, decision: Decision) -> None:
    """Compare the heaviest candidate with its fit that has the left-out instruments as controls."""
    blocks = decision.scan.membership[decision.weights.argmax()]
    if (blocks | moments.zeroes.any(axis=1)).all():
        return
    fits = moments.fit_one(blocks).unrestricted()
    if not isinstance(fits, LinearFits):
        return
    system, design = fits.system, fits.system.design
    units, span = unit_instruments(system), fits.span(0)
    outside = np.linalg.norm(units - units @ span.T @ span, axis=1) > OVERLAP_TOLERANCE
    # A regressor that does not instrument itself is in the equation already.
    outside &= ~np.isin(design.names(system.instruments), system.param_names)
    if not outside.any() or not _may_move(fits, span, units[outside]):
        return
    left_out, focus = system.instruments[outside], design.names(design.endogenous)
    try:
        with quiet():
            controlled = _with_controls(fits, left_out)
            if not (len(controlled) and controlled.converged[0]):
                return
            params, cov = own_estimate(controlled)
    except GmmSelectError:
        # A diagnostic never stops a fit.
        return
    places = [controlled.moments.param_names.index(name) for name in focus]
    before = fits.params[0, [system.param_names.index(name) for name in focus]]
    variances = cov.diagonal()[places]
    moves = np.abs(params[places] - before) / np.sqrt(np.where(variances > 0, variances, np.inf))
    if moves[j := int(moves.argmax())] > _FAR:
        warn(
            f"With the left-out instruments ({listed(design.names(left_out), 6)}) as controls, "
            f"{focus[j]} moves from {before[j]:.4g} to {params[places[j]]:.4g}, by {moves[j]:.1f} "
            "standard errors. If they affect the outcome directly, the instruments that are "
            "correlated with them are invalid too, and J cannot tell: build the model with "
            "left_out='control', and choose by J alone, as criterion='bic' does. If they respond "
            "to the error instead, as a recent lag may, they are bad controls, and dropping them "
            "is right.",
            UnreliableChoiceWarning,
        )


def _may_move(fits: LinearFits, span: Matrix, left_out: Matrix) -> bool:
    """From the small matrices alone. Both arguments are rows on Q_z."""
    system, (controls, every) = fits.system, map(_basis, (left_out, np.vstack([span, left_out])))
    explained = system.cross @ controls.T
    projected = system.cross @ every.T @ every - explained @ controls
    if not identifies(projected[None, :-1])[0]:
        return False
    precision = projected[:-1] @ projected[:-1].T
    coef = np.linalg.solve(precision, projected[:-1] @ projected[-1])
    residual, move = system.residual_weights(coef[None]), coef - fits.estimate.coef[0]
    variance = system.mean_square(residual)[0] - np.sum((residual @ explained) ** 2)
    return bool(system.nobs * move @ precision @ move > _WORTH_A_FIT**2 * variance)


def _basis(rows: Matrix) -> Matrix:
    _, sizes, basis = np.linalg.svd(rows, full_matrices=False)
    return basis[sizes > OVERLAP_TOLERANCE]


def _with_controls(fits: LinearFits, left_out: Integers) -> Fits:
    moments, system = fits.moments, fits.system
    kept = system.instruments[system.instruments_in(fits.membership[0])]
    regressors = np.concatenate([system.regressors, left_out])
    exogenous = np.concatenate([system.controls, left_out, kept])
    own = build_system(with_regressors(system.design, regressors, exogenous))
    plain = LinearMoments(
        own, moments.covariance, moments.estimator, moments.center, moments.fuller
    )
    return plain.fit(np.ones((1, len(plain.block_names)), dtype=bool))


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
    clusters = reference_clusters(moments.covariance.n_clusters, moments.center)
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
