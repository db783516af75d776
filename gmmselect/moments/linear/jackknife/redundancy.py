"""Which instruments add nothing to the controls and to the instruments written before them."""

import numpy as np

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.moments.chunks import slices
from gmmselect.moments.linear.jackknife.basis import BUDGET
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections

#: A smaller weight, in a relation among columns of unit length, is rounding error.
_NEGLIGIBLE = 1e-7


def kept_instruments(projections: DesignProjections) -> Integers:
    """The design's positions of the instruments that are not redundant.

    The basis picks its columns for speed. Each column that it leaves out gives a relation among
    the columns, and once the relations are reduced so that no two end at the same column, those
    ends are the redundant columns in written order.
    """
    design = projections.design
    if projections.rank == design.n_instruments:
        return design.instruments
    held, dense = projections.exogenous
    # The absorbed effects come first.
    places = np.concatenate([np.arange(-projections.effects.shape[1], 0), held, dense])
    order = np.argsort(places)
    dummies, values = projections.dummies.tocsc(), projections.weighted(dense)
    lengths = np.append(
        np.sqrt(dummies.multiply(dummies).T @ np.ones(design.nobs)), np.linalg.norm(values, axis=0)
    )
    factored, n_dummies = projections.factored_full, dummies.shape[1]
    used = np.append(factored.dummies, n_dummies + np.flatnonzero(factored.kept))
    left_out = np.setdiff1d(np.flatnonzero(lengths), used)

    ends: dict[int, tuple[Integers, Vector]] = {}
    for part in slices(len(left_out), max(BUDGET // design.nobs, 8)):
        own = left_out[part]
        columns = np.hstack(
            [
                dummies[:, own[own < n_dummies]].toarray(),
                values[:, own[own >= n_dummies] - n_dummies],
            ]
        )
        relations = np.zeros((len(own), len(places)))
        relations[:, used] = _slopes(
            projections, values[:, factored.kept], columns / lengths[own]
        ).T
        relations[np.arange(len(own)), own] = -1
        for relation in relations[:, order]:
            _reduce(relation, ends)
    return np.setdiff1d(
        design.instruments, np.append(places[order][list(ends)], places[lengths == 0])
    )


def _slopes(projections: DesignProjections, dense: Matrix, columns: Matrix) -> Matrix:
    """The weights that give `columns` from the basis's own columns, each of unit length."""
    basis, size = projections.full, projections.full.dummies.shape[1]
    on_dense = projections.factored_full.to_dense @ (basis.dense.T @ columns)
    on_dummies = basis.slopes(basis.coordinates(columns - dense @ on_dense))[:size]
    return np.vstack([on_dummies, on_dense * np.linalg.norm(dense, axis=0)[:, None]])


def _reduce(relation: Vector, ends: dict[int, tuple[Integers, Vector]]) -> None:
    """Subtract known relations until this one ends at a new column, and record it there."""
    while len(support := np.flatnonzero(np.abs(relation) > _NEGLIGIBLE)):
        end = int(support[-1])
        if end not in ends:
            ends[end] = support, relation[support] / relation[end]
            return
        places, weights = ends[end]
        relation[places] -= relation[end] * weights
