"""The moments of a few variables, of which every residual and derivative is a combination."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from gmmselect.arrays import Matrix, Stack
from gmmselect.errors import NotAvailableError, counted
from gmmselect.lazy import cached_property

#: The most numbers in a covariance of all the variables' moments: half a gigabyte.
_MAX_HELD = 1 << 26


@dataclass(frozen=True, eq=False)
class Variables(ABC):
    """Variable a has the moments g_a, and C_ab = Cov(g_a, g_b).

    Methods take a row of weights on the variables for each hypothesis.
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
    def trusted(self) -> Variables:
        """Without the suspect moments."""

    @abstractmethod
    def between(self, left: Matrix, right: Matrix) -> Stack:
        """The covariance of two combinations' moments."""

    @abstractmethod
    def applied(self, residual: Matrix, u: Matrix) -> tuple[Stack, Stack, Stack]:
        """Cov(g_a, g)·u and Cov(g, g_a)·u for each a, and u'C_ab·u, where g is the residual's."""


@dataclass(frozen=True, eq=False)
class HeldVariables(Variables):
    """With every C_ab in memory."""

    #: Variables × variables × moments × moments.
    cov: Stack

    @cached_property
    def trusted(self) -> HeldVariables:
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


def in_blocks(cov: Matrix, depth: int) -> Stack:
    """The covariance of `depth` variables' stacked moments, as `HeldVariables.cov`."""
    width = len(cov) // depth
    return np.ascontiguousarray(cov.reshape(depth, width, depth, width).swapaxes(1, 2))


def require_room(depth: int, width: int) -> None:
    """Refuse, before it is built, a covariance that is too large to hold."""
    if (depth * width) ** 2 > _MAX_HELD:
        raise NotAvailableError(
            f"A robust test needs the joint covariance of {counted(width, 'moment')} and their "
            f"derivatives by {counted(depth - 1, 'parameter')}, which would take "
            f"{8e-9 * (depth * width) ** 2:.1f} GB. Fit the model with at most "
            f"{int(_MAX_HELD**0.5) // depth:,} moments."
        )
