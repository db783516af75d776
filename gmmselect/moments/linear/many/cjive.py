"""The cluster jackknife IV estimator (Frandsen, Leslie and McIntyre).

A cluster's instrument is its first stage as fitted on the other clusters:
a_c = d̃_c − (I − P_cc)⁻¹v_c, where v holds the first stage's residuals.
"""

from collections.abc import Iterator

import numpy as np

from gmmselect.arrays import Integers, Matrix
from gmmselect.data.groups import Factor
from gmmselect.errors import DataError, IdentificationError, counted, warn
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.linear.many.design_projections import EXACT_FIT, DesignProjections
from gmmselect.moments.linear.many.row_estimates import RowEstimate, with_instruments

#: The most elements in one cluster's rows of the two bases.
MAX_CLUSTER_CELLS = 250_000_000
#: Small clusters are read together, about this many rows at a time.
_BATCH = 256


def cjive(projections: DesignProjections, covariance: Covariance) -> RowEstimate:
    """The estimate, leaving out each of `covariance`'s clusters in turn."""
    (clusters,) = covariance.clusters
    residuals = projections.unexplained[:, :-1]
    instruments, n_confined = projections.net[:, :-1].copy(), 0
    for rows, both, width in _cluster_rows(projections, clusters):
        # A cluster with more rows than columns is handled in the span of its columns.
        span, small = np.linalg.qr(both) if len(both) > both.shape[1] else (np.eye(len(both)), both)
        full, controls = (part @ part.T for part in np.split(small, [width], 1))
        roots, vectors = np.linalg.eigh(full - controls)
        if roots[-1] > 1 - EXACT_FIT:
            raise IdentificationError(
                f"An instrument varies within one cluster of {clusters.name} alone (the cluster of "
                f"row {projections.design.sample.index[rows[0]]}), so the other clusters cannot "
                "fit its first stage, and the cluster jackknife is not defined. Keep only "
                "instruments, such as judges, that appear in several clusters, or cluster at a "
                "finer level."
            )
        n_confined += _exact_directions(full) > _exact_directions(controls)
        directions, own = span @ vectors, residuals[rows]
        instruments[rows] -= own + (directions * (roots / (1 - roots))) @ (directions.T @ own)
    if n_confined:
        warn(
            f"In {counted(n_confined, 'cluster')} of {clusters.name}, an instrument is non-zero "
            "there alone, as when a judge's cases all lie in one cluster. The cluster jackknife "
            "cannot remove that instrument's bias. Drop those rows, or cluster at a finer level."
        )
    return with_instruments(projections, covariance, instruments)


def _exact_directions(block: Matrix) -> int:
    """The dimension of what a projection spans within one cluster's rows."""
    if np.trace(block) < 1 - EXACT_FIT:
        return 0
    return int((np.linalg.eigvalsh(block) > 1 - EXACT_FIT).sum())


def _cluster_rows(
    projections: DesignProjections, clusters: Factor
) -> Iterator[tuple[Integers, Matrix, int]]:
    """Each cluster's positions, its rows of the bases of X and of W, and the former's width."""
    bases, sizes = (projections.full, projections.controls), np.bincount(clusters.codes)
    if sizes.max() * sum(basis.rank for basis in bases) > MAX_CLUSTER_CELLS:
        raise DataError(
            f"A cluster of {sizes.max():,} rows is too large to leave out beside "
            f"{projections.full.rank:,} instruments and controls. Cluster at a finer level."
        )
    order, ends = np.argsort(clusters.codes, kind="stable"), np.cumsum(sizes)
    for own in np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(ends // _BATCH)) + 1):
        rows = order[ends[own[0]] - sizes[own[0]] : ends[own[-1]]]
        full, controls = (basis.take(rows).array() for basis in bases)
        cuts, both = np.cumsum(sizes[own])[:-1], np.hstack([full, controls])
        for positions, values in zip(np.split(rows, cuts), np.split(both, cuts), strict=True):
            yield positions, values, full.shape[1]
