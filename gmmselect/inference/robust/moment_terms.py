"""The moments and their derivatives at a hypothesis, with their joint covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.inference.robust.variables import Variables
from gmmselect.lazy import cached_property
from gmmselect.moments.effective_f import effective_strength


@dataclass(frozen=True, eq=False)
class Terms:
    """Term 0 is g, √n times the mean moments. The others are minus its derivatives.

    The first axis runs over hypotheses. The `n_trusted` moments of the test come first, and any
    suspect ones after them.
    """

    variables: Variables
    #: Hypotheses × terms × variables.
    weights: Stack

    @classmethod
    def of(cls, variables: Variables) -> Terms:
        """One hypothesis, whose terms are the variables' own moments."""
        return cls(variables, np.eye(len(variables.means))[None])

    @property
    def n_trusted(self) -> int:
        return self.variables.n_trusted

    @cached_property
    def means(self) -> Stack:
        """Hypotheses × terms × moments."""
        return self.weights @ self.variables.means

    @cached_property
    def omega(self) -> Stack:
        """The covariance of g."""
        return self.variables.between(self.weights[:, 0], self.weights[:, 0])

    def between(self, left: Matrix, right: Matrix) -> Stack:
        """The covariance of two combinations of the terms."""
        on_variables = transposed(self.weights)
        return self.variables.between(times(on_variables, left), times(on_variables, right))

    def applied(self, u: Matrix) -> tuple[Stack, Stack, Stack]:
        """Cov(a, g)·u and Cov(g, a)·u for each term a, and u'Cov(a, b)·u for each pair."""
        weights = self.weights
        forward, backward, curvature = self.variables.applied(weights[:, 0], u)
        return weights @ forward, weights @ backward, weights @ curvature @ transposed(weights)

    def combined(self, weights: Stack) -> Terms:
        """New terms, with `weights` (hypotheses × new terms × terms) on these."""
        return Terms(self.variables, weights @ self.weights)

    def trusted(self) -> Terms:
        """Without the suspect moments."""
        if self.variables.means.shape[1] == self.n_trusted:
            return self
        return Terms(self.variables.trusted, self.weights)

    def strength(self) -> float:
        """The least effective F of one hypothesis's terms, each net of the others."""
        trusted = self.trusted()

        def noise(direction: Vector, weights: Matrix) -> float:
            cov = trusted.between(direction[None], direction[None])[0]
            return float(np.sum((weights @ cov) * weights))

        return float(effective_strength(trusted.means[0].T, self.variables.lower, noise).min())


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
    means, omega = terms.means, terms.omega
    u = solved(omega, means[:, 0])
    forward, backward, curvature = terms.applied(u)
    purged = means[:, 1:] - forward[:, 1:]
    twice = purged - backward[:, 1:]
    hessian = twice @ np.linalg.solve(omega, transposed(twice)) - curvature[:, 1:, 1:]
    roots, vectors = np.linalg.eigh(hessian)
    roots = np.abs(roots)
    roots += 1e-12 * roots.max(axis=1, keepdims=True) + 1e-100
    pull = times(transposed(vectors), times(purged, u))
    return inner(u, means[:, 0]), times(vectors, pull / roots), inner(pull, pull / roots)
