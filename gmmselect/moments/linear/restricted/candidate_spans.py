"""Each candidate's doubtful controls, and its excluded instruments net of them, on Q_z.

An instrument's residual on all the others is orthogonal to them. So where every candidate has all
instruments, its excluded ones are a slice of that one dual basis, whatever its controls are.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.linear.system import LinearSystem
from gmmselect.moments.rank import unit_duals
from gmmselect.moments.subspaces import Bases, Subspaces, slices_of
from gmmselect.moments.weighting import Weighting

#: Slices solve normal equations, which square the basis's condition number.
_WELL_CONDITIONED = 300


def unit_instruments(system: LinearSystem) -> Matrix:
    """Each instrument net of the fixed controls, as a row of unit length on Q_z."""
    return (system.coordinates / np.linalg.norm(system.coordinates, axis=0)).T


def dual_basis(system: LinearSystem) -> Matrix | None:
    """Each instrument's residual on all others, as unit rows; None if they are near collinear."""
    if system.overlapping:
        return None
    dual = unit_duals(unit_instruments(system))
    return dual if np.linalg.cond(dual) < _WELL_CONDITIONED else None


class Spans(ABC):
    """Projections of each candidate's own rows of `vectors`."""

    excluded: Subspaces

    @abstractmethod
    def on_excluded(self, vectors: Stack) -> Stack: ...

    @abstractmethod
    def on_controls(self, vectors: Stack, on_excluded: Stack | None = None) -> Stack:
        """`on_excluded` is their other projection, if that is at hand."""


class DualSlices(Spans):
    """For candidates that have every instrument."""

    def __init__(self, dual: Matrix, controls: Mask) -> None:
        self.excluded, self._dual = Subspaces(slices_of(~controls), dual), dual

    @cached_property
    def _projector(self) -> Weighting:
        products = (self._dual @ self._dual.T)[None]
        return Weighting(self.excluded, products, Covariance("nonrobust", 0))

    def on_excluded(self, vectors: Stack) -> Stack:
        return self._projector.solve(vectors)

    def on_controls(self, vectors: Stack, on_excluded: Stack | None = None) -> Stack:
        return vectors - (self.on_excluded(vectors) if on_excluded is None else on_excluded)


class OwnBases(Spans):
    """An orthonormal basis for each candidate. `rank` is that of its `excluded` instruments."""

    def __init__(
        self, system: LinearSystem, controls: Mask, excluded: Mask, rank: Integers
    ) -> None:
        units, counts = unit_instruments(system), controls.sum(axis=1)
        shapes = np.column_stack([counts, excluded.sum(axis=1), rank])
        kinds, kind_of = np.unique(shapes, axis=0, return_inverse=True)
        self._controls: list[Bases] = []
        self._excluded: list[Bases] = []
        for kind, (k, width, size) in enumerate(kinds):
            own = np.flatnonzero(kind_of.ravel() == kind)
            parts = [
                mask[own].nonzero()[1].reshape(len(own), count)
                for mask, count in ((controls, k), (excluded, width))
            ]
            basis, triangle = np.linalg.qr(units[np.hstack(parts)].swapaxes(1, 2))
            rest = basis[:, :, k:]
            if size < width:
                rest = rest @ np.linalg.svd(triangle[:, k:, k:])[0][:, :, :size]
            self._controls.append(Bases(own, basis[:, :, :k].swapaxes(1, 2)))
            self._excluded.append(Bases(own, rest.swapaxes(1, 2)))
        self.excluded = Subspaces(sorted(self._excluded, key=lambda group: group.basis.shape[1]))

    def on_excluded(self, vectors: Stack) -> Stack:
        return _projected(self._excluded, vectors)

    def on_controls(self, vectors: Stack, on_excluded: Stack | None = None) -> Stack:
        return _projected(self._controls, vectors)


def _projected(groups: list[Bases], vectors: Stack) -> Stack:
    whole = np.empty(vectors.shape)
    for group in groups:
        group.embed(group.restrict(vectors), whole)
    return whole
