"""Quantiles of a post-selection estimator's limit Λ(τ) (DiTraglia 2016, Algorithm 4.1, step 1)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.stats import qmc

from gmmselect.arrays import Matrix, Vector
from gmmselect.moments.chunks import slices
from gmmselect.moments.fits import LocalModel
from gmmselect.moments.roots import symmetric_root
from gmmselect.rules.limit_form import LimitForm

#: Elements in one chunk of candidates × draws: it stays in cache.
_BUDGET = 1 << 16
_BITS = 30


def normal_draws(omega: Matrix, count: int, rng: np.random.Generator) -> Matrix:
    """Moments × draws from N(0, Ω). Scrambled Sobol points give steadier quantiles."""
    engine = qmc.Sobol(len(omega), seed=rng, bits=_BITS)
    uniform = engine.random_base2((count - 1).bit_length())[:count] + 0.5 ** (_BITS + 1)
    return symmetric_root(omega) @ special.ndtri(uniform).T


@dataclass(frozen=True, eq=False)
class Simulator:
    """One target's error under one rule. The same `draws` of M serve every τ."""

    form: LimitForm
    local: LocalModel
    #: Candidates × moments.
    loading: Matrix
    draws: Matrix
    #: The probability in each tail.
    tail: float

    @property
    def cost(self) -> int:
        """Roughly, the elements touched for one draw."""
        return self.form.width + self.form.extra_cost + len(self.draws)

    def quantiles(self, taus: Matrix) -> Matrix:
        """Minus the lower quantile, and the upper one, at each row of `taus`: both to maximise."""
        errors = self._errors(self.draws, taus)
        return np.array([self._upper(-errors), self._upper(errors)])

    def one_tail(self, taus: Matrix, sign: int, floor: float) -> Vector:
        """The upper quantile of sign·Λ. It is exact where it exceeds `floor`, and low elsewhere.

        A draw on which no candidate's error reaches `floor` cannot move such a quantile, whatever
        the rule decides, so most draws are never scored.
        """
        loading = sign * self.loading
        shift = (loading[:, self.local.suspect] @ taus.T).max(axis=1, keepdims=True)
        parts = slices(self.draws.shape[1], self._chunk)
        reach = np.concatenate(
            [(loading @ self.draws[:, part] + shift).max(axis=0) for part in parts]
        )
        # A margin keeps both neighbours of an interpolated quantile that is just above the floor.
        kept = max(int((reach >= floor).sum()) * 11 // 10, int(self._rank) + 2)
        draws = self.draws[:, np.argpartition(-reach, min(kept, len(reach)) - 1)[:kept]]
        return self._upper(sign * self._errors(draws, taus))

    @cached_property
    def _rank(self) -> float:
        return self.tail * (self.draws.shape[1] - 1)

    @cached_property
    def _chunk(self) -> int:
        return max(
            _BUDGET // max(self.form.width, len(self.draws)), 64 if self.form.width < 1 << 16 else 4
        )

    def _upper(self, errors: Matrix) -> Vector:
        """The quantile of all the draws, from rows that hold at least the largest of them."""
        whole, fraction = int(self._rank), self._rank % 1
        top = np.partition(errors, -whole - 2, axis=1)[:, -whole - 2 :]
        return (1 - fraction) * top[:, 1:].min(axis=1) + fraction * top[:, 0]

    def _errors(self, draws: Matrix, taus: Matrix) -> Matrix:
        """Λ for each τ and each draw."""
        width, count = draws.shape
        shifts = np.zeros((width, len(taus), 1))
        shifts[self.local.suspect, :, 0] = taus.T
        errors = np.empty((len(taus), count))
        for some in slices(len(taus), self._chunk // count or 1):
            for part in slices(count, self._chunk):
                moments = draws[:, None, part] + shifts[:, some]
                errors[some, part] = self._apply(moments.reshape(width, -1)).reshape(
                    moments.shape[1:]
                )
        return errors

    def _apply(self, moments: Matrix) -> Vector:
        """Σφ·K(M + τ), by Corollary 4.2."""
        decision, count = self.form.decide(moments), moments.shape[1]
        if decision.ndim == 2:
            return np.einsum("rn,rn->n", self.loading.T @ decision, moments)
        if len(self.loading) <= 4 * len(moments):
            return (self.loading @ moments).take(decision * count + np.arange(count))
        return np.einsum("nr,rn->n", self.loading[decision], moments)
