"""The frequency of periods and dates, in words of our own: pandas renames its abbreviations."""

import re
from typing import Any, NamedTuple

from pandas import offsets
from pandas.tseries.frequencies import to_offset

from gmmselect.arrays import State


class _Step(NamedTuple):
    offset: Any
    #: The offset's keyword for the month (from 1), weekday (Monday is 0) or day that anchors it.
    anchor: str | None
    #: How pandas 2.1 to 3 abbreviate it, as formats 1 and 2 hold it.
    abbreviations: str


#: A period goes by its end: a year to June is "year end", anchored at 6.
_STEPS = {
    "year end": _Step(offsets.YearEnd, "month", "A Y YE"),
    "year start": _Step(offsets.YearBegin, "month", "AS YS"),
    "business year end": _Step(offsets.BYearEnd, "month", "BA BY BYE"),
    "business year start": _Step(offsets.BYearBegin, "month", "BAS BYS"),
    "quarter end": _Step(offsets.QuarterEnd, "startingMonth", "Q QE"),
    "quarter start": _Step(offsets.QuarterBegin, "startingMonth", "QS"),
    "business quarter end": _Step(offsets.BQuarterEnd, "startingMonth", "BQ BQE"),
    "business quarter start": _Step(offsets.BQuarterBegin, "startingMonth", "BQS"),
    "month end": _Step(offsets.MonthEnd, None, "M ME"),
    "month start": _Step(offsets.MonthBegin, None, "MS"),
    "business month end": _Step(offsets.BMonthEnd, None, "BM BME"),
    "business month start": _Step(offsets.BMonthBegin, None, "BMS"),
    "half month end": _Step(offsets.SemiMonthEnd, "day_of_month", "SM SME"),
    "half month start": _Step(offsets.SemiMonthBegin, "day_of_month", "SMS"),
    "week": _Step(offsets.Week, "weekday", "W"),
    "day": _Step(offsets.Day, None, "D"),
    "business day": _Step(offsets.BusinessDay, None, "B"),
    "hour": _Step(offsets.Hour, None, "H h"),
    "business hour": _Step(offsets.BusinessHour, None, "BH bh"),
    "minute": _Step(offsets.Minute, None, "T min"),
    "second": _Step(offsets.Second, None, "S s"),
    "millisecond": _Step(offsets.Milli, None, "L ms"),
    "microsecond": _Step(offsets.Micro, None, "U us"),
    "nanosecond": _Step(offsets.Nano, None, "N ns"),
}
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_ANCHORS = {name: number for number, name in [*enumerate(_MONTHS, 1), *enumerate(_WEEKDAYS)]}


def frequency_to_state(offset: Any) -> State | None:
    """None for no frequency, or for one of dates that has its own rules, such as holidays."""
    for name, step in _STEPS.items():
        if type(offset) is step.offset:
            anchor = step.anchor and getattr(offset, step.anchor)
            state = {"step": name, "count": offset.n, "anchor": anchor}
            return state if frequency_from_state(state) == offset else None
    return None


def frequency_from_state(state: State | str) -> Any:
    """The pandas offset of `frequency_to_state`, or of an abbreviation in format 1 or 2."""
    if isinstance(state, str):
        return _from_abbreviation(state)
    step = _STEPS[state["step"]]
    anchor = (
        {} if step.anchor is None or state["anchor"] is None else {step.anchor: state["anchor"]}
    )
    return step.offset(state["count"], **anchor)


def _from_abbreviation(text: str) -> Any:
    if parts := re.fullmatch(r"(-?\d+)?([A-Za-z]+)(?:-(\w+))?", text):
        count, letters, suffix = parts.groups()
        for name, step in _STEPS.items():
            if letters in step.abbreviations.split():
                anchor = suffix and int(_ANCHORS.get(suffix, suffix))
                state = {"step": name, "count": int(count or 1), "anchor": anchor}
                return frequency_from_state(state)
    return to_offset(text)
