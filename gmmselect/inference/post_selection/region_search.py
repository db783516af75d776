"""The extremes of two quantiles over the region for the bias (Algorithm 4.1, step 2).

Each quantile is a step function of τ, with many local extremes, mostly on the region's boundary.
So the search first scatters points over the whole region, then runs evolution strategies from
several separate leaders, and keeps fewer of them as the steps shrink. Points live in the unit ball.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.inference.post_selection.simulator import Simulator
from gmmselect.moments.chunks import slices
from gmmselect.progress import progress


class _Stage(NamedTuple):
    strategies: int
    generations: int
    #: The length of a step, at the stage's start and at its end.
    first: float
    last: float
    #: As in `Simulator.one_tail`.
    depth: int


_STAGES = (
    _Stage(5, 4, 0.7, 0.4, 10),
    _Stage(3, 10, 0.4, 0.2, 14),
    _Stage(3, 20, 0.2, 0.04, 18),
    _Stage(1, 10, 0.07, 0.02, 20),
)
#: With one suspect moment the first points are a fine grid, which leaves little to refine.
_LINE_STAGES, _LINE_POINTS = (_Stage(1, 2, 0.04, 0.01, 18),), 33
_CHILDREN, _FEWEST_CHILDREN = 20, 8
#: The cost of a draw beyond which generations get fewer children.
_CHEAP = 100


@dataclass
class _Strategy:
    """The state of one local search, and its best point so far."""

    centre: Vector
    best_point: Vector
    best: float


@dataclass
class RegionSearch:
    """Maximises both of a simulator's quantiles over τ = centre + axes·s, with ‖s‖ ≤ 1."""

    simulator: Simulator
    centre: Vector
    axes: Matrix
    rng: np.random.Generator
    _found: list[float] = field(default_factory=list)

    def run(self) -> tuple[float, float]:
        """The lowest lower quantile and the highest upper one."""
        points = self._scatter()
        batches = list(slices(len(points), self._children * (1 if self.axes.shape[1] > 1 else 8)))
        total = len(batches) + 2 * sum(stage.generations for stage in self._stages)
        for _ in progress(self._steps(points, batches), total, "Searching the bias region"):
            pass
        return -self._found[0], self._found[1]

    @property
    def _stages(self) -> tuple[_Stage, ...]:
        return _LINE_STAGES if self.axes.shape[1] == 1 else _STAGES

    @property
    def _children(self) -> int:
        if self.axes.shape[1] == 1:
            return _FEWEST_CHILDREN
        return max(_FEWEST_CHILDREN, min(_CHILDREN, _CHILDREN * _CHEAP // self.simulator.cost))

    def _taus(self, points: Matrix) -> Matrix:
        return self.centre + points @ self.axes.T

    def _scatter(self) -> Matrix:
        """The centre, the way to τ = 0, where candidates' biases are extreme, and random points."""
        size, simulator = self.axes.shape[1], self.simulator
        if size == 1:
            return np.linspace(-1, 1, _LINE_POINTS)[:, None]
        slopes = simulator.loading[:, simulator.local.suspect] @ self.axes
        slopes = slopes[slopes.any(axis=1)]
        slopes = _unit(self.rng.permutation(slopes)[: self._children])
        no_bias = _into_ball(-np.linalg.lstsq(self.axes, self.centre, rcond=None)[0][None])
        random = _unit(self.rng.normal(size=(6 * self._children, size)))
        random[::4] *= self.rng.random((len(random[::4]), 1)) ** 0.5
        aimed = np.vstack([slopes, -slopes])
        return np.vstack([np.zeros(size), no_bias, aimed, aimed[::2] / 2, random])

    def _steps(self, points: Matrix, batches: list[slice]) -> Iterator[None]:
        values = np.empty((2, len(points)))
        for batch in batches:
            values[:, batch] = self.simulator.quantiles(self._taus(points[batch]))
            yield
        for sign, own in zip((-1, 1), values, strict=True):
            strategies = started = _leaders(points, own, self._stages[0].strategies)
            for stage in self._stages:
                strategies = sorted(strategies, key=lambda s: -s.best)[: stage.strategies]
                for length in np.geomspace(stage.first, stage.last, stage.generations):
                    for strategy in strategies:
                        self._advance(strategy, sign, length, stage.depth)
                    yield
            ends = self._taus(np.array([strategy.best_point for strategy in started]))
            self._found.append(float(self.simulator.quantiles(ends)[(sign + 1) // 2].max()))

    def _advance(self, strategy: _Strategy, sign: int, length: float, depth: int) -> None:
        """One step of the search. Averaging the best trial points smooths out simulation noise."""
        size = self.axes.shape[1]
        moves = self.rng.normal(size=(self._children // 2, size)) * length / np.sqrt(size)
        children = _into_ball(strategy.centre + np.vstack([moves, -moves]))
        values = self.simulator.one_tail(self._taus(children), sign, depth)
        order = np.argsort(-values)[: self._children // 4]
        if values[order[0]] > strategy.best:
            strategy.best, strategy.best_point = float(values[order[0]]), children[order[0]]
        if length < 0.08:
            strategy.centre = strategy.best_point
            return
        parents = children[order]
        mean = parents.mean(axis=0)
        # The mean of points on the boundary falls inside it: restore their distance.
        strategy.centre = _unit(mean[None])[0] * np.linalg.norm(parents, axis=1).mean()


def _leaders(points: Matrix, values: Vector, count: int) -> list[_Strategy]:
    """Start up to `count` local searches, at the best points that lie well apart."""
    chosen: list[_Strategy] = []
    for j in np.argsort(-values):
        if all(np.linalg.norm(points[j] - other.centre) > 0.7 for other in chosen):
            chosen.append(_Strategy(points[j], points[j], float(values[j])))
        if len(chosen) == count:
            break
    return chosen


def _unit(rows: Matrix) -> Matrix:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300)


def _into_ball(rows: Matrix) -> Matrix:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1)


#: Beyond this many dimensions, a section with `_LEADING` of them is searched as well.
_MANY, _LEADING = 10, 6


def search_subspaces(simulator: Simulator, centre: Vector, axes: Matrix) -> list[Matrix]:
    """The axes of the ellipsoids to search, within the region centre + axes·s, ‖s‖ ≤ 1.

    The first holds every extreme. A random step in q dimensions moves any one bias by 1/√q of its
    length, so with many suspect moments a search of the whole region would miss the extremes.
    """
    suspect = simulator.local.suspect
    biases = simulator.loading[:, suspect] @ axes
    # Λ sees τ through these rows alone, and a ball projects onto a ball: nothing is lost.
    seen = _principal(_unit(np.vstack([biases, simulator.form.features[:, suspect] @ axes])))
    found = [axes if len(seen) == axes.shape[1] else axes @ seen.T]
    if len(seen) > _MANY:
        # Most rules accept a bias where τ is otherwise small.
        to_zero = np.linalg.lstsq(axes, centre, rcond=None)[0]
        leading = np.vstack([_principal(biases)[:_LEADING], to_zero])
        found.append(axes @ _principal(_unit(leading)).T)
    return found


def _principal(rows: Matrix) -> Matrix:
    """An orthonormal basis of `rows`, longest direction first; never empty."""
    squares, directions = np.linalg.eigh(rows.T @ rows)
    return directions.T[::-1][: max(int((squares > 1e-13 * squares[-1]).sum()), 1)]
