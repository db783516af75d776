"""Roots of many increasing functions at once."""

from collections.abc import Callable

import numpy as np

from gmmselect.arrays import Vector


def bisect(function: Callable[[Vector], Vector], low: Vector, high: Vector, steps: int) -> Vector:
    """Where each element of an increasing `function` is zero, between `low` and `high`."""
    for _ in range(steps):
        middle = (low + high) / 2
        above = function(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2
