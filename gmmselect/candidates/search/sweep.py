"""Move from a set of blocks to its neighbours by the sweep operator (Goodnight 1979)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.candidates.search.relaxation import Relaxation
from gmmselect.moments.weighting import solve_small

#: Added to the unit diagonal, so that a set that identifies nothing can still be swept.
_RIDGE = 1e-11


@dataclass(frozen=True, eq=False)
class SweepPlan:
    """What all sets of one relaxation share."""

    #: Each block's directions, padded. A last block without any stands for no block.
    columns: Integers
    sizes: Integers
    #: What the criterion adds to J, by the number of over-identifying moments.
    penalties: Vector
    floor: float


@dataclass(frozen=True, eq=False)
class SweptTable:
    """One set of `blocks`: the relaxation's cross-products, swept on the directions it frees.

    The columns of `table` are the directions and then the target. Its rows are the same, and then
    the relaxation's `spread`, which the sweep turns into spread·coefficients − offset.
    """

    layout: SweepPlan
    table: Matrix
    is_free: Mask
    blocks: Mask
    overid: int

    @classmethod
    def of(
        cls, model: Relaxation, n_blocks: int, penalty: Callable[[Integers], Vector]
    ) -> SweptTable:
        """The set of all blocks."""
        lengths = np.linalg.norm(model.directions, axis=0).clip(1e-300)
        both = np.column_stack([model.directions / lengths, model.target])
        table = np.vstack([both.T @ both, -np.column_stack([model.spread / lengths, model.offset])])
        doubtful, fixed = np.flatnonzero(model.block_of >= 0), np.flatnonzero(model.block_of < 0)
        table[doubtful, doubtful] += _RIDGE
        sizes = np.bincount(model.block_of[doubtful], minlength=n_blocks + 1)
        columns = np.full((n_blocks + 1, sizes.max()), -1)
        order = np.argsort(model.block_of[doubtful], kind="stable")
        columns[np.arange(sizes.max()) < sizes[:, None]] = doubtful[order]
        most = len(model.target) - len(fixed)
        layout = SweepPlan(columns, sizes, penalty(np.arange(most + 1)), model.floor)
        nothing, every = np.zeros(len(lengths), dtype=bool), np.ones(n_blocks, dtype=bool)
        return cls(layout, table, nothing, every, len(model.target)).toggled(fixed)

    def toggled(self, columns: Integers) -> SweptTable:
        """With these directions freed, or fixed again if they were free. `blocks` stays."""
        if not len(columns):
            return self
        signs, table = np.where(self.is_free[columns], -1.0, 1.0), self.table
        inverse = np.linalg.inv(table[np.ix_(columns, columns)])
        left = table[:, columns] @ inverse
        new = np.dot(left, -table[columns])
        new += table
        new[:, columns] = left * signs
        new[columns] = new[: table.shape[1], columns].T
        new[np.ix_(columns, columns)] = -inverse * np.outer(signs, signs)
        is_free = self.is_free.copy()
        is_free[columns] ^= True
        return replace(self, table=new, is_free=is_free, overid=self.overid - int(signs.sum()))

    def at(self, blocks: Mask) -> SweptTable:
        """Another set."""
        columns = self.layout.columns[:-1][blocks != self.blocks]
        return replace(self.toggled(columns[columns >= 0]), blocks=blocks)

    def after(self, moves: Integers) -> Mask:
        """The set that each move leads to."""
        sets = np.tile(np.append(self.blocks, False), (len(moves), 1))
        sets[np.arange(len(moves))[:, None], moves] ^= True
        return sets[:, :-1]

    @property
    def score(self) -> float:
        """The approximate criterion."""
        return float(self.scores(np.array([[-1, -1]]))[0])

    def scores(self, moves: Integers) -> Vector:
        """The same after each move: two blocks that change sides, or one and −1."""
        (squares, gaps), overid = self.fitted(moves), self.overid_after(moves)
        j = squares / (self.layout.floor + np.einsum("sm,sm->m", gaps, gaps))
        usable = (overid >= 0) & np.isfinite(j)
        return np.where(usable, j + self.layout.penalties[overid.clip(0)], np.inf)

    def fitted(self, moves: Integers) -> tuple[Vector, Matrix]:
        """After each move: the squared residual, and a column of spread·coefficients − offset."""
        layout, table, last = self.layout, self.table, self.table.shape[1] - 1
        spread, kinds = table[last + 1 :], layout.sizes[moves] @ [len(table), 1]
        squares, gaps = np.empty(len(moves)), np.empty((len(moves), len(spread)))
        for kind in np.unique(kinds):
            own, (first, second) = kinds == kind, divmod(kind, len(table))
            pairs = layout.columns[moves[own]]
            columns = np.hstack([pairs[:, 0, :first], pairs[:, 1, :second]])
            products = table[columns, last]
            step = _solved(table[columns[:, :, None], columns[:, None]], products)
            squares[own] = (table[last, last] - (products * step).sum(axis=1)).clip(0)
            gaps[own] = spread[:, last] - np.einsum("smc,mc->ms", spread[:, columns], step)
        return squares, gaps.T

    def overid_after(self, moves: Integers) -> Integers:
        """The number of over-identifying moments after each move."""
        gained = np.where(np.append(self.blocks, False), -1, 1) * self.layout.sizes
        return self.overid + gained[moves].sum(axis=1)

    def partners(self) -> Integers:
        """For each block, the one on the other side that could best stand in for it."""
        leading = self.layout.columns[:-1, 0]
        products = self.table[np.ix_(leading, leading)]
        closeness = np.abs(products) / np.sqrt(np.abs(products.diagonal())).clip(1e-300)
        return np.where(self.blocks[:, None] != self.blocks, closeness, -1).argmax(axis=1)


def _solved(squares: Matrix, products: Matrix) -> Matrix:
    """Each move's coefficients. If one is singular, the exact fit will judge it."""
    if not products.shape[1]:
        return products
    try:
        with np.errstate(divide="ignore", invalid="ignore"):
            return solve_small(squares, products[:, :, None])[:, :, 0]
    except np.linalg.LinAlgError:
        return (np.linalg.pinv(squares) @ products[:, :, None])[:, :, 0]
