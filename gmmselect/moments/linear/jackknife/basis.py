"""An orthonormal basis U of sparse dummies and dense columns, which is never stored whole.

It is built in three steps. The longest run of dummies that share no row, such as one factor's, is
orthogonal already. The other dummies are factored from their cross-products net of that run, one
connected set at a time. The dense columns come last, by QR of their residuals.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack, qr
from scipy.sparse.csgraph import connected_components

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.errors import DataError
from gmmselect.moments.chunks import slices
from gmmselect.moments.rank import independent, orthonormalise
from gmmselect.progress import progress

#: The most dummies in one connected set, beside the largest factor. Their factor takes 1.2 GB.
MAX_CONNECTED = 12_000
#: Small connected sets are factored together, up to about this many columns.
_PACKED = 128
#: A dummy is redundant when the others leave less than this share of its sum of squares.
_REDUNDANT = 1e-10
#: The relative error that a dense column may carry.
_ROUNDING = 1e-11
#: Elements in a temporary array.
BUDGET = 1 << 21


class BasisLimitError(DataError):
    """A design whose leverages would take too much memory."""


@dataclass(frozen=True, eq=False)
class Basis:
    """U = [D, (S − D·shared)·blockdiag(inverses), dense], where [D, S] = `dummies`."""

    dummies: sparse.csr_array
    #: D'S.
    shared: sparse.csr_array
    #: For each group of S's columns, its place in S and the inverse of its triangular factor.
    inverses: tuple[tuple[slice, Matrix], ...]
    dense: Matrix

    @property
    def rank(self) -> int:
        return self.dummies.shape[1] + self.dense.shape[1]

    @property
    def largest_factor(self) -> sparse.csr_array:
        """D."""
        return self.dummies[:, : self.shared.shape[0]]

    @property
    def n_beside(self) -> int:
        """The number of columns beside D."""
        return self.rank - self.shared.shape[0]

    @property
    def nobs(self) -> int:
        return len(self.dense)

    def take(self, rows: slice | Integers) -> Basis:
        """Some rows of U."""
        return replace(self, dummies=self.dummies[rows], dense=self.dense[rows])

    def coordinates(self, values: Matrix) -> Matrix:
        """U'·values."""
        if not self.dummies.shape[1]:
            return self.dense.T @ values
        first, rest = np.split(self.dummies.T @ values, [self.shared.shape[0]])
        return np.vstack([first, self.rotated(rest - self.shared.T @ first), self.dense.T @ values])

    def rotated(self, sums: Matrix) -> Matrix:
        """Turn (S − D·shared)'·values, in place, into coordinates on those columns of U."""
        for place, inverse in self.inverses:
            if sums[place].any():
                sums[place] = blas.dtrmm(1.0, inverse, sums[place].T, side=1).T
        return sums

    def _split(self) -> tuple[sparse.csr_array, sparse.csc_array]:
        """D, and S − D·shared."""
        size = self.shared.shape[0]
        first = self.dummies[:, :size]
        return first, sparse.csc_array(self.dummies[:, size:] - first @ self.shared)

    def beside_largest_factor(self) -> Matrix:
        """U without D, and without blocks of columns that are zero, for a basis cut to few rows."""
        size, dummies = self.shared.shape[0], self.dummies.tocsc()
        levels = np.flatnonzero(np.diff(dummies.indptr[: size + 1]))
        first, shared = dummies[:, levels], self.shared[levels].tocsc()
        counts = np.diff(dummies.indptr[size:]) + np.diff(shared.indptr)
        parts = []
        for place, inverse in self.inverses:
            if counts[place].any():
                # S − D·shared is nearly full, so each level's row of it is rotated once instead.
                linked = np.unique(shared[:, place].indices)
                own = dummies[:, size + place.start : size + place.stop]
                both = sparse.hstack([own, first[:, linked]], format="csr")
                parts.append(both @ np.vstack([inverse, -(shared[:, place][linked] @ inverse)]))
        return np.hstack([*parts, self.dense])

    def projector_slopes(self, parts: Iterable[slice]) -> Iterator[Matrix]:
        """For each slice of rows, the slopes that `combine` turns into those columns of UU'."""
        if not self.dummies.shape[1]:
            yield from (self.dense[part].T for part in parts)
            return
        squares = [(place, inverse @ inverse.T) for place, inverse in self.inverses]
        for part in parts:
            piece = self.take(part)
            first, rest = piece._split()
            on_rest = np.empty(rest.shape[::-1])
            for place, square in squares:
                on_rest[place] = (rest[:, place] @ square).T
            on_first = first.T.toarray(order="C") - self.shared @ on_rest
            yield np.ascontiguousarray(np.vstack([on_first, on_rest, piece.dense.T]))

    def slopes(self, coordinates: Matrix) -> Matrix:
        """The weights on [`dummies`, `dense`] that give U·coordinates."""
        slopes = np.array(coordinates, order="C")
        first, rest, _ = np.split(slopes, [self.shared.shape[0], self.dummies.shape[1]])
        for place, inverse in self.inverses:
            if rest[place].any():
                rest[place] = blas.dtrmm(1.0, inverse, rest[place].T, side=1, trans_a=1).T
        first -= self.shared @ rest
        return slopes

    def combine(self, slopes: Matrix) -> Matrix:
        """[`dummies`, `dense`]·slopes."""
        on_dummies, on_dense = np.split(slopes, [self.dummies.shape[1]])
        if not len(on_dummies):
            return self.dense @ on_dense
        total = self.dummies @ on_dummies
        if len(on_dense):
            total += self.dense @ on_dense
        return total

    def times(self, coordinates: Matrix) -> Matrix:
        """U·coordinates."""
        if not self.dummies.shape[1]:
            return self.dense @ coordinates
        return self.combine(self.slopes(coordinates))

    def column_chunks(self, first: int = 0) -> Iterator[tuple[slice, Integers, Matrix]]:
        """U's columns from `first` on, a few at a time: their place, rows touched, and values."""
        by_column, size = self.dummies.tocsc(), self.dummies.shape[1]
        for own in slices(self.rank - first, max(BUDGET // self.nobs, 32), "Summing over pairs"):
            part = slice(first + own.start, first + own.stop)
            slopes = self.slopes(np.eye(self.rank, part.stop - part.start, -part.start))
            touched = np.full(self.nobs, part.stop > size)
            touched[by_column[:, np.flatnonzero(slopes[:size].any(axis=1))].indices] = True
            rows = np.flatnonzero(touched)
            yield part, rows, self.take(rows).combine(slopes)

    def residuals(self, values: Matrix) -> Matrix:
        """(I − UU')·values. A second round wins back the digits that cross-products lose."""
        for _ in range(2):
            values = values - self.times(self.coordinates(values))
        return values

    def leverages(self) -> Vector:
        """The diagonal of UU'."""
        size, total = self.shared.shape[0], np.einsum("ij,ij->i", self.dense, self.dense)
        if not size:
            return total
        first, rest = self.dummies[:, :size], self.dummies[:, size:].tocsc()
        total += first.multiply(first) @ np.ones(size)
        for place, inverse in progress(self.inverses, len(self.inverses), "Finding leverages"):
            own, shared = rest[:, place].tocsr(), self.shared[:, place]
            linked = np.flatnonzero(np.diff(shared.indptr))
            both = sparse.hstack([own, first[:, linked]], format="csr")
            slopes = np.vstack([inverse, -(shared[linked] @ inverse)])
            touched = np.flatnonzero(np.diff(both.indptr))
            for part in slices(len(touched), BUDGET // len(inverse), "Finding leverages"):
                rows = both[touched[part]] @ slopes
                total[touched[part]] += np.einsum("ij,ij->i", rows, rows)
        return total


@dataclass(frozen=True, eq=False)
class Factored:
    """A basis, and how it relates to the columns that it was made from."""

    basis: Basis
    #: Which of the given dummies `basis.dummies` holds, each over its length.
    dummies: Integers
    #: Which dense columns add to the dummies and to the dense columns before them.
    kept: Mask
    #: Those columns, net of the dummies, times this are `basis.dense`.
    to_dense: Matrix


def factor_columns(dummies: sparse.csr_array, dense: Matrix) -> Factored:
    """The basis of `dummies` and `dense`, either of which may be redundant or empty."""
    basis, used = _dummy_basis(dummies)
    if not dense.shape[1]:
        return Factored(basis, used, np.zeros(0, dtype=bool), np.zeros((0, 0)))
    noise = _ROUNDING * np.linalg.norm(dense, axis=0)
    net = basis.residuals(dense) if basis.rank else dense
    tall, triangle = qr(net, mode="economic", check_finite=False)
    kept = independent(triangle, noise)
    rotation, _, inverse = orthonormalise(triangle[:, kept])
    return Factored(replace(basis, dense=tall @ rotation), used, kept, inverse)


def _dummy_basis(dummies: sparse.csr_array) -> tuple[Basis, Integers]:
    none = np.zeros((dummies.shape[0], 0))
    if not dummies.nnz:
        empty = sparse.csr_array(none)
        return Basis(empty, sparse.csr_array((0, 0)), (), none), np.zeros(0, dtype=int)
    lengths = np.sqrt(dummies.multiply(dummies).T @ np.ones(len(none)))
    filled = np.flatnonzero(lengths)
    unit = sparse.csr_array(dummies[:, filled].multiply(1 / lengths[filled]))
    first = _longest_disjoint_run(unit)
    others = np.delete(np.arange(len(filled)), first)
    rest = unit[:, others]
    shared = sparse.csr_array(unit[:, first].T @ rest)
    gram = sparse.csr_array(rest.T @ rest - shared.T @ shared)

    kept, inverses = [np.zeros(0, dtype=int)], []
    groups = _connected_groups(gram)
    for group in progress(groups, len(groups), "Factoring the dummies"):
        start = sum(map(len, kept))
        own = gram[group][:, group].toarray(order="F")
        triangle, pivots, rank, _ = lapack.dpstrf(own, tol=_REDUNDANT, overwrite_a=True)
        kept.append(group[pivots[:rank] - 1])
        inverse = lapack.dtrtri(np.triu(triangle[:rank, :rank]), overwrite_c=True)[0]
        inverses.append((slice(start, start + rank), inverse))
    order = np.concatenate(kept)
    used = np.concatenate([first, others[order]])
    return Basis(unit[:, used], shared[:, order], tuple(inverses), none), filled[used]


def _longest_disjoint_run(dummies: sparse.csr_array) -> Integers:
    """The most consecutive columns of which no two share a row."""
    dummies.sort_indices()
    before = np.append(-1, dummies.indices[:-1])
    before[dummies.indptr[:-1][np.diff(dummies.indptr) > 0]] = -1
    clash = np.full(dummies.shape[1], -1)
    np.maximum.at(clash, dummies.indices, before)
    starts = np.maximum.accumulate(clash) + 1
    last = int(np.argmax(np.arange(len(starts)) - starts))
    return np.arange(starts[last], last + 1)


def _connected_groups(gram: sparse.csr_array) -> list[Integers]:
    """The columns that are not yet spanned, in groups that are orthogonal to each other."""
    live = np.flatnonzero(gram.diagonal() > _REDUNDANT)
    if not len(live):
        return []
    _, sets = connected_components(gram[live][:, live], directed=False)
    sizes = np.bincount(sets)
    if sizes.max() > MAX_CONNECTED:
        raise BasisLimitError(
            f"Beside the largest factor, the rows connect {sizes.max():,} dummies and absorbed "
            f"effects, and leverages can be had for at most {MAX_CONNECTED:,}. Use coarser "
            "effects, or fit separate parts of the sample apart."
        )
    packs = (np.cumsum(sizes) // _PACKED)[sets]
    order = np.argsort(packs, kind="stable")
    return np.split(live[order], np.flatnonzero(np.diff(packs[order])) + 1)
