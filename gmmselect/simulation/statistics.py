"""Summaries of simulated errors, each with its Monte Carlo standard error."""

from collections.abc import Callable, Iterator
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


def range_of(name: str, values: Vector, tail: float) -> Statistic:
    """The distance between the quantiles that leave `tail` at each end."""
    low, high = quantile_of("", values, tail), quantile_of("", values, 1 - tail)
    # The two quantiles have this correlation, whatever the distribution.
    correlation = tail / (1 - tail)
    variance = low.mc_error**2 + high.mc_error**2 - 2 * correlation * low.mc_error * high.mc_error
    return Statistic(name, high.value - low.value, float(np.sqrt(variance)), len(values))


def mad(errors: Vector) -> Statistic:
    """The median absolute deviation from the median, as in Lee and Shin (2021). It is not scaled.

    Its error allows for that of the median, which matters when the distribution is skewed.
    """
    centre = np.median(errors)
    distances = np.abs(errors - centre)
    found = quantile_of("mad", distances, 0.5)
    width = found.value * len(errors) ** -0.2
    below, middle, above = (
        np.mean(np.abs(errors - centre - side * found.value) <= width) for side in (-1, 0, 1)
    )
    if not middle or not above + below:
        return found
    influence = (distances > found.value) - (above - below) / middle * (errors > centre)
    return found._replace(mc_error=found.mc_error * 2 * float(influence.std()))


def trimmed_mse(errors: Vector, trim: float = 0.01) -> Statistic:
    """The MSE without the share `trim` of largest errors (DiTraglia 2016, Appendix D)."""
    squares = np.sort(errors**2)
    kept = squares[: len(squares) - int(trim * len(squares) + 1e-9)]
    # A trimmed mean varies as the mean of the winsorised values does, over the share kept.
    error = np.minimum(squares, kept[-1]).std() * np.sqrt(len(squares)) / len(kept)
    return Statistic("trimmed_mse", float(kept.mean()), float(error), len(errors))


def error_statistics(errors: Vector) -> Iterator[Statistic]:
    """Location and spread. The medians also serve estimators that have no moments."""
    yield mean_of("bias", errors)
    square = mean_of("rmse", errors**2)
    root = float(np.sqrt(square.value))
    yield square._replace(value=root, mc_error=square.mc_error / (2 * root) if root else 0.0)
    yield quantile_of("median_bias", errors, 0.5)
    yield quantile_of("median_abs_error", np.abs(errors), 0.5)
    yield range_of("decile_range", errors, 0.1)


def optional_statistics(trim: float = 0.01) -> dict[str, Callable[[Vector], Statistic]]:
    """The statistics that a study adds on request, by name."""
    return {
        "mse": lambda errors: mean_of("mse", errors**2),
        "trimmed_mse": lambda errors: trimmed_mse(errors, trim),
        "mad": mad,
        "iqr": lambda errors: range_of("iqr", errors, 0.25),
    }
