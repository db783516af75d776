"""Quantiles of a post-selection estimator's limit Λ(τ) (DiTraglia 2016, Algorithm 4.1, step 1)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.stats import qmc

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.lazy import cached_property
from gmmselect.methods.limit_form import LimitForm
from gmmselect.moments.chunks import slices
from gmmselect.moments.interface import LocalModel
from gmmselect.moments.local_asymptotics import symmetric_root

#: Elements in one chunk of candidates × draws: it stays in cache.
_BUDGET = 1 << 16
#: Errors that are held at once, for several values of τ.
_HELD = 1 << 23
_BITS = 30


def normal_draws(omega: Matrix, count: int, rng: np.random.Generator) -> Matrix:
    """Moments × draws from N(0, Ω). Scrambled Sobol points give steadier quantiles."""
    engine = qmc.Sobol(len(omega), seed=rng, bits=_BITS)
    root, draws = symmetric_root(omega), np.empty((len(omega), count))
    # SciPy wants a power of two.
    size = min(1 << (count - 1).bit_length(), _BUDGET)
    for start in range(0, count, size):
        uniform = engine.random(size)[: count - start] + 0.5 ** (_BITS + 1)
        draws[:, start : start + size] = root @ special.ndtri(uniform).T
    return draws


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
        batches = self._batches(self.draws, taus)
        return np.hstack([[self._upper(-errors), self._upper(errors)] for errors in batches])

    def one_tail(self, taus: Matrix, sign: int, depth: int) -> Vector:
        """A close lower bound on the upper quantile of sign·Λ, at rows of `taus` near each other.

        It guides the search at a fraction of the cost, by scoring only the draws on which some
        candidate's error is large: the others rarely reach the tail, whatever the rule decides.
        It scores `depth` draws for each one in the tail.
        """
        reach = self.reach(sign, taus.mean(axis=0))
        kept = min(int(depth * (self._rank + 2)), len(reach))
        draws = self.draws[:, np.argpartition(-reach, kept - 1)[:kept]]
        batches = self._batches(draws, taus, rough=True)
        return np.concatenate([self._upper(sign * each) for each in batches])

    def shortest(self, tau: Vector) -> Vector:
        """The shortest interval that holds all but two tails' worth of Λ(τ)."""
        errors = np.sort(self.errors(self.draws, tau[None])[0])
        outside = int(2 * self._rank)
        lower, upper = errors[: outside + 1], errors[len(errors) - outside - 1 :]
        start = (upper - lower).argmin()
        return np.array([lower[start], upper[start]])

    def reach(self, sign: int, tau: Vector) -> Vector:
        """For each draw, the largest of the candidates' errors times `sign`."""
        return largest_errors(sign * self.loading, self.draws, self.local.suspect, tau)

    def _batches(self, draws: Matrix, taus: Matrix, rough: bool = False) -> Iterator[Matrix]:
        for some in slices(len(taus), max(1, _HELD // draws.shape[1])):
            yield self.errors(draws, taus[some], rough)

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

    def errors(self, draws: Matrix, taus: Matrix, rough: bool = False) -> Matrix:
        """Λ for each τ and each draw. A `rough` one need only guide the search."""
        suspect, features = self.local.suspect, self.form.features
        shifts, biases = features[:, suspect] @ taus.T, self.loading[:, suspect] @ taus.T
        errors = np.empty((len(taus), draws.shape[1]))
        for part in slices(draws.shape[1], self._chunk, "Simulating the choice"):
            seen, noise = features @ draws[:, part], self.loading @ draws[:, part]
            for some in slices(len(taus), self._chunk // seen.shape[1]):
                shifted = seen[:, None] + shifts[:, some, None]
                decision = self.form.decide(shifted.reshape(len(seen), -1))
                errors[some, part] = _weighted(decision, noise, biases[:, some])
        return errors


def largest_errors(loading: Matrix, draws: Matrix, suspect: Integers, tau: Vector) -> Vector:
    """The largest K(M + τ) of each draw, over the rows K of `loading`."""
    shift = loading[:, suspect] @ tau[:, None]
    parts = slices(draws.shape[1], max(_BUDGET // max(loading.shape), 4))
    return np.concatenate([(loading @ draws[:, part] + shift).max(axis=0) for part in parts])


def _weighted(decision: np.ndarray, noise: Matrix, bias: Matrix) -> Matrix:
    """Σφ·K(M + τ) of Corollary 4.2, from KM by draw and Kτ by τ."""
    n_taus, n_draws = bias.shape[1], noise.shape[1]
    if decision.ndim == 2:
        weights = decision.reshape(-1, n_taus, n_draws)
        return np.einsum("ctn,cn->tn", weights, noise) + np.einsum("ctn,ct->tn", weights, bias)
    chosen = decision.reshape(n_taus, n_draws)
    at_draw = noise.take(chosen * n_draws + np.arange(n_draws))
    return at_draw + bias.take(chosen * n_taus + np.arange(n_taus)[:, None])
