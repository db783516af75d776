"""A labelled matrix whose dummy columns may be held sparse, and blocks of its columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.lazy import cached_property


@dataclass(frozen=True)
class Block:
    """Moments that are in or out together; `columns` count from the first excluded instrument."""

    name: str
    columns: tuple[int, ...]
    #: Baseline columns that the block's interactions span too, and were coded without.
    margins: tuple[int, ...] = ()
    #: The columns of each of its terms that has a factor in it.
    factors: tuple[tuple[int, ...], ...] = ()


@dataclass(frozen=True, eq=False)
class Columns:
    """Finite float64 columns, each in `dense` or in `dummies` as `is_sparse` says.

    Both parts keep the order of `names`. `dummies` holds only well-scaled columns, such as
    indicators, because their cross-products are formed directly. It is None when no column is
    sparse.
    """

    names: tuple[str, ...]
    dense: Matrix
    dummies: sparse.csr_array | None
    is_sparse: Mask

    @classmethod
    def of(cls, names: tuple[str, ...], dense: Matrix) -> Columns:
        """Wrap a dense matrix, without a copy."""
        return cls(names, dense, None, np.zeros(len(names), dtype=bool))

    @property
    def nobs(self) -> int:
        return len(self.dense)

    @cached_property
    def _place(self) -> Integers:
        """Each column's position within its own part."""
        return np.where(self.is_sparse, self.is_sparse.cumsum(), (~self.is_sparse).cumsum()) - 1

    def times(self, coefficients: Matrix, rows: slice | Integers = slice(None)) -> Matrix:
        """The product of some rows with a vector or matrix of coefficients."""
        if self.dummies is None:
            # Column by column, so that products of columns run along memory.
            return (coefficients.T @ self.dense[rows].T).T
        product = self.dummies[rows] @ coefficients[self.is_sparse]
        product += self.dense[rows] @ coefficients[~self.is_sparse]
        return product

    def array(self, columns: Integers, rows: slice = slice(None)) -> Matrix:
        """A dense copy of some columns."""
        if self.dummies is None:
            return self.dense[rows][:, columns]
        dense, held = self.dense[rows], self.is_sparse[columns]
        out = np.empty((len(dense), len(columns)), order="F")
        out[:, ~held] = dense[:, self._place[columns[~held]]]
        out[:, held] = self.dummies[rows][:, self._place[columns[held]]].toarray()
        return out

    def column(self, position: int) -> Vector:
        """One column, to be read only: it may be a view."""
        if self.dummies is None:
            return self.dense[:, position]
        return self.array(np.array([position]))[:, 0]

    def select(self, columns: Integers) -> Columns:
        """A copy of some columns, in the given order."""
        held, places = self.is_sparse[columns], self._place[columns]
        dummies = self.dummies[:, places[held]] if self.dummies is not None and held.any() else None
        names = tuple(self.names[j] for j in columns)
        return Columns(names, self.dense[:, places[~held]], dummies, held)

    def take(self, rows: Integers) -> Columns:
        """The given rows, which may repeat."""
        dummies = None if self.dummies is None else self.dummies[rows]
        return Columns(self.names, self.dense[rows], dummies, self.is_sparse)
