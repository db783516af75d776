"""Each candidate's moments as a part of all moments, grouped by their number."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack


@dataclass(frozen=True, eq=False)
class Slices:
    """Candidates whose moments are some of the working coordinates: `columns` for each."""

    candidates: Integers
    columns: Integers

    def square(self, matrices: Stack) -> Stack:
        """The part of each candidate's own matrix, or of one common matrix, that it uses."""
        width = matrices.shape[1]
        flat = self.columns[:, :, None] * width + self.columns[:, None, :]
        if len(matrices) > 1:
            flat += (self.candidates * width**2)[:, None, None]
        return matrices.take(flat)

    def _places(self, shape: tuple[int, ...]) -> Integers:
        """The flat indices of this group's entries in an array of `shape`, with candidates last."""
        _, height, width = shape
        starts = (self.candidates * height + np.arange(height)[:, None]) * width
        return starts + self.columns.T.copy()[:, None]

    def restrict(self, vectors: Stack) -> Stack:
        return vectors.take(self._places(vectors.shape)).T

    def embed(self, parts: Stack, whole: Stack) -> None:
        whole.reshape(-1)[self._places(whole.shape)] = parts.T


@dataclass(frozen=True, eq=False)
class Leading:
    """A run of candidates whose moments are the first `size` working coordinates."""

    candidates: slice
    size: int

    def square(self, matrices: Stack) -> Stack:
        own = matrices[self.candidates] if len(matrices) > 1 else matrices
        return own[:, : self.size, : self.size]

    def restrict(self, vectors: Stack) -> Stack:
        return vectors[self.candidates, :, : self.size]

    def embed(self, parts: Stack, whole: Stack) -> None:
        whole[self.candidates, :, : self.size] = parts


@dataclass(frozen=True, eq=False)
class Bases:
    """Candidates whose moments are combinations of the coordinates: orthonormal rows of `basis`."""

    candidates: Integers
    basis: Stack

    def square(self, matrices: Stack) -> Stack:
        own = matrices[self.candidates] if len(matrices) > 1 else matrices
        return self.basis @ own @ self.basis.swapaxes(1, 2)

    def restrict(self, vectors: Stack) -> Stack:
        return vectors[self.candidates] @ self.basis.swapaxes(1, 2)

    def embed(self, parts: Stack, whole: Stack) -> None:
        whole[self.candidates] = parts @ self.basis


@dataclass(frozen=True, eq=False)
class Subspaces:
    """Groups of candidates. Working coordinates are `working`·moments, or the moments if None."""

    groups: Sequence[Slices | Leading | Bases]
    working: Matrix | None = None


def slices_of(has: Mask) -> list[Slices]:
    """Group candidates by how many columns `has` gives them."""
    sizes = has.sum(axis=1)
    groups = []
    for size in np.flatnonzero(np.bincount(sizes)):
        candidates = np.flatnonzero(sizes == size)
        columns = np.flatnonzero(has[candidates]).reshape(len(candidates), size) % has.shape[1]
        groups.append(Slices(candidates, columns))
    return groups
