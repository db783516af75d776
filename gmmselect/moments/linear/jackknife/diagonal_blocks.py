"""The diagonal blocks H_cc of a projection H = UU', one for each cluster c.

U = [F, R], where F holds the largest factor, with at most one entry in a row. Within a cluster F's
columns are orthogonal, so A = I − F_cF_c' has its powers in closed form, and
I − H_cc = A^½(I − TT')A^½ for T = A^-½R_c. Only T needs eigenvalues, of T'T or of TT', whichever is
smaller. So a factor costs time in proportion to the rows, however many levels it has.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from gmmselect.arrays import Integers, Matrix, Stack, Vector
from gmmselect.data.groups import Factor
from gmmselect.errors import DataError
from gmmselect.moments.linear.jackknife.basis import BUDGET, Basis
from gmmselect.moments.linear.jackknife.design_projections import EXACT_FIT
from gmmselect.progress import progress

#: The most elements that the clusters' factors of TT' may hold.
MAX_CELLS = 250_000_000


class DiagonalBlocks:
    """I − H_cc and its inverse, applied to every cluster's rows of some columns at once."""

    def __init__(self, basis: Basis, clusters: Factor) -> None:
        sizes, width = np.bincount(clusters.codes), basis.n_beside
        if sizes @ np.minimum(sizes, width) > MAX_CELLS:
            raise DataError(
                f"The clusters of {clusters.name}, of up to {sizes.max():,} rows, are too large to "
                f"leave out beside {basis.rank:,} instruments and controls. Cluster at a finer "
                "level."
            )
        self._levels, owners, shares = _split_levels(basis, clusters)
        self._spare = 1 - shares
        #: For each cluster, the dimension of what U spans within its rows alone.
        self.n_confined = np.bincount(owners[self._spare < EXACT_FIT], minlength=len(sizes))
        #: For clusters of one size: their rows, B with BB' = TT', and B'B's diagonal.
        self._batches: list[tuple[Integers, Stack, Matrix]] = []
        for members, rows in _chunks(clusters.codes, sizes, width):
            levels = self._levels[rows]
            used = np.unique(levels.indices)
            rest = basis.take(rows).beside_largest_factor()
            rest = _power(levels[:, used], self._spare[used], -0.5, rest)
            start = 0
            for size in np.unique(sizes[members]):
                alike = members[sizes[members] == size]
                part = slice(start, start := start + size * len(alike))
                factor, roots = _principal_axes(rest[part].reshape(len(alike), size, rest.shape[1]))
                self.n_confined[alike] += (roots > 1 - EXACT_FIT).sum(axis=1)
                self._batches.append((rows[part].reshape(-1, size), factor, roots))

    def annihilate(self, values: Matrix) -> Matrix:
        """(I − H_cc)·values_c."""
        return self._sandwich(0.5, lambda roots: -np.ones_like(roots), values)

    def solve(self, values: Matrix) -> Matrix:
        """(I − H_cc)⁻·values_c, by a symmetric generalised inverse where `n_confined` is not 0."""
        return self._sandwich(-0.5, lambda roots: _positive_power(1 - roots, -1), values)

    def _sandwich(self, power: float, weigh: Callable[[Matrix], Matrix], values: Matrix) -> Matrix:
        """A^power·(I + B·diag(weigh(roots))·B')·A^power·values."""
        values = _power(self._levels, self._spare, power, values)
        for rows, factor, roots in self._batches:
            coordinates = factor.swapaxes(1, 2) @ values[rows]
            values[rows] += factor @ (weigh(roots)[..., None] * coordinates)
        return _power(self._levels, self._spare, power, values)


def _split_levels(basis: Basis, clusters: Factor) -> tuple[sparse.csr_array, Integers, Vector]:
    """Each cluster's part of each column of F: at unit length, its cluster, and its share."""
    count = max(basis.shared.shape[0], 1)
    entries = basis.largest_factor.tocoo()
    entries.eliminate_zeros()
    pairs = clusters.codes[entries.row].astype(np.int64) * count + entries.col
    pairs, columns = np.unique(pairs, return_inverse=True)
    shares = np.bincount(columns, entries.data**2)
    values = entries.data / np.sqrt(shares[columns])
    levels = sparse.csr_array((values, (entries.row, columns)), (basis.nobs, len(pairs)))
    return levels, pairs // count, shares


def _positive_power(values: Matrix, power: float) -> Matrix:
    """values^power, and zero where they vanish."""
    return np.where(values < EXACT_FIT, 0, values.clip(EXACT_FIT) ** power)


def _power(levels: sparse.csr_array, spare: Vector, power: float, values: Matrix) -> Matrix:
    """A^power·values, where A has the eigenvalues `spare` on the columns of `levels`, else 1."""
    return values + levels @ ((_positive_power(spare, power) - 1)[:, None] * (levels.T @ values))


def _principal_axes(blocks: Stack) -> tuple[Stack, Matrix]:
    """For each block T, B with orthogonal columns and BB' = TT', and their sums of squares."""
    transposed = blocks.swapaxes(1, 2)
    if blocks.shape[1] > blocks.shape[2]:
        roots, vectors = np.linalg.eigh(transposed @ blocks)
        return blocks @ vectors, roots
    roots, vectors = np.linalg.eigh(blocks @ transposed)
    return vectors * np.sqrt(roots.clip(0))[:, None], roots


def _chunks(codes: Integers, sizes: Integers, width: int) -> Iterator[tuple[Integers, Integers]]:
    """Some clusters, smallest first, and their rows in that order. None if R has no column."""
    if not width:
        return
    members = np.argsort(sizes, kind="stable")[np.count_nonzero(sizes == 0) :]
    rows, ends = np.lexsort([codes, sizes[codes]]), np.cumsum(sizes[members])
    cuts = np.flatnonzero(np.diff(ends * width // BUDGET)) + 1
    chunks = zip(np.split(members, cuts), np.split(rows, ends[cuts - 1]), strict=True)
    yield from progress(chunks, len(cuts) + 1, "Leaving out clusters")
