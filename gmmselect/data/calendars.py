"""Put times on a regular grid, so that a gap in the data counts as lags."""

from numbers import Real

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Vector
from gmmselect.data.values import KEEP_CODES, as_labels, as_numbers, compact, kind_of
from gmmselect.errors import DataError, OrderWarning, warn

#: How far from a whole number of steps a rounded time, such as 1990.08, may lie.
_SLACK = 0.15


def grid_positions(values: pd.Series, name: str) -> Integers:
    """Positions that start at 0, in steps of the data's own frequency; −1 where missing.

    Times may repeat, as they do in a panel.
    """
    codes, times = distinct_times(values, name)
    return np.append(calendar_of(times, name), -1)[codes]


def distinct_times(values: pd.Series, name: str) -> tuple[Integers, pd.Index]:
    """Each row's code, −1 where missing, among the times that occur."""
    codes, levels = as_labels(values, name)
    codes, used = compact(codes, len(levels))
    return codes, levels[used]


def calendar_of(distinct: pd.Index, name: str) -> Integers:
    """The position of each of some distinct times."""
    times = pd.Series(distinct)
    if len(times) < 2:
        return np.zeros(len(times), dtype=np.int64)
    ticks = _ticks(times, name)
    if len(np.unique(ticks)) < len(ticks):
        raise DataError(f"{name} has repeated values, spelled in different ways. Use one format.")
    ticks = ticks - ticks.min()
    ticks = ticks // np.gcd.reduce(ticks)
    periods = _in_usual_gaps(ticks)
    if periods is not None:
        _warn_of_repeating_gaps(periods, name)
        return periods
    if kind_of(times) == "number" and _are_whole(as_numbers(times, name)):
        return ticks
    raise DataError(
        f"{name} does not lie on a regular grid, so it is not clear what one lag is. Number "
        "the periods with integers, or sort the rows and leave time out."
    )


def _are_whole(numbers: Vector) -> bool:
    return bool((numbers == np.round(numbers)).all())


def _warn_of_repeating_gaps(periods: Integers, name: str) -> None:
    """Warn if times look like year-and-period codes, such as 1980.12, which jump each new year."""
    gaps, span = np.diff(np.sort(periods)), int(periods.max()) + 1
    leaps = gaps[gaps >= 5]
    regular = len(leaps) > 1 and (np.abs(leaps - np.median(leaps)) <= 2).mean() > 0.7
    if regular and leaps.sum() > span / 3:
        warn(
            f"In {name}, {len(periods):,} rows span {span:,} periods, with {len(leaps):,} gaps of "
            f"about {np.median(leaps):.0f}, which count as lags. If it is a code such as 1980.12, "
            "or dates with day and month swapped, number the periods consecutively.",
            OrderWarning,
        )


def _in_usual_gaps(ticks: Integers) -> Integers | None:
    """Count time in typical gaps where its unit is much finer, as with months given in days."""
    order = np.argsort(ticks)
    gaps = np.diff(ticks[order])
    usual = np.quantile(gaps, 0.25, method="lower")
    if usual == 1:
        return ticks
    steps = gaps / gaps[np.abs(gaps / usual - 1) < 2 * _SLACK].mean()
    if _off_grid(steps) > 2 * _SLACK or steps.min() < 0.5:
        return None
    periods = np.empty(len(ticks), dtype=np.int64)
    periods[order] = np.append(0, np.round(steps).cumsum())
    return periods


def _ticks(times: pd.Series, name: str) -> Integers:
    """Distinct times as integers, in any unit in which the periods are evenly spaced."""
    if isinstance(times.dtype, pd.PeriodDtype):
        return np.array([period.ordinal for period in times])
    if times.dtype.kind == "m":
        return times.to_numpy().astype(np.int64)
    if kind_of(times) == "number":
        numbers = as_numbers(times, name)
        if not np.isfinite(numbers).all():
            raise DataError(f"{name} has infinite values. Correct or drop those rows.")
        if _are_whole(numbers):
            return _integer_ticks(numbers.astype(np.int64))
        return _fractional_ticks(numbers, name)
    if 0 < sum(isinstance(time, Real) for time in times) < len(times):
        label = next(time for time in times if not isinstance(time, Real))
        raise DataError(f"{name} mixes numbers with values such as {label!r}. {KEEP_CODES}")
    try:
        if kind_of(times) == "text" and times.str.fullmatch(r"\d{4}-?[Qq][1-4]").all():
            return np.array([4 * int(text[:4]) + int(text[-1]) for text in times])
        return _date_ticks(pd.DatetimeIndex(pd.to_datetime(times, format="ISO8601")))
    except (ValueError, TypeError, AttributeError):
        raise DataError(
            f"{name} holds values, such as {times[0]!r}, that are neither numbers nor ISO dates. "
            "Convert it with pd.to_datetime and its format=, or number the periods."
        ) from None


def _integer_ticks(numbers: Integers) -> Integers:
    """Integers count periods, unless all spell a date as 19904, 199012 or 19901231 do."""
    for base, per_year in ((10, 4), (100, 12)):
        year, part = np.divmod(numbers, base)
        if ((year >= 1500) & (year <= 2500) & (part >= 1) & (part <= per_year)).all():
            return year * per_year + part
    if ((numbers >= 17000101) & (numbers <= 22001231)).all():
        dates = pd.to_datetime(pd.Index(numbers.astype(str)), format="%Y%m%d", errors="coerce")
        if not dates.hasnans:
            return _date_ticks(dates)
    return numbers


def _fractional_ticks(numbers: Vector, name: str) -> Integers:
    order = np.argsort(numbers)
    gaps = np.diff(numbers[order])
    step = gaps[gaps < (1 + 2 * _SLACK) * gaps.min()].mean()
    # Rounded years give the length of a month or week too roughly to count a long gap.
    lengths = [
        step,
        *(exact for exact in (1 / 4, 1 / 12, 1 / 52) if abs(step / exact - 1) < _SLACK),
    ]
    steps = min((gaps / length for length in lengths), key=_off_grid)
    if _off_grid(steps) > _SLACK or steps.max() > 1e6:
        raise DataError(f"{name} does not lie on a regular grid. Number the periods with integers.")
    ticks = np.empty(len(numbers), dtype=np.int64)
    ticks[order] = np.append(0, np.round(steps).cumsum())
    return ticks


def _off_grid(steps: Vector) -> float:
    return float(np.abs(steps - np.round(steps)).max())


def _date_ticks(dates: pd.DatetimeIndex) -> Integers:
    # The local calendar keeps days whole across a change to summer time.
    calendar = dates.tz_localize(None).to_numpy().astype("datetime64[D]")
    days = calendar.astype(np.int64)
    gaps = np.diff(np.sort(days))
    shortest = gaps.min()
    if shortest == 0:
        return dates.astype("int64").to_numpy()
    if shortest % 7 == 0 and not (gaps % shortest).any():
        return days
    months = calendar.astype("datetime64[M]").astype(np.int64)
    if shortest >= 25 and len(np.unique(months)) == len(months):
        return months
    if np.gcd.reduce(gaps) > 1:
        return days
    # Day 0 is a Thursday, so these weeks start on Mondays.
    weeks = (days + 3) // 7
    if shortest < 10 and len(np.unique(weeks)) == len(weeks):
        return weeks
    if np.is_busday(calendar).all():
        return np.busday_count(calendar.min(), calendar)
    return days
