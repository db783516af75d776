"""The parameters at which a target takes a given value."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError, NotAvailableError

_MAX_STEPS = 60


class Unreachable(Exception):
    """No parameters were found that give the target this value."""


def target_function(target: Targets) -> Callable[[Vector], float]:
    """One target as a function of all the parameters, NaN outside its domain."""

    def function(params: Vector) -> float:
        try:
            with np.errstate(all="ignore"):
                return float(target.values(params[None])[0, 0])
        except NotAvailableError:
            raise
        except (ValueError, ArithmeticError):
            return np.nan

    return function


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


class LevelSets:
    """One parameter, the pivot, is solved for. The others are then free."""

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
        raise Unreachable
