"""Targets that are nonlinear functions h(θ): their level sets, and the image of a set under h."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError, NotAvailableError
from gmmselect.inference.inversion import SearchLine
from gmmselect.inference.invertible import Intervals, merged
from gmmselect.lazy import cached_property

_MAX_STEPS = 60
#: A search comes back to its latest points, for the target's value and for its slopes.
_REMEMBERED = 64


class Unreachable(Exception):
    """No parameters were found that give the target this value."""


def target_function(target: Targets) -> Callable[[Vector], float]:
    """One target as a function of all the parameters, NaN outside its domain."""

    @lru_cache(maxsize=_REMEMBERED)
    def at(params: bytes) -> float:
        try:
            with np.errstate(all="ignore"):
                return target.value(0, np.frombuffer(params))
        except NotAvailableError:
            raise
        except (ValueError, ArithmeticError):
            return np.nan

    if target.is_linear:
        return partial(target.value, 0)
    return lambda params: at(np.asarray(params, dtype=float).tobytes())


def involved(target: Targets, params: Vector, errors: Vector) -> Mask:
    """The parameters on which one target depends, near an estimate with these standard errors."""
    if target.is_linear:
        return np.asarray(target.linear[0] != 0)
    function, value = target_function(target), target.values(params[None])[0, 0]
    steps = np.diag(errors + 1e-3 * np.abs(params))
    moves = np.array(
        [[function(params + t * step) != value for t in (-5, 0.5, 5)] for step in steps]
    )
    if not moves.any():
        raise GmmSelectError(
            f"The target {target.names[0]} does not change with the parameters. Use a smooth "
            "function of them."
        )
    return np.asarray(moves.any(axis=1))


def as_ratio(target: Targets, params: Vector, involved: Mask, errors: Vector) -> Matrix | None:
    """The rows a and b with which the target is a·x/b·x, near `params` and far from them; or None.

    x is the `involved` parameters, which have these standard `errors`, and then 1.
    """
    function, centre = target_function(target), params[involved]
    rng, size = np.random.default_rng(0), len(centre) + 1
    steps = rng.standard_normal((12 * size, size - 1)) * np.geomspace(1, 1e3, 12 * size)[:, None]
    points = np.tile(params, (len(steps), 1))
    points[:, involved] = centre + steps * errors
    values = np.array([function(own) for own in points])
    unit = np.median(np.abs(values))
    if not (np.isfinite(values).all() and unit > 0):
        return None
    steps = np.column_stack([steps, np.ones(len(steps))])
    equations = np.hstack([steps, -steps * values[:, None] / unit])
    _, roots, vectors = np.linalg.svd(equations / np.linalg.norm(equations, axis=1, keepdims=True))
    if roots[-1] > 1e-11 or roots[-2] < 1e-6:
        return None
    to_steps = np.eye(size)
    to_steps[:-1] = np.column_stack([np.eye(size - 1), -centre]) / errors[:, None]
    return np.asarray(vectors[-1].reshape(2, size) @ to_steps * [[unit], [1]])


class LevelSets:
    """The sets {θ: h(θ) = value}. One parameter, the pivot, is solved for; the others are free."""

    def __init__(self, target: Targets, params: Vector, errors: Vector) -> None:
        self._function, self._errors = target_function(target), errors
        self._linear = target.linear[0] if target.is_linear else None
        self._involved = involved(target, params, errors)
        self.value = self._function(params)
        effects = np.abs(self.gradient(params) * errors)
        if self._linear is None:
            # A ratio is linear in its numerator, which can follow the denominator through zero.
            bends = [
                abs(self._function(params + step) + self._function(params - step) - 2 * self.value)
                for step in np.diag(errors)
            ]
            straight = (np.array(bends) < 1e-7 * effects) & (effects > 0)
            effects = effects * straight if straight.any() else effects
        self.pivot = int(np.argmax(effects))

    def _slope(self, params: Vector, j: int) -> float:
        if self._linear is not None:
            return float(self._linear[j])
        # Small beside the distance to zero too, where ratios and logarithms have their poles.
        size, error = abs(params[j]), self._errors[j]
        step = np.zeros(len(params))
        step[j] = max(1e-5 * min(size, error), 1e-7 * size, 1e-11 * error)
        return (self._function(params + step) - self._function(params - step)) / (2 * step[j])

    def gradient(self, params: Vector) -> Vector:
        return np.array([own and self._slope(params, j) for j, own in enumerate(self._involved)])

    def directions(self, params: Vector, free: Mask) -> Matrix:
        """Rows of moves in the `free` parameters: one that raises the target by one, and then, for
        each other parameter, a standard error of it that leaves the target alone."""
        gradient = self.gradient(params)
        if not (np.isfinite(gradient).all() and gradient[self.pivot]):
            raise Unreachable
        raising = np.eye(len(params))[self.pivot] / gradient[self.pivot]
        keeping = self._errors[:, None] * (np.eye(len(params)) - np.outer(gradient, raising))
        return np.vstack([raising, keeping[free & (raising == 0)]])[:, free]

    def onto(self, params: Vector, value: float) -> Vector:
        """`params`, with the pivot moved by Newton's method until the target is `value`."""
        params, pivot = params.copy(), self.pivot
        gap = self._function(params) - value
        for _ in range(_MAX_STEPS):
            slope = self._slope(params, pivot)
            if not (np.isfinite(gap) and np.isfinite(slope) and slope):
                break
            start, step = params[pivot], gap / slope
            if abs(step) <= 1e-11 * self._errors[pivot] + 1e-13 * abs(start):
                return params
            for _ in range(_MAX_STEPS):
                params[pivot] = start - step
                if abs(new_gap := self._function(params) - value) < abs(gap):
                    break
                step /= 2
            else:
                if abs(gap) > 1e-8 * abs(slope) * self._errors[pivot] + 1e-13 * abs(value):
                    break
                params[pivot] = start
                return params
            gap = new_gap
            # The slope just used serves to tell that nothing is left, if the step went as foreseen.
            if abs(gap) <= abs(slope) * min(1e-11 * self._errors[pivot], 1e-6 * abs(step)):
                return params
        raise Unreachable


_FAR = np.arange(9.0, 29)
_PLACES = np.concatenate([-_FAR[::-1], np.linspace(-8, 8, 321), _FAR])
#: An end of a branch: the parameter, and the function's value or limit there.
_End = tuple[float, float]


class MonotoneBranches:
    """The intervals on which a `function` of one parameter is continuous and monotone.

    The confidence set of such a target is the image of that parameter's set. This holds through
    poles and turning points, which a weakly identified parameter's set may cross. The function is
    NaN off its domain.
    """

    def __init__(self, function: Callable[[float], float], restricted: SearchLine) -> None:
        # The ends of the branches are asked for at every value that is tested.
        self._function, self._scale = cache(function), restricted.scale
        self._centre, self._limits = restricted.centre, restricted.limits
        self._grid = np.unique(restricted.values_at(_PLACES))
        self._values = np.array([self._function(x) for x in self._grid])
        self._branches = [
            branch for run in self._runs() for branch in pairwise(self._turning_points(*run))
        ]

    def image(self, pieces: Intervals) -> Intervals:
        """The values that the function takes on `pieces`."""
        found = []
        for (first, at_first), (last, at_last) in self._branches:
            for low, high in pieces:
                if low <= last and high >= first:
                    one = at_first if low <= first else self._function(low)
                    other = at_last if high >= last else self._function(high)
                    found.append((min(one, other), max(one, other)))
        # The two ends of the line may approach one limit from either side.
        return merged(found, 1e-9, self._rise)

    def preimage(self, value: float) -> Vector:
        """The values of the parameter at which the function is `value`."""
        roots = []
        for (first, _), (last, _) in self._branches:
            gaps = [self._function(end) - value for end in (first, last)]
            if min(gaps) <= 0 <= max(gaps):
                roots.append(self._root(value, first, last))
            elif min(map(abs, gaps)) < 1e-9 * (abs(value) + self._rise):
                roots.append(first if abs(gaps[0]) < abs(gaps[1]) else last)
        return np.array(roots)

    @cached_property
    def _rise(self) -> float:
        """A small change in the function, in its own units."""
        near = self._centre + self._scale * np.linspace(-1, 1, 7)
        steps = np.abs(np.diff([self._function(x) for x in near]))
        return float(min(steps[np.isfinite(steps)], default=0))

    def _root(self, value: float, first: float, last: float) -> float:
        def gap(x: float) -> float:
            return float(np.arcsinh(self._function(x) - value))

        # A branch may be 10¹² standard errors long, so start from the grid's points on each side.
        inside = (self._grid > first) & (self._grid < last) & ~np.isnan(self._values)
        points = np.concatenate([[first], self._grid[inside], [last]])
        signs = np.sign(np.concatenate([[gap(first)], self._values[inside] - value, [gap(last)]]))
        first, last = points[np.argmax(signs[1:] * signs[:-1] <= 0) :][:2]
        return float(brentq(gap, first, last, xtol=1e-14 * self._scale, maxiter=2000))

    def _runs(self) -> Iterator[tuple[list[_End], list[bool]]]:
        """Points of the graph between its breaks, and whether each run's two ends are open."""
        grid, values = self._grid, self._values
        rises = np.pad(_signs(values), 1, mode="edge")
        run, is_open = [(grid[0], values[0])], grid[0] > self._limits[0]
        for j in range(len(grid) - 1):
            straight = rises[j] == rises[j + 1] == rises[j + 2]
            sides = None if straight else self._break(grid[j], grid[j + 1])
            if sides is not None:
                if np.isfinite(sides[0][1]):
                    yield [*run, sides[0]], [is_open, True]
                run, is_open = [sides[1]], True
            run.append((grid[j + 1], values[j + 1]))
        if np.isfinite(values[-1]):
            yield run, [is_open, grid[-1] < self._limits[1]]

    def _break(self, low: float, high: float) -> tuple[_End, _End] | None:
        """The two sides of a jump, a pole or an edge of the domain, if one lies between these."""
        below, above = self._function(low), self._function(high)
        jump = abs(above - below)
        if (np.isnan(below) and np.isnan(above)) or jump <= 1e-11 * abs(above):
            return None
        while high - low > 1e-15 * (self._scale + abs(low) + abs(high)):
            middle = (low + high) / 2
            within = self._function(middle)
            if np.isnan(within) and np.isfinite([below, above]).all():
                # Exactly on a pole: step aside.
                within = self._function(middle := (low + 2 * high) / 3)
            if np.isnan(below) != np.isnan(within) or abs(within - below) > abs(above - within):
                high, above = middle, within
            else:
                low, below = middle, within
            if abs(above - below) < 1e-3 * jump:
                return None
        return (low, below), (high, above)

    def _turning_points(self, run: list[_End], open_ends: list[bool]) -> list[_End]:
        points, values = np.array(run).T
        signs = _signs(values)
        moving = np.flatnonzero(signs)
        ends = [run[0], run[-1]]
        for side, inward in enumerate((1, -1)):
            if open_ends[side]:
                ends[side] = (ends[side][0], self._limit(*ends[side], inward))
        turns = [
            self._extreme(points[before], points[after + 1], signs[before])
            for before, after in pairwise(moving)
            if signs[before] != signs[after]
        ]
        return [ends[0], *turns, ends[1]]

    def _extreme(self, low: float, high: float, sign: float) -> _End:
        found = minimize_scalar(
            lambda x: -sign * np.nan_to_num(self._function(low + x), nan=sign * np.inf),
            bounds=(0, high - low),
            options={"xatol": 1e-12 * (high - low)},
        )
        beside = max(abs(self._function(low)), abs(self._function(high)))
        is_pole = abs(found.fun) > 1e5 * beside
        return low + found.x, -sign * (-np.inf if is_pole else found.fun)

    def _limit(self, end: float, value: float, inward: int) -> float:
        """The function's limit at an open end: infinite, unless its steps toward it shrink."""
        offset = end - self._centre
        if abs(offset) > 1e11 * self._scale:
            path = self._centre + offset * np.array([1e-6, 1e-3, 1])
        else:
            path = end + inward * (self._scale + abs(end)) * np.array([1e-5, 1e-8, 1e-11])
        first, second = np.diff([self._function(x) for x in path])
        if abs(value) > 1e100:
            return float(np.sign(value) * np.inf)
        diverges = abs(second) > max(0.9 * abs(first), 1e-6 * abs(value))
        return float(np.sign(second) * np.inf) if diverges else value


def _signs(values: Vector) -> Vector:
    """Whether each step rises or falls: zero within rounding, and NaN off the domain."""
    steps = np.diff(values)
    return np.sign(steps) * (np.abs(steps) > 1e-11 * np.abs(values[1:]))
