"""Σ m_cd·m_dc over pairs of distinct pieces, where m_cd = e_c'L_cd·x_d, from m's low rank.

Off its diagonal blocks L = (I + D)UU' − U_wU_w', for the bases U of X and U_w of W. So m = AB',
where A and B hold each piece's sums of the bases times e and x, and the sum is tr(B'A·B'A) less
the diagonal's part.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.data.groups import Factor
from gmmselect.moments.absorb import indicators
from gmmselect.moments.chunks import slices
from gmmselect.moments.linear.jackknife.basis import BUDGET, Basis
from gmmselect.moments.linear.jackknife.leave_out import LeaveOut


class Pieces:
    """Sums over the groups of a factor; with None, each row is a piece."""

    def __init__(self, groups: Factor | None) -> None:
        self._adding, self.are_rows = groups and indicators(groups).T, groups is None

    def sums(self, values: Matrix) -> Matrix:
        return values if self._adding is None else self._adding @ values


def pair_products(leave_out: LeaveOut, residuals: Matrix, regressors: Matrix) -> Stack:
    """Σ m_cd(e_a, x_j)·m_dc(e_b, x_l) at [j, a, l, b], for columns e and x of the two arrays."""
    pieces, projections = Pieces(leave_out.pieces), leave_out.projections
    own = leave_out.own(residuals, transposed=True)
    sides = [(projections.full, residuals + own), (projections.controls, -residuals)]
    sides = [side for side in sides if side[0].rank]
    shape = (regressors.shape[1], residuals.shape[1])
    if _few_pieces(leave_out):
        matrices = np.array([
            sum(_Sums.of(u, pieces, e[:, a]).with_pieces(_Sums.of(u, pieces, x)) for u, e in sides)
            for x in regressors.T
            for a in range(shape[1])
        ])  # fmt: skip
        total = np.tensordot(matrices, matrices, ([1, 2], [2, 1])).reshape(shape * 2)
    else:
        total = _from_low_rank(sides, pieces, regressors)
    # L's diagonal blocks are zero, so those of AB' are D's.
    diagonal = pieces.sums((regressors[:, :, None] * own[:, None]).reshape(len(own), -1))
    return total - (diagonal.T @ diagonal).reshape(shape * 2)


def _few_pieces(leave_out: LeaveOut) -> bool:
    """Whether clusters touch so many dummies that m itself is smaller than B'A."""
    groups, basis = leave_out.pieces, leave_out.projections.full
    if groups is None:
        return False
    touched = np.bincount(groups.codes).clip(max=basis.dummies.shape[1]).astype(float)
    return bool(groups.n_levels**2 < min(touched @ touched, float(basis.dummies.shape[1]) ** 2))


@dataclass(frozen=True, eq=False)
class _Sums:
    """Each piece's sums of one column times the `dummies` and `dense` columns of a basis."""

    basis: Basis
    dummies: sparse.csr_array | None
    dense: Matrix

    @classmethod
    def of(cls, basis: Basis, pieces: Pieces, column: Vector) -> _Sums:
        dummies = None
        if basis.dummies.shape[1]:
            dummies = sparse.csr_array(pieces.sums(basis.dummies.multiply(column[:, None])))
        return cls(basis, dummies, pieces.sums(basis.dense * column[:, None]))

    def with_pieces(self, other: _Sums) -> Matrix:
        """AB', of pieces × pieces."""
        total, basis = self.dense @ other.dense.T, self.basis
        if self.dummies is None or other.dummies is None:
            return total
        size = basis.shared.shape[0]
        total += (self.dummies[:, :size] @ other.dummies[:, :size].T).toarray()
        left, right = (
            basis.rotated((own[:, size:] - own[:, :size] @ basis.shared).T.toarray())
            for own in (self.dummies, other.dummies)
        )
        return total + left.T @ right


@dataclass(frozen=True, eq=False)
class _Product:
    """B'A for two `_Sums`, in blocks by dummies and dense columns, before the bases' rotations."""

    left: Basis
    right: Basis
    dummies: sparse.csr_array | None
    top_right: Matrix
    bottom_left: Matrix
    dense: Matrix

    @classmethod
    def of(cls, left: _Sums, right: _Sums) -> _Product:
        def beside(one: _Sums, other: _Sums) -> Matrix:
            none = np.zeros((0, other.dense.shape[1]))
            return none if one.dummies is None else one.dummies.T @ other.dense

        dummies = None
        if left.dummies is not None and right.dummies is not None:
            dummies = sparse.csr_array(left.dummies.T @ right.dummies)
        corners = beside(left, right), beside(right, left).T
        return cls(left.basis, right.basis, dummies, *corners, left.dense.T @ right.dense)

    def transposed(self) -> _Product:
        dummies = None if self.dummies is None else sparse.csr_array(self.dummies.T)
        corners = self.bottom_left.T, self.top_right.T
        return _Product(self.right, self.left, dummies, *corners, self.dense.T)

    def times(self, slopes: Matrix) -> Matrix:
        """Its product with `slopes`, in the left basis."""
        basis, split = self.left, len(slopes) - self.top_right.shape[1]
        top, size = self.top_right @ slopes[split:], basis.shared.shape[0]
        if self.dummies is not None:
            top += self.dummies @ slopes[:split]
        if len(top) > size:
            top[size:] = basis.rotated(top[size:] - basis.shared.T @ top[:size])
        return np.vstack([top, self.bottom_left @ slopes[:split] + self.dense @ slopes[split:]])


def _from_low_rank(sides: list[tuple[Basis, Matrix]], pieces: Pieces, regressors: Matrix) -> Stack:
    """tr(B_j'A_b·B_l'A_a) at [j, a, l, b]. The largest factors' block of B'A stays sparse."""
    shape = (regressors.shape[1], sides[0][1].shape[1])
    #: By the bases of B and of A: B'A for each regressor and residual.
    products: dict[tuple[int, int], list[_Product]] = defaultdict(list)
    for x in regressors.T:
        on_x = [_Sums.of(basis, pieces, x) for basis, _ in sides]
        for h, (right, residuals) in enumerate(sides):
            for e in residuals.T:
                on_e = _Sums.of(right, pieces, e)
                for g, own in enumerate(on_x):
                    products[g, h].append(_Product.of(own, on_e))

    total = np.zeros((shape[0] * shape[1],) * 2)
    for (g, (left, _)), (h, (right, _)) in product(enumerate(sides), repeat=2):
        both = [products[g, h]]
        # For rows and one basis, B'A is symmetric.
        if g != h or not pieces.are_rows:
            both.append([own.transposed() for own in products[h, g]])
        rows, first = left.shared.shape[0], right.shared.shape[0]
        if rows and first:
            corners = [
                [own.dummies[:rows, :first] for own in some if own.dummies is not None]
                for some in both
            ]
            total += [[a.multiply(b).sum() for b in corners[-1]] for a in corners[0]]
        size = max(BUDGET // max(left.rank, right.rank), 32)
        for part in slices(right.rank - first, size, "Summing over pairs"):
            slopes = right.slopes(np.eye(right.rank, part.stop - part.start, -first - part.start))
            found = [np.array([own.times(slopes).ravel() for own in some]) for some in both]
            a, b = found[0], found[-1]
            total += a @ b.T
            # The largest factor's rows, transposed, are its columns for the two bases swapped.
            edge = rows * slopes.shape[1]
            total += b[:, :edge] @ a[:, :edge].T
    return total.reshape(shape * 2).transpose(0, 3, 2, 1)
