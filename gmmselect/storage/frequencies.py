"""The frequency of periods and dates, in words of our own: pandas renames its abbreviations."""

from typing import Any, NamedTuple

from pandas import offsets

from gmmselect.arrays import State


class _Step(NamedTuple):
    offset: Any
    #: The offset's keyword for the month (from 1), weekday (Monday is 0) or day that anchors it.
    anchor: str | None


#: A period goes by its end: a year to June is "year end", anchored at 6.
_STEPS = {
    "year end": _Step(offsets.YearEnd, "month"),
    "year start": _Step(offsets.YearBegin, "month"),
    "business year end": _Step(offsets.BYearEnd, "month"),
    "business year start": _Step(offsets.BYearBegin, "month"),
    "quarter end": _Step(offsets.QuarterEnd, "startingMonth"),
    "quarter start": _Step(offsets.QuarterBegin, "startingMonth"),
    "business quarter end": _Step(offsets.BQuarterEnd, "startingMonth"),
    "business quarter start": _Step(offsets.BQuarterBegin, "startingMonth"),
    "month end": _Step(offsets.MonthEnd, None),
    "month start": _Step(offsets.MonthBegin, None),
    "business month end": _Step(offsets.BMonthEnd, None),
    "business month start": _Step(offsets.BMonthBegin, None),
    "half month end": _Step(offsets.SemiMonthEnd, "day_of_month"),
    "half month start": _Step(offsets.SemiMonthBegin, "day_of_month"),
    "week": _Step(offsets.Week, "weekday"),
    "day": _Step(offsets.Day, None),
    "business day": _Step(offsets.BusinessDay, None),
    "hour": _Step(offsets.Hour, None),
    "business hour": _Step(offsets.BusinessHour, None),
    "minute": _Step(offsets.Minute, None),
    "second": _Step(offsets.Second, None),
    "millisecond": _Step(offsets.Milli, None),
    "microsecond": _Step(offsets.Micro, None),
    "nanosecond": _Step(offsets.Nano, None),
}


def frequency_to_state(offset: Any) -> State | None:
    """None for no frequency, or for one of dates that has its own rules, such as holidays."""
    for name, step in _STEPS.items():
        if type(offset) is step.offset:
            anchor = step.anchor and getattr(offset, step.anchor)
            state = {"step": name, "count": offset.n, "anchor": anchor}
            return state if frequency_from_state(state) == offset else None
    return None


def frequency_from_state(state: State) -> Any:
    """The pandas offset of `frequency_to_state`."""
    step = _STEPS[state["step"]]
    anchor = (
        {} if step.anchor is None or state["anchor"] is None else {step.anchor: state["anchor"]}
    )
    return step.offset(state["count"], **anchor)
