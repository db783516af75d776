"""Put times on a regular grid, so that a gap in the data counts as lags.

One period is the usual gap between a unit's own rows, and every such gap must be a whole number of
periods.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Vector
from gmmselect.data.values import KEEP_CODES, as_labels, as_numbers, compact, kind_of
from gmmselect.errors import DataError, counted

#: The share of a period by which a rounded time, such as 1990.08, may miss the grid.
_SLACK = 0.15
#: The same for dates, which holidays move by up to three days in a week.
_DATE_SLACK = 0.45
#: Whole numbers with a shorter usual gap count periods exactly. Longer ones may be months in days.
_SHORTEST_MONTH = 25
_DAYS_IN_MONTH = 365.25 / 12
_SECONDS_IN_DAY = 86_400
_LARGER = {
    "month": (("year", 12), ("quarter", 3)),
    "quarter": (("year", 4),),
    "day": (("week", 7),),
    "second": (("hour", 3600), ("minute", 60)),
}


@dataclass(frozen=True)
class Period:
    """The length of one lag: so many months, days and so on, or with no `unit` a plain number."""

    length: float
    unit: str = ""

    def __str__(self) -> str:
        if not self.unit:
            return f"a step of {self.length:.4g}"
        for unit, size in (*_LARGER.get(self.unit, ()), (self.unit, 1)):
            if self.length % size == 0:
                return counted(int(self.length // size), unit)
        return f"{self.length:.4g} {self.unit}s"

    def note(self, time: str) -> str:
        """What a summary says of it."""
        return f"One period of {time} is {self}."


@dataclass(frozen=True, eq=False)
class Calendar:
    """Times on a grid that starts at 0."""

    #: Each row's position; −1 where its time is missing.
    positions: Integers
    #: The commonest time of each period that occurs, indexed by its position.
    times: pd.Series
    #: None if there is only one time.
    period: Period | None


@dataclass(frozen=True, eq=False)
class _Scale:
    """Distinct times as numbers in which one `period` has the length `step`."""

    ticks: Vector
    step: float
    period: Period
    #: The share of a period by which a gap may miss a whole number of them.
    slack: float = 0.0
    #: The year, month or week of each time, where those are the periods.
    named: Integers | None = None


@dataclass(frozen=True, eq=False)
class _Neighbours:
    """The pairs of times that follow each other in some unit, and in how many units they do."""

    earlier: Integers
    later: Integers
    counts: Integers

    def gaps(self, ticks: np.ndarray) -> np.ndarray:
        return ticks[self.later] - ticks[self.earlier]

    def usual_gap(self, ticks: Vector, exact: bool = False) -> float:
        """The shortest gap that is at least half as common as the commonest.

        Unless `exact`, gaps of nearly one length count together, and their mean is returned.
        """
        gaps = self.gaps(ticks)
        order = np.argsort(gaps)
        gaps, counts = gaps[order], self.counts[order]
        ends = np.searchsorted(gaps, gaps * (1 if exact else 1 + 2 * _SLACK), side="right")
        total = np.append(0, counts.cumsum())
        alike = total[ends] - total[:-1]
        first = int(np.argmax(2 * alike >= alike.max()))
        # The shortest of a cluster of gaps may be an outlier, so move to where they are densest.
        first += int(alike[first : ends[first]].argmax())
        return float(np.average(gaps[first : ends[first]], weights=counts[first : ends[first]]))


def read_calendar(
    values: pd.Series, name: str, units: Integers | None = None, period: Period | None = None
) -> Calendar:
    """The calendar of some rows' times. Without `units`, the distinct times are one series.

    A given `period` is used in place of the usual gap.
    """
    codes, levels = as_labels(values, name)
    codes, used = compact(codes, len(levels))
    times = pd.Series(levels[used])
    positions: Integers = np.zeros(len(times), dtype=np.int64)
    if len(times) > 1:
        read, unit = _read_times(times, name)
        ranks = np.asarray(read.argsort()).argsort()
        if not read.is_unique:
            raise DataError(
                f"{name} has repeated values, spelled in different ways. Use one format."
            )
        pairs = _neighbours(codes, ranks, units, by_unit_alone=period is not None)
        if isinstance(read, pd.DatetimeIndex):
            scale = _date_scale(read, pairs, period)
        else:
            scale = _number_scale(read.to_numpy(), unit, pairs, period)
        positions, period = _place(scale, pairs, times, name), scale.period
    commonest = np.argsort(-np.bincount(codes[codes >= 0], minlength=len(times)), kind="stable")
    _, first = np.unique(positions[commonest], return_index=True)
    labels = times.iloc[commonest[first]].set_axis(positions[commonest[first]].tolist())
    return Calendar(np.append(positions, -1)[codes], labels, period)


def holds_distinct_dates(index: pd.Index | None) -> bool:
    """Whether an index can stand for `time`: dates or periods, none missing and none twice."""
    if index is None or index.inferred_type not in ("datetime64", "datetime", "date", "period"):
        return False
    return index.is_unique and not index.hasnans


def _neighbours(
    codes: Integers, ranks: Integers, units: Integers | None, by_unit_alone: bool
) -> _Neighbours:
    order, width = ranks.argsort(), len(ranks)
    if units is not None:
        placed = (codes >= 0) & (units >= 0)
        cells = np.sort(units[placed].astype(np.int64) * width + ranks[codes[placed]])
        unit, rank = np.divmod(cells, width)
        follows = (unit[1:] == unit[:-1]) & (rank[1:] != rank[:-1])
        if follows.any() or by_unit_alone:
            pairs, counts = np.unique((rank[:-1] * width + rank[1:])[follows], return_counts=True)
            return _Neighbours(order[pairs // width], order[pairs % width], counts)
    return _Neighbours(order[:-1], order[1:], np.ones(width - 1, dtype=np.int64))


def _place(scale: _Scale, pairs: _Neighbours, times: pd.Series, name: str) -> Integers:
    """Each time's period, such that a unit's rows are as many periods apart as their gap says."""
    steps = pairs.gaps(scale.ticks) / scale.step
    whole = np.round(steps)
    wrong = (np.abs(steps - whole) > scale.slack + 1e-9) | (whole < 1)
    if not wrong.any():
        for grid in _grids(scale):
            if not (wrong := pairs.gaps(grid) != whole).any():
                return (grid - grid.min()).astype(np.int64)
    j = int(wrong.argmax())
    start, end = (
        str(times[k]).removesuffix(" 00:00:00") for k in (pairs.earlier[j], pairs.later[j])
    )
    raise DataError(
        f"{name} does not lie on a regular grid: one period is {scale.period}, but the gap from "
        f"{start} to {end} is {steps[j]:.3g} periods, so it is not clear what one lag is. Number "
        "the periods or waves 1, 2, 3, ..., as a column's .rank(method='dense') does, and pass "
        "that as the time."
    )


def _grids(scale: _Scale) -> Iterator[np.ndarray]:
    """Each time's period by three rules, in order of preference: calendar, even cuts, gaps."""
    if scale.named is not None:
        yield scale.named
    elapsed = (scale.ticks - scale.ticks.min()) / scale.step
    # Cut where no time lies near, as between years that end on the Saturday nearest 31 December.
    phases = np.sort(elapsed % 1)
    room = np.diff(phases, append=phases[0] + 1)
    yield np.floor(elapsed - phases[room.argmax()] - room.max() / 2)
    # A length that is only roughly known drifts over a long series, so count gap by gap.
    order = np.argsort(elapsed)
    yield np.append(0, np.round(np.diff(elapsed[order])).cumsum())[order.argsort()]


def _number_scale(
    numbers: np.ndarray, unit: str, pairs: _Neighbours, period: Period | None
) -> _Scale:
    ticks, are_whole = (numbers - numbers.min()).astype(float), _are_whole(numbers)
    if period is not None:
        step = period.length
    elif not are_whole:
        step = pairs.usual_gap(ticks)
        # Rounded years give the length of a month or week too roughly to count a long gap.
        lengths = [exact for exact in (1 / 4, 1 / 12, 1 / 52) if abs(step / exact - 1) < _SLACK]
        gaps = pairs.gaps(ticks)
        step = min([*lengths, step], key=lambda k: np.abs(gaps / k - np.round(gaps / k)).max())
    else:
        step = pairs.usual_gap(ticks, exact=True)
        if step >= _SHORTEST_MONTH and (pairs.gaps(ticks) % step).any():
            step = pairs.usual_gap(ticks)
    if are_whole and step < _SHORTEST_MONTH:
        return _Scale(ticks, step, Period(step, unit), named=numbers // step)
    return _Scale(ticks, step, Period(step, unit), _SLACK)


def _date_scale(dates: pd.DatetimeIndex, pairs: _Neighbours, period: Period | None) -> _Scale:
    # The local calendar keeps days whole across a change to summer time.
    local = dates.tz_localize(None).to_numpy().astype("datetime64[D]")
    days, seconds = local.astype(float), (dates - dates.min()).total_seconds().to_numpy()
    period = period or _usual_period(local, seconds, pairs)
    length = period.length
    if period.unit == "second":
        return _Scale(seconds, length, period, 2 * _SLACK)
    if period.unit == "business day":
        # A weekend falls between two business days, and so off the grid.
        count = np.busday_count(local.min(), local) - 0.5 * ~np.is_busday(local)
        return _Scale(count, length, period)
    if period.unit == "month":
        months = local.astype("datetime64[M]").astype(np.int64) // int(length)
        slack = _DATE_SLACK * min(1, 12 / length)
        return _Scale(days, length * _DAYS_IN_MONTH, period, slack, months)
    if length == 7:
        # Day 0 is a Thursday, so these weeks start on Mondays.
        return _Scale(days, length, period, _DATE_SLACK, (days.astype(np.int64) + 3) // 7)
    return _Scale(days, length, period, 2 * _SLACK if length > 7 else 0)


def _usual_period(local: np.ndarray, seconds: Vector, pairs: _Neighbours) -> Period:
    days = local.astype(float)
    gaps, beat = pairs.gaps(days), pairs.usual_gap(seconds, exact=True)
    keeps_beat = 2 * pairs.counts[pairs.gaps(seconds) == beat].sum() > pairs.counts.sum()
    if keeps_beat and beat % _SECONDS_IN_DAY and beat < 7 * _SECONDS_IN_DAY:
        return Period(beat, "second")
    if not gaps.all():
        usual = pairs.usual_gap(seconds)
        if usual < (1 - _SLACK) * _SECONDS_IN_DAY:
            return Period(float(round(usual)) if usual > 30 else usual, "second")
        return Period(round(usual / _SECONDS_IN_DAY), "day")
    usual, rough = pairs.usual_gap(days, exact=True), pairs.usual_gap(days)
    is_even, months = not (gaps % usual).any(), round(rough / _DAYS_IN_MONTH)
    if months and abs(rough / (months * _DAYS_IN_MONTH) - 1) < _SLACK:
        in_months = pairs.gaps(local.astype("datetime64[M]").astype(float))
        drifts = (in_months != months * np.round(gaps / rough)).any()
        if not (is_even and (drifts or usual == 28)):
            # Dates that wander by some months from year to year are still yearly.
            wanders = months >= 10 and (in_months % months).any()
            return Period(12 * round(months / 12) if wanders else months, "month")
    if usual < 6 and not (is_even and usual > 1) and np.is_busday(local).all():
        return Period(1, "business day")
    return Period(usual if is_even or usual <= 7 else rough, "day")


def _read_times(times: pd.Series, name: str) -> tuple[pd.Index, str]:
    """Distinct times as dates, or as numbers with the name of what they count."""
    if isinstance(times.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(times).to_timestamp(), ""
    if times.dtype.kind == "m":
        return pd.Index(pd.TimedeltaIndex(times).total_seconds()), "second"
    if kind_of(times) == "number":
        numbers = as_numbers(times, name)
        if not np.isfinite(numbers).all():
            raise DataError(f"{name} has infinite values. Correct or drop those rows.")
        return _read_numbers(numbers, name)
    if 0 < sum(isinstance(time, Real) for time in times) < len(times):
        label = next(time for time in times if not isinstance(time, Real))
        raise DataError(f"{name} mixes numbers with values such as {label!r}. {KEEP_CODES}")
    try:
        if kind_of(times) == "text" and times.str.fullmatch(r"\d{4}-?[Qq][1-4]").all():
            return pd.Index([4 * int(text[:4]) + int(text[-1]) - 1 for text in times]), "quarter"
        return pd.DatetimeIndex(pd.to_datetime(times, format="ISO8601")), ""
    except (ValueError, TypeError, AttributeError):
        raise DataError(
            f"{name} holds values, such as {times[0]!r}, that are neither numbers nor ISO dates. "
            "Convert it with pd.to_datetime and its format=, or number the periods."
        ) from None


def _read_numbers(numbers: Vector, name: str) -> tuple[pd.Index, str]:
    """Numbers count periods, unless all spell a date as 19904, 199012 or 19901231 do."""
    if _are_whole(numbers):
        whole = numbers.astype(np.int64)
        for base, per_year, unit in ((10, 4, "quarter"), (100, 12, "month")):
            if _are_codes(whole, base, per_year):
                return pd.Index(whole // base * per_year + whole % base - 1), unit
        if ((whole >= 17000101) & (whole <= 22001231)).all():
            dates = pd.to_datetime(pd.Index(whole.astype(str)), format="%Y%m%d", errors="coerce")
            if not dates.hasnans:
                return dates, ""
    # 1980.4, 1980.12 and 198052 are followed by a leap that is no gap in time.
    for scaled, base, per_year in (
        (10 * numbers, 10, 4),
        (100 * numbers, 100, 53),
        (numbers, 100, 53),
    ):
        codes = np.round(scaled).astype(float)
        fits = np.abs(scaled - codes).max() < 1e-6 and _are_codes(codes, base, per_year)
        if fits and np.ptp(codes // base) and len(np.unique(codes % base)) > 2:
            raise DataError(
                f"{name} holds codes for a year and a part of it, such as {numbers[0]:.10g}, "
                "which leap at each new year. Pass dates, or number the periods 1, 2, 3, ..., "
                "as a column's .rank(method='dense') does."
            )
    return pd.Index(whole if _are_whole(numbers) else numbers), ""


def _are_codes(numbers: np.ndarray, base: int, per_year: int) -> bool:
    year, part = np.divmod(numbers, base)
    return bool(((year >= 1500) & (year <= 2500) & (part >= 1) & (part <= per_year)).all())


def _are_whole(numbers: Vector) -> bool:
    return bool((numbers == np.round(numbers)).all())
