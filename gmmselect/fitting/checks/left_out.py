"""The warning that dropping invalid instruments has left the others invalid too."""

import numpy as np

from gmmselect.arrays import Integers, Matrix
from gmmselect.candidates.averages import own_estimate
from gmmselect.design.restrictions import with_regressors
from gmmselect.errors import GmmSelectError, UnreliableChoiceWarning, listed, quiet, warn
from gmmselect.methods.base import Decision
from gmmselect.moments.interface import Fits, Moments
from gmmselect.moments.linear.estimators.projections import identifies
from gmmselect.moments.linear.moments import LinearFits, LinearMoments
from gmmselect.moments.linear.projection import OVERLAP_TOLERANCE
from gmmselect.moments.linear.restricted.candidate_spans import unit_instruments
from gmmselect.moments.linear.system import build_system

#: The move that is warned of, and the homoskedastic 2SLS one that is worth reading the rows for.
_FAR, _WORTH_A_FIT = 3, 1


def warn_if_controls_matter(moments: Moments, decision: Decision) -> None:
    """Compare the heaviest candidate with its fit that has the left-out instruments as controls."""
    blocks = decision.scan.membership[decision.weights.argmax()]
    if (blocks | moments.zeroes.any(axis=1)).all():
        return
    fits = moments.one(blocks).unrestricted()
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
