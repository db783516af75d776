"""Numerical derivatives that stay within bounds."""

from collections.abc import Callable

import numpy as np

from gmmselect.arrays import Vector


def central_differences(
    function: Callable[[Vector], np.ndarray],
    at: Vector,
    steps: Vector,
    bounds: tuple[Vector, Vector] | None = None,
) -> np.ndarray:
    """The derivative by each argument, along the first axis. It is one-sided on a bound."""
    rows = []
    for j, step in enumerate(np.diag(steps)):
        high, low = at + step, at - step
        if bounds is not None:
            high, low = np.minimum(high, bounds[1]), np.maximum(low, bounds[0])
        rows.append((function(high) - function(low)) / (high[j] - low[j]))
    return np.array(rows)
