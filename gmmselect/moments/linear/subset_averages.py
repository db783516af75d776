"""The average projection over subsets of k blocks (Lee and Shin 2021, eq. 7)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Matrix, Stack
from gmmselect.moments.linear.nested import orthonormal_chains
from gmmselect.moments.linear.system import LinearSystem

#: Elements in one chunk of bases.
_BUDGET = 1 << 21


@dataclass(frozen=True, eq=False)
class Subsets:
    """Every subset of a size if there are at most `limit`; else the first k of each permutation."""

    n_blocks: int
    limit: int
    permutations: Integers

    @classmethod
    def draw(
        cls, n_blocks: int, limit: int, sizes: Sequence[int], rng: np.random.Generator
    ) -> Subsets:
        """Draws `limit` permutations if any of the `sizes` needs them."""
        count = limit if any(math.comb(n_blocks, k) > limit for k in sizes) else 0
        return cls(n_blocks, limit, rng.random((count, n_blocks)).argsort(axis=1))

    def is_exact(self, k: int) -> bool:
        return math.comb(self.n_blocks, k) <= self.limit

    def count(self, k: int) -> int:
        return min(math.comb(self.n_blocks, k), self.limit)

    def chunks(self, k: int, size: int) -> Iterator[Integers]:
        """Every subset of k blocks, `size` at a time."""
        every = itertools.combinations(range(self.n_blocks), k)
        while chunk := list(itertools.islice(every, size)):
            yield np.array(chunk)


@dataclass(frozen=True, eq=False)
class Spans:
    """What each block adds to the baseline: unit `vectors`, and the block of each."""

    vectors: Matrix
    block_of: Integers
    overlapping: bool

    @classmethod
    def of(cls, system: LinearSystem) -> Spans:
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
        for k in sizes:
            if subsets.is_exact(k):
                total = np.zeros((width, width))
                for chunk in self.exact_chains(subsets, k):
                    total += chunk.reshape(-1, width).T @ chunk.reshape(-1, width)
            else:
                new = bases[(step >= reached) & (step < k)]
                total = running = running + new.T @ new
                reached = k
            yield total / subsets.count(k)
