"""The pieces of a sample: the parts that a covariance takes as independent, or nearly so."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.data.groups import Factor
from gmmselect.moments.covariance.kinds import Covariance, recoded

#: With fewer stretches, a t statistic has too few degrees of freedom to be of use.
_FEWEST_STRETCHES = 5
#: The reach of an autocorrelation of about 0.9, which is allowed for however short the series.
_USUAL_REACH = 20

#: Multiplies columns by a covariance of the rows' errors.
ErrorCovariance = Callable[[Matrix], Matrix]


def pieces_of(covariance: Covariance) -> tuple[Factor, ...]:
    """Each way of clustering, stretches of time, or areas. Independent rows have none."""
    if covariance.places:
        return (covariance.places.areas,)
    return (stretches(covariance),) if covariance.is_long_run else covariance.clusters


def in_clusters(covariance: Covariance) -> Covariance:
    """For what draws or splits groups of rows: Conley's kind as clusters by area."""
    if not covariance.places:
        return covariance
    return replace(covariance, kind="cluster", clusters=pieces_of(covariance), places=None)


def stretch_count(n_periods: int) -> int:
    """⌊0.4·T^⅔⌋ + 1, the count of Lazarus, Lewis, Stock and Watson (2018), and at least five."""
    return min(max(int(0.4 * n_periods ** (2 / 3)) + 1, _FEWEST_STRETCHES), n_periods)


def stretches(covariance: Covariance) -> Factor:
    """Runs of equally many observed periods. A gap in time only makes two runs less dependent.

    Driscoll-Kraay's hold every unit. Those of "hac-panel" lie within a unit, and are about as long
    as in one series of all the rows.
    """
    name, nobs = "consecutive periods", covariance.nobs
    if covariance.kind == "hac-groupsum":
        (periods,) = covariance.pools
        return recoded(name, periods.codes * stretch_count(periods.n_levels) // periods.n_levels)
    place: Integers = np.argsort(covariance.order)
    if covariance.units is None:
        return recoded(name, place * stretch_count(nobs) // nobs)
    unit = covariance.units.codes
    sizes = np.bincount(unit)
    starts, counts = sizes.cumsum() - sizes, -(-sizes * stretch_count(nobs) // nobs)
    return recoded(name, starts[unit] + (place - starts[unit]) * counts[unit] // sizes[unit])


def persistent_errors(covariance: Covariance, residuals: Vector) -> ErrorCovariance | None:
    """The most persistent errors that the residuals make plausible; None unless in time or space.

    In space, their correlation falls evenly to zero at the cut-off.

    In time, their first autocorrelation ρ is raised by its bias, (1 + 3ρ)/T, and by a standard
    error. The errors are then a moving average of 1.25(1 + ρ)/(1 − ρ) periods, which leaks across
    the seams of stretches as much as that autoregression does. Under Driscoll-Kraay they are a
    shock to all units, judged from the sums by period, beside independent errors of the same size.
    """
    if covariance.places:
        return replace(covariance, kernel="bartlett").smoothed
    if not covariance.is_long_run:
        return None
    is_pooled = covariance.kind == "hac-groupsum"
    if is_pooled:
        series = np.bincount(covariance.pools[0].codes, residuals)
        products = series[1:] * series[:-1]
    else:
        series = residuals[covariance.order]
        products = (series[1:] * series[:-1])[np.isfinite(covariance.steps)]
    if not (len(products) and series.any()):
        return None
    length = len(series) / (covariance.units.n_levels if covariance.units else 1)
    rho = float(np.clip(products.mean() / np.mean(series**2), 0, 1))
    rho += (1 + 3 * rho) / length + np.sqrt((1 - rho**2) / len(series))
    reach = min(1.25 * (1 + rho) / max(1 - rho, 1e-9), max(length / 8, _USUAL_REACH))
    bartlett = Covariance(
        covariance.kind,
        covariance.nobs,
        maxlags=round(reach) - 1,
        periods=covariance.periods,
        units=covariance.units,
    )
    return lambda columns: bartlett.smoothed(columns) + is_pooled * columns
