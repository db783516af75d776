"""Nested first stages: one orthonormal basis for the instruments in a given order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.lazy import cached_property
from gmmselect.moments.chunks import row_slices
from gmmselect.moments.linear.estimators.projections import identifies
from gmmselect.moments.linear.projection import MANY_VECTORS, OVERLAP_TOLERANCE
from gmmselect.moments.linear.system import LinearSystem
from gmmselect.progress import progress


@dataclass(frozen=True, eq=False)
class NestedModels:
    """Model j has the first `sizes[j]` rows of `basis`, and the blocks in `membership[j]`."""

    system: LinearSystem
    basis: Matrix
    sizes: Integers
    membership: Mask

    @classmethod
    def of(cls, system: LinearSystem, order: Integers) -> NestedModels:
        """The baseline, if there is one, and then each block in `order` that adds to the span."""
        step = np.append(np.argsort(order) + 1, 0)[system.block_of]
        columns = np.argsort(step, kind="stable")
        basis = orthonormal_chains(system.block_basis[None, columns], system.overlapping)[0]
        adds = basis.any(axis=1)
        added = np.bincount(step[columns[adds]], minlength=len(order) + 1)
        membership = np.argsort(order) < np.arange(len(order) + 1)[:, None]
        return cls(system, basis[adds], added.cumsum()[added > 0], membership[added > 0])

    @cached_property
    def coordinates(self) -> Matrix:
        """X° on the basis."""
        return self.system.cross[:-1] @ self.basis.T

    def fitted(self, shrinkage: Vector) -> Matrix:
        """X̂ on Q_z, with the instruments that each model adds scaled by its `shrinkage`."""
        return (
            self.coordinates * np.repeat(shrinkage, np.diff(self.sizes, prepend=0))
        ) @ self.basis

    def model(self, position: int) -> Matrix:
        """One model's own first stage."""
        return self.fitted(np.arange(len(self.sizes)) <= position)

    @cached_property
    def projected(self) -> Stack:
        """P·[X°, y°] on Q_z for every model: each adds its own directions to the last one's."""
        steps = (self.basis @ self.system.cross.T)[:, :, None] * self.basis[:, None]
        return np.cumsum(steps, axis=0, out=steps)[self.sizes - 1]

    @cached_property
    def identified(self) -> Mask:
        """Which models have a first stage of full rank."""
        count = len(self.sizes)
        first = next(
            j for j in range(count) if j == count - 1 or identifies(self.model(j)[None])[0]
        )
        return np.arange(count) >= first

    def gains(self, combinations: Matrix) -> Vector:
        """What each model adds to the explained mean square of these combinations of X°."""
        squares = ((combinations @ self.coordinates) ** 2).sum(axis=0)
        return np.add.reduceat(squares, np.append(0, self.sizes[:-1]))


def orthonormal_chains(vectors: Stack, overlapping: bool) -> Stack:
    """Gram-Schmidt, run twice, along each chain of unit vectors. A redundant one becomes 0."""
    floor = OVERLAP_TOLERANCE if overlapping else 0.0
    basis = np.zeros(vectors.shape)
    # The loop over vectors serves all chains at once, so it pays less the fewer they are.
    if vectors.shape[1] >= MANY_VECTORS * min(len(vectors) / 16, 1) and not overlapping:
        chains = zip(basis, vectors, strict=True)
        for own, chain in progress(chains, len(basis), "Factoring subsets"):
            present = chain.any(axis=1)
            own[present] = qr(chain[present].T, mode="economic", check_finite=False)[0].T
        return basis
    for j in range(vectors.shape[1]):
        left, known = vectors[:, j : j + 1], basis[:, :j]
        for _ in range(2):
            left = left - (left @ known.swapaxes(1, 2)) @ known
        size = np.sqrt(np.einsum("cir,cir->c", left, left))
        basis[:, j] = left[:, 0] / np.where(size > floor, size, np.inf)[:, None]
    return basis


def by_strength(system: LinearSystem) -> Integers:
    """Blocks by their largest absolute correlation with an endogenous regressor, both raw."""
    design, p = system.design, system.n_endog
    columns = np.concatenate([design.endogenous, system.instruments])
    weights = np.ones(design.nobs) if design.weights is None else design.weights
    parts = list(row_slices(design.nobs, len(columns)))
    means = np.sum([weights[part] @ design.columns.array(columns, part) for part in parts], axis=0)
    products, squares = np.zeros((p, len(columns))), np.zeros(len(columns))
    for part in parts:
        chunk = design.columns.array(columns, part) - means / weights.sum()
        products += (chunk[:, :p].T * weights[part]) @ chunk
        squares += weights[part] @ chunk**2
    scale = np.sqrt(np.where(squares > 0, squares, np.inf))
    strength = np.abs(products / scale / scale[:p, None])[:, p:].max(axis=0)
    strongest = np.zeros(len(system.block_names) + 1)
    np.maximum.at(strongest, system.block_of, strength)
    return np.argsort(-strongest[:-1].round(12), kind="stable")
