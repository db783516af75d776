"""What robust tests need of the moments: a reduced form, and from it g and its Jacobian."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from gmmselect.arrays import Mask, Matrix, Stack, Vector
from gmmselect.errors import NotAvailableError, counted
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.effective_f import effective_strength
from gmmselect.moments.wild import RademacherSigns

#: The most numbers in a covariance of all the variables' moments: half a gigabyte.
_MAX_HELD = 1 << 26


@dataclass(frozen=True, eq=False)
class ReducedForm(ABC):
    """The moments g_a = Z'v_a/√n of a few variables v_a, and their covariances C_ab.

    In linear IV the variables span [y, X], so every residual and every derivative is a combination
    of them. For nonlinear moments they are the moments and their derivatives at one point. Methods
    take a row of weights on the variables for each null hypothesis.
    """

    #: √n times the mean moments: variables × moments. The trusted moments come first.
    means: Matrix
    #: The Cholesky factor of a typical Ω of the trusted moments, by which lengths are measured.
    lower: Matrix
    #: The variables' own inner products. A residual's variance is roughly its squared length.
    gram: Matrix

    @property
    def n_trusted(self) -> int:
        return len(self.lower)

    @cached_property
    def explained(self) -> Matrix:
        """The inner products of the variables' trusted moments."""
        whitened = solve_triangular(self.lower, self.means[:, : self.n_trusted].T, lower=True)
        return np.asarray(whitened.T @ whitened)

    @property
    def size(self) -> int:
        """About how many numbers one hypothesis takes."""
        depth, width = self.means.shape
        return 4 * width**2 + 2 * depth**2 * width

    @property
    @abstractmethod
    def trusted(self) -> ReducedForm:
        """Without the suspect moments."""

    @abstractmethod
    def between(self, left: Matrix, right: Matrix) -> Stack:
        """The covariance of two combinations' moments."""

    @abstractmethod
    def applied(self, residual: Matrix, u: Matrix) -> tuple[Stack, Stack, Stack]:
        """Cov(g_a, g)·u and Cov(g, g_a)·u for each a, and u'C_ab·u, where g is the residual's."""

    def strength(self, terms: Matrix) -> Vector:
        """The effective F of each row of weights on the variables. No moment may be suspect."""

        def noise(direction: Vector, weights: Matrix) -> float:
            own = (direction @ terms)[None]
            return float(np.sum((weights @ self.between(own, own)[0]) * weights))

        return effective_strength((terms @ self.means).T, self.lower, noise)


@dataclass(frozen=True, eq=False)
class DenseReducedForm(ReducedForm):
    """A reduced form with every C_ab in memory."""

    #: Variables × variables × moments × moments.
    cov: Stack

    @cached_property
    def trusted(self) -> DenseReducedForm:
        k = self.n_trusted
        return replace(
            self, means=self.means[:, :k], cov=np.ascontiguousarray(self.cov[..., :k, :k])
        )

    def between(self, left: Matrix, right: Matrix) -> Stack:
        pairs = (left[:, :, None] * right[:, None]).reshape(len(left), -1)
        return (pairs @ self.cov.reshape(pairs.shape[1], -1)).reshape(-1, *self.cov.shape[2:])

    def applied(self, residual: Matrix, u: Matrix) -> tuple[Stack, Stack, Stack]:
        moved = (u @ self.cov.reshape(-1, u.shape[1]).T).reshape(len(u), *self.cov.shape[:3])
        return (
            np.einsum("cabi,cb->cai", moved, residual),
            np.einsum("cbai,cb->cai", moved, residual),
            np.einsum("cabi,ci->cab", moved, u),
        )


class Draws(ABC):
    """The wild bootstrap's draws of a linear model's trusted moments."""

    #: Elements in the draws of one hypothesis.
    size: int

    @abstractmethod
    def at(self, residuals: Matrix) -> tuple[Stack, Stack]:
        """g and Ω, by hypothesis and draw, for residuals that are weights on the variables."""


class Products(ABC):
    """The cross-products Z'[y, X] of a model whose moments are linear in its parameters.

    The variables [y, X] are made orthonormal. One reduced form then serves every null hypothesis.
    """

    covariance: Covariance
    n_trusted: int
    #: The parameters that are not partialled out.
    free: Mask
    #: The parameters are ols + to_params·θ, when the residual is [1, −θ] on the variables.
    ols: Vector
    to_params: Matrix
    #: Whether the other parameters' strength is measured at `ols`, which spares a fit.
    strength_at_ols = False

    @cached_property
    @abstractmethod
    def reduced_form(self) -> ReducedForm:
        """In the form that is fastest for many hypotheses."""

    @property
    def reduced_form_for_one(self) -> ReducedForm:
        """The same, in the form that is fastest for one hypothesis."""
        return self.reduced_form

    @abstractmethod
    def draws(self, flips: RademacherSigns) -> Draws:
        """The wild bootstrap with these signs."""

    def require_testable(self) -> None:  # noqa: B027
        """Refuse a model for which a robust test is not defined."""


def in_blocks(cov: Matrix, depth: int) -> Stack:
    """The covariance of `depth` variables' stacked moments, as `DenseReducedForm.cov`."""
    width = len(cov) // depth
    return np.ascontiguousarray(cov.reshape(depth, width, depth, width).swapaxes(1, 2))


def require_room(depth: int, width: int) -> None:
    """Refuse, before it is built, a covariance that is too large to hold."""
    if (depth * width) ** 2 > _MAX_HELD:
        most = int(_MAX_HELD**0.5) // depth
        fewer = f"at most {most:,} moments" if most >= depth - 1 else "fewer parameters"
        raise NotAvailableError(
            f"A robust test needs the joint covariance of {counted(width, 'moment')} and their "
            f"derivatives by {counted(depth - 1, 'parameter')}, which would take "
            f"{8e-9 * (depth * width) ** 2:.1f} GB. Fit the model with {fewer}."
        )


@dataclass(frozen=True, eq=False)
class MomentsAndJacobian:
    """g and its Jacobian under each null hypothesis, as combinations of a `ReducedForm`.

    "Term" 0 is g, √n times the mean moments, and the other terms are minus its derivatives. The
    first axis runs over hypotheses. The `n_trusted` moments of the test come first, and any suspect
    ones after them.
    """

    reduced_form: ReducedForm
    #: Nulls × terms × variables.
    weights: Stack

    @classmethod
    def of(cls, reduced_form: ReducedForm) -> MomentsAndJacobian:
        """One hypothesis, whose terms are the variables' own moments."""
        return cls(reduced_form, np.eye(len(reduced_form.means))[None])

    @property
    def n_trusted(self) -> int:
        return self.reduced_form.n_trusted

    @cached_property
    def means(self) -> Stack:
        """Nulls × terms × moments."""
        return self.weights @ self.reduced_form.means

    @cached_property
    def omega(self) -> Stack:
        """The covariance of g."""
        return self.reduced_form.between(self.weights[:, 0], self.weights[:, 0])

    def between(self, left: Matrix, right: Matrix) -> Stack:
        """The covariance of two combinations of the terms."""
        on_variables = transposed(self.weights)
        return self.reduced_form.between(times(on_variables, left), times(on_variables, right))

    def applied(self, u: Matrix) -> tuple[Stack, Stack, Stack]:
        """Cov(a, g)·u and Cov(g, a)·u for each term a, and u'Cov(a, b)·u for each pair."""
        weights = self.weights
        forward, backward, curvature = self.reduced_form.applied(weights[:, 0], u)
        return weights @ forward, weights @ backward, weights @ curvature @ transposed(weights)

    def combined(self, weights: Stack) -> MomentsAndJacobian:
        """New terms, with `weights` (hypotheses × new terms × terms) on these."""
        return MomentsAndJacobian(self.reduced_form, weights @ self.weights)

    def trusted(self) -> MomentsAndJacobian:
        """Without the suspect moments."""
        if self.reduced_form.means.shape[1] == self.n_trusted:
            return self
        return MomentsAndJacobian(self.reduced_form.trusted, self.weights)

    def strength(self) -> float:
        """The least effective F of one hypothesis's terms, each net of the others."""
        return float(self.trusted().reduced_form.strength(self.weights[0]).min())


def block_diagonal(first: Matrix, second: Matrix) -> Matrix:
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


def newton_step(terms: MomentsAndJacobian) -> tuple[Vector, Stack, Vector]:
    """g'Ω⁻¹g, a step in the parameters that lowers it, and the fall that the step promises.

    The step is Newton's for continuous updating.
    """
    objective, pull, hessian = quadratic_expansion(terms)
    return objective, *descent(pull, hessian)


def quadratic_expansion(terms: MomentsAndJacobian) -> tuple[Vector, Matrix, Stack]:
    """g'Ω⁻¹g, minus half its gradient, and half its Hessian, which is exact for linear moments."""
    means, omega = terms.means, terms.omega
    u = solved(omega, means[:, 0])
    forward, backward, curvature = terms.applied(u)
    purged = means[:, 1:] - forward[:, 1:]
    twice = purged - backward[:, 1:]
    hessian = twice @ np.linalg.solve(omega, transposed(twice)) - curvature[:, 1:, 1:]
    return inner(u, means[:, 0]), times(purged, u), hessian


def descent(pull: Matrix, hessian: Stack) -> tuple[Matrix, Vector]:
    """Newton's step for a `quadratic_expansion`, and the fall that it promises.

    The eigenvalues are taken in absolute value, so that the step leads away from a saddle.
    """
    roots, vectors = np.linalg.eigh(hessian)
    roots = np.abs(roots)
    roots += 1e-12 * roots.max(axis=1, keepdims=True) + 1e-100
    pull = times(transposed(vectors), pull)
    return times(vectors, pull / roots), inner(pull, pull / roots)
