"""The simulator for a choice among hundreds of candidates whose scores are squares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.inference.post_selection.simulator import Simulator, largest_errors
from gmmselect.lazy import cached_property
from gmmselect.moments.chunks import slices

#: With fewer candidates than this, `Simulator` is about as quick.
MANY_CANDIDATES = 256
#: Scores that are held at once: they stay in cache.
_BUDGET = 1 << 16
#: The draws that may reach the tail are found from about this many candidates' errors.
_SCOUTS = 256


@dataclass(frozen=True, eq=False)
class _Scores:
    """max((points·`features`)² + `constant`, `floor`), with a column for each candidate."""

    features: Matrix
    constant: Vector
    floor: Vector | None

    def rough(self, candidates: Integers | slice) -> _Scores:
        """Some candidates' scores, in single precision."""
        features, constant = self.features[:, candidates], self.constant[candidates]
        floor = None if self.floor is None else self.floor[candidates].astype(np.float32)
        return _Scores(
            np.array(features, np.float32, order="C"), constant.astype(np.float32), floor
        )

    def lowest(self, points: Matrix) -> Integers:
        """The candidate that each row of `points` chooses."""
        points, chosen = points.astype(self.features.dtype), np.empty(len(points), dtype=np.intp)
        for part in slices(len(points), max(_BUDGET // len(self.constant), 4)):
            scores = points[part] @ self.features
            scores *= scores
            scores += self.constant
            if self.floor is not None:
                np.maximum(scores, self.floor, out=scores)
            chosen[part] = scores.argmin(axis=1)
        return chosen


@dataclass(frozen=True, eq=False)
class ShortlistSimulator(Simulator):
    """Its quantiles are `Simulator`'s. The search is guided by a shortlist of the candidates.

    Few candidates ever win near a given τ, so those that win at the centre of some nearby values
    stand for all.
    """

    @cached_property
    def _spread(self) -> Vector:
        """Moments are divided by this, so that single precision suits any units."""
        spread = np.sqrt(self.local.omega.diagonal())
        return np.where(spread > 0, spread, 1)

    @cached_property
    def _scores(self) -> _Scores:
        squares, features = self.form.squares, self.form.features * self._spread
        assert squares is not None
        unit, least = np.abs(features).max() or 1.0, squares.constant.min()
        floor = None if squares.floor is None else (squares.floor - least) / unit**2
        return _Scores(features.T.copy() / unit, (squares.constant - least) / unit**2, floor)

    def _points(self, draws: Matrix, tau: Vector) -> Matrix:
        shift = np.zeros(len(draws))
        shift[self.local.suspect] = tau
        return draws.T + shift

    def errors(self, draws: Matrix, taus: Matrix, rough: bool = False) -> Matrix:
        scores, loading = self._scores, self.loading
        if rough:
            centre = self._points(draws, taus.mean(axis=0)) / self._spread
            shortlist = np.unique(scores.rough(slice(None)).lowest(centre))
            scores, loading = scores.rough(shortlist), loading[shortlist]
        errors = np.empty((len(taus), draws.shape[1]))
        for own, tau in zip(errors, taus, strict=True):
            for part in slices(draws.shape[1], _BUDGET):
                points = self._points(draws[:, part], tau)
                chosen = scores.lowest(points / self._spread)
                own[part] = np.einsum("nm,nm->n", loading[chosen], points)
        return errors

    def reach(self, sign: int, tau: Vector) -> Vector:
        scouts = self.loading[:: -(-len(self.loading) // _SCOUTS)]
        return largest_errors(sign * scouts, self.draws, self.local.suspect, tau)
