"""The share of a linear estimate's variance that the controls hide from the residuals."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.data.groups import Factor
from gmmselect.design.targets import Targets
from gmmselect.inference.default.pieces import counts_of_masses, effective_counts
from gmmselect.inference.default.trusted import TrustedMoments
from gmmselect.inference.jackknife_t import split_weights
from gmmselect.moments.absorb import indicators
from gmmselect.moments.chunks import slices
from gmmselect.moments.covariance.pieces import pieces_of
from gmmselect.moments.linear.jackknife.basis import Basis, BasisLimitError
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.moments import LinearMoments

#: Controls may hide this share of a variance from the residuals, at which a 95% interval
#: covers 93.7%; or the share of so many effective pieces, which a small-sample reference bears.
HIDDEN_SHARE, HIDDEN_PIECES = 0.1, 2
#: The share is measured on so many of the heaviest clusters, in batches of about so many numbers.
_MEASURED, _BATCH = 100, 1 << 16


def unless_hidden(trusted: TrustedMoments, targets: Targets, marked: Mask) -> Mask:
    """`marked`, less the targets for which a robust covariance of the residuals is too small."""
    covariance, places = trusted.moments.covariance, np.flatnonzero(marked).tolist()
    is_robust = not (covariance.homoskedastic or covariance.is_long_run)
    if places and is_robust and trusted.is_regression and trusted.n_controls > HIDDEN_PIECES:
        own = trusted.linearised(trusted.own(targets.take(places)))
        hidden = hide_too_much(trusted, own, two_stage_counts(trusted, own))
        marked[places] = ~with_endogenous(hidden, own)
    return marked


def with_endogenous(marked: Mask, targets: Targets) -> Mask:
    """A score test profiles out the endogenous coefficients, so a mark on one marks all."""
    own, others = np.split(marked, [len(targets.names)])
    return np.asarray(own | others.any())


def two_stage_counts(trusted: TrustedMoments, targets: Targets) -> Vector:
    """Of the targets, then of the endogenous coefficients, by 2SLS's weights on the rows."""
    moments = trusted.moments
    if isinstance(moments, LinearMoments):
        system = moments.system
        endogenous = np.eye(len(system.regressors))[system.regressors >= system.design.n_controls]
        return effective_counts(trusted.by("2sls"), np.vstack([targets.linear, endogenous]))
    masses = _two_stage_weights(trusted.projections, targets) ** 2
    return counts_of_masses(moments.covariance, masses.__getitem__, masses.shape[1])


def hide_too_much(trusted: TrustedMoments, targets: Targets, counts: Vector) -> Mask:
    """For each of `two_stage_counts`, whether the controls hide too much of its variance."""
    moments, n_controls = trusted.moments, trusted.n_controls
    marked = np.zeros(len(counts), dtype=bool)
    allowed = np.maximum(HIDDEN_SHARE, HIDDEN_PIECES / counts)
    # Each control or effect hides about one piece's share at most.
    at_risk = (n_controls > HIDDEN_PIECES) & (n_controls > HIDDEN_SHARE * counts)
    if not at_risk.any():
        return marked
    # Effects that are too many for leverages are too many for the jackknife tests.
    with suppress(BasisLimitError):
        projections = trusted.projections
        weights = _two_stage_weights(projections, targets)
        for way in pieces_of(moments.covariance):
            marked |= hidden_shares(projections.controls, weights, way) > allowed
        if moments.covariance.independent:
            # CLR's factor for the degrees of freedom makes up for the mean leverage.
            seen = 1 - projections.control_leverages
            marked = 1 - seen @ weights**2 / (weights**2).sum(axis=0) / seen.mean() > allowed
    return marked & at_risk


def hidden_shares(controls: Basis, weights: Matrix, clusters: Factor) -> Vector:
    """Σa_c'H_cc·a_c / a'a for each column a of `weights`, where H projects on the controls.

    A cluster-robust variance is too small by this share if errors are homoskedastic (Bell and
    McCaffrey 2002). With an effect for each pair of clusters it is a half, however many the rows.
    """
    members = indicators(clusters).T.tocsr()
    masses = members @ weights**2
    heaviest = np.argsort(-(masses / masses.sum(axis=0)).sum(axis=1), kind="stable")[:_MEASURED]
    hidden = np.zeros(weights.shape[1])
    together = int(np.sqrt(_BATCH * clusters.n_levels / weights.size)) + 1
    for batch in slices(len(heaviest), together):
        rows = members[heaviest[batch]].indices
        apart = (clusters.codes[rows, None] == heaviest[batch])[..., None] * weights[rows, None]
        squares = controls.take(rows).coordinates(apart.reshape(len(rows), -1)) ** 2
        hidden += squares.reshape(-1, len(hidden)).sum(axis=0)
    return np.asarray(hidden / masses[heaviest].sum(axis=0).clip(1e-300))


def _two_stage_weights(projections: DesignProjections, targets: Targets) -> Matrix:
    """Of the targets, then of the endogenous coefficients, each up to a factor."""
    axes, triangle = np.linalg.qr(projections.explained[:, :-1])
    endogenous = axes @ np.linalg.inv(triangle).T
    on_rows, on_endog = split_weights(projections, targets)
    weights = np.hstack([on_rows + endogenous @ on_endog, endogenous])
    return np.asarray(weights / np.abs(weights).max(axis=0))
