"""What a score test is computed from, for any kind of moments: small arrays, or a function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, TypeAlias

import numpy as np

from gmmselect.arrays import Matrix, Stack, Vector


@dataclass(frozen=True, eq=False)
class ScoreForms:
    """q scores T and their variance V, as forms in c = (θ, 1) for q coefficients θ.

    Score j is Σ mʲ_cd over pieces c and d, where mʲ_cd multiplies c's residuals by what d adds to
    their instrument. θ may be in any coordinates. Searches are surest if θ = 0 is a rough estimate,
    and a unit of θ moves the residuals by about their own length. The positive part of a matrix
    depends on its coordinates, so the scores should be those of orthonormal regressors.
    """

    #: T = score·c: q × (q + 1).
    score: Matrix
    #: V's first part, Σ_c (Σ_d mʲ_cd)(Σ_d mˡ_cd) = c'·own[v, j, :, l, :]·c. The first axis runs
    #: over rival estimates of it, of which the test takes the one that rejects least.
    own: Stack
    #: V's second part, Σ mʲ_cd·mˡ_dc = c'·cross[j, :, l, :]·c, before its positive part is taken.
    cross: Stack
    #: G, the number of pieces. If it is infinite, the reference is χ².
    count: float
    #: The quantities that were asked for are quantities·c: one row each.
    quantities: Matrix

    @property
    def size(self) -> int:
        """q."""
        return len(self.score)

    @property
    def identifies(self) -> bool:
        """Whether T = 0 has a solution."""
        return bool(np.linalg.slogdet(self.score[:, :-1])[0])

    def at(self, basis: Matrix) -> ScoreForms:
        """The same forms in c̃, where c = basis·c̃."""

        def turned(form: Stack) -> Stack:
            return ((form @ basis).swapaxes(-1, -3) @ basis).swapaxes(-1, -3)

        return replace(
            self,
            score=self.score @ basis,
            own=turned(self.own),
            cross=turned(self.cross),
            quantities=self.quantities @ basis,
        )


@dataclass(frozen=True, eq=False)
class ScoreFunction:
    """q scores that are no forms in c = (θ, 1), and are standard normal at the true parameters."""

    count: ClassVar[float] = np.inf
    identifies: ClassVar[bool] = True

    #: The scores at each row of parameters.
    function: Callable[[Matrix], Matrix]
    #: The parameters at which they are zero, and their covariance.
    params: Vector
    cov: Matrix
    #: (parameters, 1) = basis·c.
    basis: Matrix
    #: As in `ScoreForms`.
    quantities: Matrix

    @property
    def size(self) -> int:
        return len(self.params)

    def at(self, basis: Matrix) -> ScoreFunction:
        """The same scores in c̃, where c = basis·c̃."""
        return replace(self, basis=self.basis @ basis, quantities=self.quantities @ basis)

    def standardised(self, points: Stack) -> Stack:
        """The scores at each c along the last axis. An infinite θ stands for one that is vast."""
        flat = points.reshape(-1, self.size + 1)
        flat = flat / np.linalg.norm(flat, axis=1, keepdims=True)
        last = np.copysign(np.abs(flat[:, -1:]).clip(1e-13), flat[:, -1:])
        params = flat[:, :-1] / last @ self.basis[:-1, :-1].T + self.basis[:-1, -1]
        return self.function(params).reshape(*points.shape[:-1], -1)

    def estimate(self) -> tuple[Vector, Matrix]:
        """`params` as a c, and the covariance of its θ."""
        inverse = np.linalg.inv(self.basis[:-1, :-1])
        theta = inverse @ (self.params - self.basis[:-1, -1])
        return np.append(theta, 1), inverse @ self.cov @ inverse.T


Scores: TypeAlias = ScoreForms | ScoreFunction


def outer_sums(sums: Stack) -> Stack:
    """One estimate in `ScoreForms.own`, from each piece's scores: pieces × q × (q + 1)."""
    flat = sums.reshape(len(sums), -1)
    return np.reshape(flat.T @ flat, sums.shape[1:] * 2)
