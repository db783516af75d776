"""Summaries of simulated errors, each with its Monte Carlo standard error."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gmmselect.arrays import Vector


class Statistic(NamedTuple):
    """One row of a study."""

    statistic: str
    value: float
    mc_error: float
    reps: int


def mean_of(name: str, values: Vector) -> Statistic:
    """A mean or a frequency."""
    error = values.std() / np.sqrt(len(values)) if np.isfinite(values).all() else np.inf
    return Statistic(name, float(values.mean()), float(error), len(values))


def quantile_of(name: str, values: Vector, level: float) -> Statistic:
    """A quantile. Its error is read from the order statistics two binomial errors to each side."""
    reach = 2 * np.sqrt(level * (1 - level) / len(values))
    low, value, high = np.quantile(values, np.clip([level - reach, level, level + reach], 0, 1))
    return Statistic(name, float(value), float(high - low) / 4, len(values))


def error_statistics(errors: Vector) -> Iterator[Statistic]:
    """Location and spread. The medians also serve estimators that have no moments."""
    yield mean_of("bias", errors)
    square = mean_of("rmse", errors**2)
    root = float(np.sqrt(square.value))
    yield square._replace(value=root, mc_error=square.mc_error / (2 * root) if root else 0.0)
    yield quantile_of("median_bias", errors, 0.5)
    yield quantile_of("median_abs_error", np.abs(errors), 0.5)
    low, high = quantile_of("", errors, 0.1), quantile_of("", errors, 0.9)
    # The two deciles have a correlation of 1/9, whatever the distribution.
    variance = low.mc_error**2 + high.mc_error**2 - 2 / 9 * low.mc_error * high.mc_error
    yield Statistic("decile_range", high.value - low.value, float(np.sqrt(variance)), len(errors))
