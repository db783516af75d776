"""The average projection over subsets of k blocks (Lee and Shin 2021, eq. 7)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.blas import dgemm

from gmmselect.arrays import Integers, Matrix, Stack
from gmmselect.moments.linear.nested import orthonormal_chains
from gmmselect.moments.linear.system import LinearSystem
from gmmselect.moments.rank import unit_duals
from gmmselect.progress import progress

#: Subsets of each size above one, unless the user says otherwise.
DEFAULT_SUBSETS = 100
#: Elements in one chunk of bases.
_BUDGET = 1 << 21


@dataclass(frozen=True, eq=False)
class Subsets:
    """Every subset of a size if there are at most `limit`; else the first k of each permutation."""

    n_blocks: int
    limit: int
    permutations: Integers
    #: Whether k = 1 uses every block, whatever the limit.
    all_singles: bool

    @classmethod
    def draw(
        cls, n_blocks: int, limit: int | None, sizes: Sequence[int], rng: np.random.Generator
    ) -> Subsets:
        """Draws permutations if any of the `sizes` needs them. A `limit` of None is the default."""
        none = np.zeros((0, n_blocks), dtype=int)
        subsets = cls(n_blocks, limit or DEFAULT_SUBSETS, none, limit is None)
        return subsets if all(map(subsets.is_exact, sizes)) else subsets.redrawn(rng)

    def redrawn(self, rng: np.random.Generator) -> Subsets:
        """The same plan, with new permutations."""
        return replace(self, permutations=rng.random((self.limit, self.n_blocks)).argsort(axis=1))

    def is_exact(self, k: int) -> bool:
        return (k == 1 and self.all_singles) or math.comb(self.n_blocks, k) <= self.limit

    def count(self, k: int) -> int:
        return math.comb(self.n_blocks, k) if self.is_exact(k) else self.limit

    def chunks(self, k: int, size: int) -> Iterator[Integers]:
        """Every subset of k blocks, `size` at a time."""
        every = itertools.combinations(range(self.n_blocks), k)
        while chunk := list(itertools.islice(every, size)):
            yield np.array(chunk)


@dataclass(frozen=True, eq=False)
class BlockVectors:
    """What each block adds to the baseline: unit `vectors`, and the block of each."""

    vectors: Matrix
    block_of: Integers
    overlapping: bool

    @classmethod
    def of(cls, system: LinearSystem) -> BlockVectors:
        start = system.n_baseline
        return cls(system.block_basis[start:, start:], system.block_of[start:], system.overlapping)

    def chains(self, orders: Integers) -> tuple[Stack, Integers]:
        """For each row of blocks, an orthonormal basis in that order, and each vector's step."""
        count, length = orders.shape
        step = np.full((count, int(self.block_of.max()) + 1), length)
        np.put_along_axis(step, orders, np.arange(length), axis=1)
        step = step[:, self.block_of]
        columns = np.argsort(step, axis=1, kind="stable")[:, : (step < length).sum(axis=1).max()]
        step = np.take_along_axis(step, columns, axis=1)
        vectors = self.vectors[columns] * (step < length)[:, :, None]
        return orthonormal_chains(vectors, self.overlapping), step

    def exact_chains(self, subsets: Subsets, k: int) -> Iterator[Stack]:
        """Bases of every subset of k blocks, in chunks."""
        size = max(
            _BUDGET // (self.vectors.shape[1] * k * int(np.bincount(self.block_of).max())), 1
        )
        return (self.chains(orders)[0] for orders in subsets.chunks(k, size))

    def averages(self, subsets: Subsets, sizes: Sequence[int]) -> Iterator[Matrix]:
        """The average projection for each of the increasing `sizes`."""
        width = self.vectors.shape[1]
        sampled = [k for k in sizes if not subsets.is_exact(k)]
        if sampled:
            bases, step = self.chains(subsets.permutations[:, : sampled[-1]])
        running, reached = np.zeros((width, width)), 0
        for k in progress(sizes, len(sizes), "Averaging subsets"):
            if subsets.is_exact(k):
                total = self._exact_total(subsets, k)
            else:
                new = bases[(step >= reached) & (step < k)]
                # In place: with a thousand instruments, each copy costs as much as the product.
                total = dgemm(1.0, new.T, new.T, 1.0, running.T, trans_b=True, overwrite_c=True).T
                reached = k
            yield total / subsets.count(k)

    def _exact_total(self, subsets: Subsets, k: int) -> Matrix:
        """The sum of the projections on every subset of k blocks.

        A large subset's complement is spanned by the dual vectors of the few blocks left out.
        """
        width, left_out = self.vectors.shape[1], subsets.n_blocks - k
        if 0 < left_out < k and not self.overlapping:
            duals = replace(self, vectors=unit_duals(self.vectors))
            return subsets.count(k) * np.eye(width) - duals._exact_total(subsets, left_out)
        total = np.zeros((width, width))
        for chunk in self.exact_chains(subsets, k):
            total += chunk.reshape(-1, width).T @ chunk.reshape(-1, width)
        return total
