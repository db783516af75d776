"""Linear constraints that a fit imposes, solved for some parameters in terms of the others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.design.targets import Targets, linear_name
from gmmselect.design.user_function import UserFunction
from gmmselect.errors import GmmSelectError, listed, warn
from gmmselect.formula.constraints import linear_constraint

#: A sum that is this small beside its terms is zero; the second allows for numerical derivatives.
_ROUNDING, _DIFFERENCING = 1e-12, 1e-8


@dataclass(frozen=True, eq=False)
class Constraints:
    """All parameters are `offset` + `spread` @ the `free` ones."""

    param_names: tuple[str, ...]
    #: Each one in words. None follows from the others.
    texts: tuple[str, ...]
    #: The positions of the parameters that are estimated.
    free: Integers
    offset: Vector
    spread: Matrix

    @property
    def free_names(self) -> tuple[str, ...]:
        return tuple(self.param_names[j] for j in self.free)

    def expand(self, free: Matrix) -> Matrix:
        """All parameters, for a vector of the free ones or for each row of them."""
        return self.offset + free @ self.spread.T

    def on_free(self, weights: Matrix) -> Matrix:
        """Rows of weights on all parameters, as weights on the free ones."""
        return _product(weights, self.spread)

    def fix(self, weights: Matrix) -> Mask:
        """Which rows of `weights` give a combination that has one value."""
        varies = _product(weights, self.spread, _DIFFERENCING).any(axis=1)
        return np.asarray(weights.any(axis=1) & ~varies)

    def require_open(self, weights: Matrix) -> None:
        """Refuse a joint hypothesis, if the constraints settle some combination of its rows."""
        if _rank(self.on_free(weights)) < _rank(weights):
            raise GmmSelectError(
                f"The constraints ({listed(self.texts)}) already settle part of this hypothesis. "
                "Leave that part out; or, to test a constraint, fit without it."
            )

    def substituted(self, targets: Targets) -> Targets:
        """The same targets, reading the free parameters alone. A constant needs a function."""
        linear, functions = np.zeros_like(targets.linear), list(targets.functions)
        linear[:, self.free] = self.on_free(targets.linear)
        for j in np.flatnonzero(_product(targets.linear, self.offset)):
            linear[j] = 0
            functions[j] = UserFunction("target function", partial(np.dot, targets.linear[j]))
        own = (f and replace(f, function=partial(self._call, f)) for f in functions)
        return replace(targets, linear=linear, functions=tuple(own))

    def _call(self, function: UserFunction, params: pd.Series) -> Any:
        free = params.to_numpy()
        if len(free) > len(self.free):
            free = free[self.free]
        return function(pd.Series(self.expand(free), self.param_names))

    def free_bounds(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """The bounds on the free parameters that keep every parameter within its own."""
        low, high = lower[self.free], upper[self.free]
        for j in np.flatnonzero(np.isfinite(lower) | np.isfinite(upper)):
            name, used = self.param_names[j], np.flatnonzero(self.spread[j])
            ends = np.array([lower[j], upper[j]]) - self.offset[j]
            if len(used) > 1:
                others = listed(self.free_names[i] for i in used)
                raise GmmSelectError(
                    f"The constraints make {name} a sum of {others}, and a bound on a sum cannot "
                    f"be imposed. Leave out the bounds of {name}."
                )
            has_room = ends[0] <= 0 <= ends[1]
            for i in used:
                least, most = np.sort(ends / self.spread[j, i])
                low[i], high[i] = max(low[i], least), min(high[i], most)
                has_room = low[i] < high[i]
            if not has_room:
                raise GmmSelectError(
                    f"The constraints leave {name} no room within its bounds, {lower[j]:g} to "
                    f"{upper[j]:g}. Widen the bounds, or change the constraints."
                )
        return low, high


def read_constraints(spec: Any, names: Sequence[str], bounded: Mask | None = None) -> Constraints:
    """Check and solve what the user passed. A `bounded` parameter stays free if it can."""
    try:
        matrix, values = linear_constraint(spec, names)
    except GmmSelectError as error:
        raise GmmSelectError(f"In constraints: {error}") from None
    size = len(names)
    texts: list[str] = []
    # Weights on the parameters and then on a constant. Each constraint clears one column.
    solution, is_free = np.eye(size + 1), np.ones(size, dtype=bool)
    for weights, value in zip(matrix, values, strict=True):
        text = f"{linear_name(weights, names)} = {value + 0:g}"
        row = _product(np.append(weights, -value), solution)
        if not row.any():
            warn(f"The constraint {text} follows from those before it, so it is not counted.")
            continue
        if not (sizes := np.abs(row[:size])).any():
            raise GmmSelectError(
                f"The constraint {text} contradicts those before it: {listed(texts)}. Remove one."
            )
        if bounded is not None and sizes[~bounded].any():
            sizes[bounded] = 0
        solved = size - 1 - int(sizes[::-1].argmax())
        step = np.eye(size + 1)
        step[solved] -= row / row[solved]
        solution, is_free[solved] = _product(solution, step), False
        texts.append(text)
    if not len(free := np.flatnonzero(is_free)):
        raise GmmSelectError(
            "The constraints fix every parameter, so nothing is left to estimate. To test those "
            "values, fit without constraints and pass them to robust_test()."
        )
    return Constraints(tuple(names), tuple(texts), free, solution[:size, -1], solution[:size, free])


def _rank(rows: Matrix) -> int:
    return int(np.linalg.matrix_rank(rows / np.abs(rows).max(axis=1, keepdims=True).clip(1e-300)))


def _product(left: Matrix, right: Matrix, tolerance: float = _ROUNDING) -> Matrix:
    """Their product, with exact zeros where its terms cancel."""
    product = left @ right
    return np.where(np.abs(product) <= tolerance * (np.abs(left) @ np.abs(right)), 0.0, product)
