"""The small arrays from which the jackknife score test is computed, for any kind of moments."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gmmselect.arrays import Matrix, Stack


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
    #: G, the number of pieces.
    count: int
    #: The quantities that were asked for are quantities·c: one row each.
    quantities: Matrix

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


def outer_sums(sums: Stack) -> Stack:
    """One estimate in `ScoreForms.own`, from each piece's scores: pieces × q × (q + 1)."""
    flat = sums.reshape(len(sums), -1)
    return np.reshape(flat.T @ flat, sums.shape[1:] * 2)
