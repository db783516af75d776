"""The options of HAC, panel HAC and Driscoll-Kraay covariances, matched to the rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arguments import flag, whole_number
from gmmselect.arrays import Integers, Mask
from gmmselect.data.calendars import holds_distinct_dates, read_calendar
from gmmselect.data.groups import Factor, described, read_column
from gmmselect.data.timeline import INDEX, Timeline, number_within
from gmmselect.design.sample import Sample
from gmmselect.errors import DataError, GmmSelectError, OrderWarning, one_of, warn
from gmmselect.moments.covariance.kinds import KERNELS, Covariance, default_maxlags, recoded

_PANEL_KINDS = (
    "cov_type='hac-panel' for Newey-West errors within units, or 'hac-groupsum' for "
    "Driscoll-Kraay errors; both need the time, and the first the unit too"
)
#: The small-sample factors that statsmodels applies by default.
_CORRECTIONS: dict[str, str | bool] = {"HAC": False, "hac-panel": "hac", "hac-groupsum": "cluster"}


@dataclass(frozen=True, eq=False)
class _Places:
    """Each row's period, or None for row order, and its unit. Both are −1 where missing."""

    periods: Integers | None
    period_note: str | None = None
    units: Factor | None = None


def read_long_run(kind: str, options: Mapping[str, Any], sample: Sample) -> tuple[Covariance, Mask]:
    """The covariance on all rows, and which rows lack a unit or a time."""
    kernel = options.get("kernel", "bartlett")
    kernel = one_of("kernel", "quadratic-spectral" if kernel in ("qs", "QS") else kernel, KERNELS)
    correction = _correction(kind, options.get("use_correction", _CORRECTIONS[kind]))
    places = _PLACES[kind](options, sample)
    periods, units, nobs = places.periods, places.units, len(sample.rows)
    missing = np.zeros(nobs, dtype=bool) if periods is None else periods < 0
    if units is not None:
        missing |= units.codes < 0
    seen = np.arange(nobs) if periods is None else pd.unique(periods[~missing])
    maxlags = whole_number("maxlags", options.get("maxlags", default_maxlags(len(seen))), 0)
    span = int(np.ptp(seen)) + 1 if len(seen) else 0
    # The scores of one unit among several do not sum to zero, so any number of lags will do.
    if maxlags >= span > 1 and (units is None or units.n_levels < 2):
        raise GmmSelectError(
            f"maxlags={maxlags} reaches across all {span:,} periods, where the variance "
            f"collapses to zero. Use far fewer lags, such as {default_maxlags(len(seen))}."
        )
    covariance = Covariance(
        kind,
        nobs,
        use_correction=bool(correction),
        kernel=kernel,
        maxlags=maxlags,
        periods=periods,
        units=units,
        period_note=places.period_note,
        corrects_as_clusters=correction == "cluster",
    )
    if maxlags and not missing.any():
        _warn_of_idle_lags(covariance)
    return covariance, missing


def _correction(kind: str, given: Any) -> str | bool:
    if kind != "HAC" and isinstance(given, str):
        return one_of("use_correction", given, ("hac", "cluster"))
    return flag("use_correction", given) and (_CORRECTIONS[kind] or "hac")


def _one_series(options: Mapping[str, Any], sample: Sample) -> _Places:
    if sample.timeline is not None and sample.timeline.unit is not None:
        raise GmmSelectError(
            f"cov_type='HAC' reads the rows as one series, but the model has a series for each "
            f"{sample.timeline.unit}. Use {_PANEL_KINDS}."
        )
    time = _time(options, sample)
    if time is None:
        return _without_time(sample)
    periods, note = sample.periods(time)
    if repeat := _repeat(time, sample, periods, np.zeros_like(periods)):
        raise DataError(
            f"{repeat}. HAC needs one row for each period. For a panel, cluster by unit; or use "
            f"{_PANEL_KINDS}."
        )
    return _Places(periods, note)


def _summed_by_period(options: Mapping[str, Any], sample: Sample) -> _Places:
    time = _time(options, sample)
    if time is None:
        raise GmmSelectError(
            "Driscoll-Kraay errors ('hac-groupsum') need each row's period: pass time= to "
            "from_formula, or cov_kwds={'time': ...}."
        )
    return _Places(*sample.periods(time))


def _within_units(options: Mapping[str, Any], sample: Sample) -> _Places:
    time, timeline = _time(options, sample), sample.timeline
    if "groups" in options:
        units, *others = sample.groupings(options["groups"])
        if others:
            raise GmmSelectError(
                "cov_type='hac-panel' takes one column of groups. For combinations, write 'a:b'."
            )
    elif timeline is not None and timeline.unit is not None:
        units = recoded(timeline.unit, timeline.units)
    elif sample.follows_rows and time is not None and (found := _restarts(sample.periods(time)[0])):
        units = found
    else:
        raise GmmSelectError(
            "cov_type='hac-panel' needs each row's unit: pass unit= with the data, or "
            "cov_kwds={'groups': ...}. For one series, use cov_type='HAC'."
        )
    if time is None:
        if not sample.follows_rows:
            raise _needs_time("hac-panel", "data.groupby(unit).cumcount()")
        return _Places(_rows_within(sample, units.codes), units=units)
    periods, note = sample.periods(time, units.codes)
    if repeat := _repeat(time, sample, periods, units.codes):
        raise DataError(
            f"Within one {units.name}, {repeat}. cov_type='hac-panel' needs one row for each unit "
            "and period. Name a finer unit, or use cov_type='cluster'."
        )
    return _Places(periods, note, units)


_PLACES: dict[str, Callable[[Mapping[str, Any], Sample], _Places]] = {
    "HAC": _one_series,
    "hac-panel": _within_units,
    "hac-groupsum": _summed_by_period,
}


def _time(options: Mapping[str, Any], sample: Sample) -> Any:
    return options.get("time", sample.timeline and sample.timeline.time)


def _restarts(periods: Integers) -> Factor | None:
    """Units as statsmodels finds them, where time runs back; only if each starts at the start."""
    starts = np.append(True, np.diff(periods) <= 0)
    if periods.min() < 0 or periods[starts].any() or not 1 < starts.sum() <= len(periods) / 2:
        return None
    sizes = np.diff(np.append(np.flatnonzero(starts), len(periods)))
    return recoded("unit", starts.cumsum()) if sizes.min() > 1 else None


def _repeat(time: Any, sample: Sample, periods: Integers, units: Integers) -> str | None:
    """Names a time that occurs twice in a unit."""
    row = Timeline(units, periods).repeated_row()
    if row is None:
        return None
    if isinstance(time, str) and sample.timeline and sample.timeline.time == time:
        assert sample.timeline.times is not None
        when = sample.timeline.times.loc[sample.timeline.periods[row]]
        return f"time ({time}) has repeated values, such as {when}"
    column: pd.Series = read_column(time, sample, "time")
    return f"{described(column, 'time')} has repeated values, such as {column.iloc[row]}"


def _without_time(sample: Sample) -> _Places:
    """The periods of an index of dates; for arrays that are in order, their rows' places."""
    labels, positions, note = sample.rows.labels, sample.rows.positions, None
    in_order = sample.follows_rows and (labels is None or labels.is_monotonic_increasing)
    if holds_distinct_dates(labels) and not in_order:
        calendar = read_calendar(pd.Series(labels), f"time ({INDEX})")
        periods = calendar.positions if positions is None else calendar.positions[positions]
        note = calendar.period.note(INDEX) if calendar.period else None
    elif not sample.follows_rows:
        raise _needs_time("HAC", "np.arange(len(data))")
    elif positions is None:
        return _Places(None)
    else:
        # A dropped row is a period without data.
        periods = positions
    return _Places(None if (np.diff(periods) == 1).all() else periods - periods.min(), note)


def _rows_within(sample: Sample, units: Integers) -> Integers:
    """Periods that follow each unit's rows. Only in blocks is it known whose a dropped row was."""
    positions = sample.rows.positions
    if positions is None:
        return number_within(units)
    known = units[units >= 0]
    if np.count_nonzero(np.diff(known)) >= len(pd.unique(known)) > 0:
        raise DataError(
            "Rows were dropped, and the units' rows are interleaved, so their order does not give "
            "their periods. Pass cov_kwds={'time': ...} too."
        )
    return positions - pd.Series(positions).groupby(units).transform("min").to_numpy()


def _needs_time(kind: str, numbers: str) -> DataError:
    return DataError(
        f"cov_type={kind!r} needs each row's period: pass time= with the data, or "
        f"cov_kwds={{'time': ...}}. If the rows are consecutive periods, the time is {numbers}."
    )


def _warn_of_idle_lags(covariance: Covariance) -> None:
    steps = covariance.steps
    steps = steps[(steps > 0) & np.isfinite(steps)]
    if len(steps) and steps.min() > covariance.maxlags:
        warn(
            f"No two rows lie within maxlags={covariance.maxlags} periods of each other; the usual "
            f"gap is {np.median(steps):,.0f}. The errors then allow for next to no serial "
            "correlation. Raise maxlags, or give time in a coarser unit.",
            OrderWarning,
        )
