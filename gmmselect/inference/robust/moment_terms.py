"""The moments and their derivatives at a hypothesis, with their joint covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.moments.effective_f import effective_strength


@dataclass(frozen=True, eq=False)
class Terms:
    """Term 0 is g, √n times the mean moments. The others are minus its derivatives.

    The first axis runs over hypotheses. The `n_trusted` moments of the test come first, and any
    suspect ones after them.
    """

    #: Hypotheses × terms × moments.
    means: Stack
    #: Hypotheses × terms × terms × moments × moments.
    cov: Stack
    n_trusted: int

    def combined(self, weights: Stack) -> Terms:
        """New terms, with `weights` (hypotheses × new terms × terms) on these."""
        count, height, depth = weights.shape
        width = self.means.shape[2]
        pairs = weights[:, :, None, :, None] * weights[:, None, :, None, :]
        cov = pairs.reshape(count, height**2, depth**2) @ self.cov.reshape(-1, depth**2, width**2)
        shape = (count, height, height, width, width)
        return Terms(weights @ self.means, cov.reshape(shape), self.n_trusted)

    def trusted(self) -> Terms:
        """Without the suspect moments."""
        k = self.n_trusted
        return Terms(self.means[..., :k], self.cov[..., :k, :k], k)

    def strength_of_others(self) -> float:
        """At the first hypothesis, the least effective F of the terms after the target's."""
        means, cov = (trusted := self.trusted()).means[0], trusted.cov[0]

        def noise(direction: Vector, weights: Matrix) -> float:
            own = np.einsum("a,b,abij->ij", direction, direction, cov[2:, 2:])
            return float(np.trace(weights @ own @ weights.T))

        found = effective_strength(means[2:].T, np.linalg.cholesky(cov[0, 0]), noise)
        return float(found.min(initial=np.inf))


def diagonally(first: Matrix, second: Matrix) -> Matrix:
    """A block-diagonal matrix. SciPy's takes longer than the rest of a small test."""
    both = np.zeros(np.add(first.shape, second.shape))
    both[: len(first), : first.shape[1]] = first
    both[len(first) :, first.shape[1] :] = second
    return both


def times(matrices: Stack, vectors: Stack) -> Stack:
    """Each matrix times its vector."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def inner(first: Stack, second: Stack) -> Vector:
    """Inner products along the last axis."""
    return np.einsum("...i,...i->...", first, second)


def transposed(matrices: Stack) -> Stack:
    return matrices.swapaxes(-1, -2)


def solved(matrices: Stack, vectors: Stack) -> Stack:
    """Each matrix's inverse times its vector."""
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def newton_step(terms: Terms) -> tuple[Vector, Stack, Vector]:
    """g'Ω⁻¹g, a step in the parameters that lowers it, and the fall that the step promises.

    The step is Newton's for continuous updating, with a Hessian that is exact for linear moments.
    Its eigenvalues are taken in absolute value, so that the step leads away from a saddle.
    """
    means, cov = terms.means, terms.cov
    omega = cov[:, 0, 0]
    u = solved(omega, means[:, 0])
    purged = means[:, 1:] - times(cov[:, 1:, 0], u[:, None])
    twice = purged - times(cov[:, 0, 1:], u[:, None])
    hessian = twice @ np.linalg.solve(omega, transposed(twice))
    hessian -= np.einsum("ci,cabij,cj->cab", u, cov[:, 1:, 1:], u)
    roots, vectors = np.linalg.eigh(hessian)
    roots = np.abs(roots)
    roots += 1e-12 * roots.max(axis=1, keepdims=True) + 1e-100
    pull = times(transposed(vectors), times(purged, u))
    return inner(u, means[:, 0]), times(vectors, pull / roots), inner(pull, pull / roots)
