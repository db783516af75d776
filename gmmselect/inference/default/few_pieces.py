"""Which targets of a linear model get the jackknife t: those of a series, or with few pieces."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.candidates.averages import target_gradient, target_values
from gmmselect.data.groups import Factor
from gmmselect.design.targets import Targets
from gmmselect.inference.default.base import DefaultTest
from gmmselect.inference.default.pieces import counts_of_masses, effective_counts
from gmmselect.inference.default.trusted import TrustedMoments
from gmmselect.inference.jackknife_t import JackknifeRegression, split_weights
from gmmselect.moments.absorb import indicators
from gmmselect.moments.chunks import slices
from gmmselect.moments.linear.jackknife.basis import Basis, BasisLimitError
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.jackknife.moments import RowMoments
from gmmselect.moments.linear.moments import LinearMoments

#: A score test's 95% set is unbounded below about 4 effective pieces, and at this many is still 1.4
#: times as long as with a known variance.
FEW_PIECES = 8
#: From this F on, a function of the parameters is tested by its linear approximation.
LINEARISED_F = 100
#: Controls may hide this share of a variance from the clusters' residuals, at which a 95% interval
#: covers 93.7%; or the share of so many effective clusters, which a small-sample reference bears.
HIDDEN_SHARE, HIDDEN_CLUSTERS = 0.1, 2
#: The share is measured on so many of the heaviest clusters, in batches of about so many numbers.
_MEASURED, _BATCH = 100, 1 << 16


def jackknife_t_tests(trusted: TrustedMoments, targets: Targets) -> list[DefaultTest | None]:
    """The test of each target that needs it, and None for the others."""
    own = trusted.own(targets)
    found: list[DefaultTest | None] = [None] * len(own.names)
    if not isinstance(trusted.moments, LinearMoments | RowMoments):
        return found
    serves, offsets, linear = np.ones(len(found), dtype=bool), np.zeros(len(found)), own
    if not own.is_linear:
        serves = np.array([not each or trusted.strength >= LINEARISED_F for each in own.functions])
        gradient = target_gradient(own, trusted.fits)
        offsets = target_values(own, trusted.fits)[0] - gradient @ trusted.fits.params[0]
        linear = replace(own, linear=gradient, functions=(None,) * len(found))
    covariance = trusted.moments.covariance
    if not covariance.is_long_run:
        serves &= _have_few_pieces(trusted, linear)
    if not serves.any():
        return found

    regression = JackknifeRegression(trusted.projections, covariance)
    for j, (target, plain) in enumerate(zip(own.each(), linear.each(), strict=True)):
        if serves[j]:
            test = regression.test_of(plain)
            test = replace(test, target=target, estimate=test.estimate + offsets[j])
            estimator = partial(float, test.estimate)
            found[j] = DefaultTest("jackknife-t", test, trusted.description, estimator)
    return found


def lose_clusters(trusted: TrustedMoments, targets: Targets) -> Mask:
    """For which targets the controls and effects use up too many of the clusters."""
    moments = trusted.moments
    if not isinstance(moments, LinearMoments | RowMoments) or not moments.covariance.clusters:
        return np.zeros(len(targets.names), dtype=bool)
    if not targets.is_linear:
        gradient = target_gradient(targets, trusted.fits)
        targets = replace(targets, linear=gradient, functions=(None,) * len(gradient))
    lost = _lose_clusters(trusted, targets, _effective_counts(trusted, targets))
    return _with_endogenous(lost, targets)


def _have_few_pieces(trusted: TrustedMoments, targets: Targets) -> Mask:
    """From the start, or once the controls have used theirs."""
    if trusted.n_pieces < FEW_PIECES:
        return np.ones(len(targets.names), dtype=bool)
    counts = _effective_counts(trusted, targets)
    few = (counts < FEW_PIECES) | _lose_clusters(trusted, targets, counts)
    return _with_endogenous(few, targets)


def _with_endogenous(marked: Mask, targets: Targets) -> Mask:
    """A score test profiles out the endogenous coefficients, so a mark on one marks all."""
    own, others = np.split(marked, [len(targets.names)])
    return np.asarray(own | others.any())


def _effective_counts(trusted: TrustedMoments, targets: Targets) -> Vector:
    """Of the targets, then of the endogenous coefficients, by 2SLS's weights on the rows."""
    moments = trusted.moments
    if isinstance(moments, LinearMoments):
        system = moments.system
        endogenous = np.eye(len(system.regressors))[system.regressors >= system.design.n_controls]
        return effective_counts(trusted.by("2sls"), np.vstack([targets.linear, endogenous]))
    masses = _two_stage_weights(trusted.projections, targets) ** 2
    return counts_of_masses(moments.covariance, masses.__getitem__, masses.shape[1])


def _lose_clusters(trusted: TrustedMoments, targets: Targets, counts: Vector) -> Mask:
    """For each of `_effective_counts`, whether the controls hide too much of its variance."""
    moments, lost = trusted.moments, np.zeros(len(counts), dtype=bool)
    assert isinstance(moments, LinearMoments | RowMoments)
    # Each control or effect hides about one cluster's share at most.
    allowed = np.maximum(HIDDEN_SHARE, HIDDEN_CLUSTERS / counts)
    at_risk = moments.n_partialled + moments.n_absorbed > np.round(allowed * counts, 6)
    if moments.covariance.clusters and at_risk.any():
        # Effects that are too many for leverages are too many for the jackknife t.
        with suppress(BasisLimitError):
            projections = trusted.projections
            weights = _two_stage_weights(projections, targets)
            for way in moments.covariance.clusters:
                lost |= hidden_shares(projections.controls, weights, way) > allowed
    return lost & at_risk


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
