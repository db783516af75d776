"""Python values and pandas indexes as JSON values and non-object arrays, and back."""

import datetime
import math
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import State
from gmmselect.errors import GmmSelectError


class NotPlainError(GmmSelectError):
    """A value that cannot be stored without pickling it."""


def to_plain(value: Any) -> Any:
    """JSON scalars, lists and arrays stand for themselves; all else is a dict with a `type`."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": repr(value)}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        return np.array(value)
    if isinstance(value, list):
        return [to_plain(item) for item in value]
    kind, content = _tagged(value)
    return {"type": kind, "value": to_plain(content)}


def _tagged(value: Any) -> tuple[str, Any]:
    if value is pd.NA or value is pd.NaT:
        return "float", "nan"
    if isinstance(value, (tuple, set)):
        return "tuple" if isinstance(value, tuple) else "set", list(value)
    if isinstance(value, dict):
        return "dict", [list(pair) for pair in value.items()]
    if isinstance(value, range):
        return "range", [value.start, value.stop, value.step]
    if isinstance(value, datetime.datetime):
        return "timestamp", value.isoformat()
    if isinstance(value, datetime.date):
        return "date", value.isoformat()
    if isinstance(value, datetime.timedelta):
        return "timedelta", pd.Timedelta(value).isoformat()
    if isinstance(value, pd.Period):
        return "period", [value.ordinal, value.freqstr]
    if isinstance(value, pd.Interval):
        return "interval", [value.left, value.right, value.closed]
    if isinstance(value, Decimal):
        return "decimal", str(value)
    raise NotPlainError(f"A {type(value).__name__} cannot be stored.")


_READERS: dict[str, Any] = {
    "float": float,
    "tuple": tuple,
    "set": set,
    "dict": dict,
    "range": lambda parts: range(*parts),
    "timestamp": pd.Timestamp,
    "date": datetime.date.fromisoformat,
    "timedelta": pd.Timedelta,
    "period": lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
    "interval": lambda parts: pd.Interval(*parts),
    "decimal": Decimal,
}


def from_plain(plain: Any) -> Any:
    if isinstance(plain, list):
        return [from_plain(item) for item in plain]
    if isinstance(plain, dict):
        return _READERS[plain["type"]](from_plain(plain["value"]))
    return plain


def _label(value: Any) -> Any:
    try:
        return to_plain(value)
    except NotPlainError:
        return str(value)


def index_to_state(index: pd.Index) -> State:
    """An index. Labels of a type that cannot be stored become text."""
    if isinstance(index, pd.MultiIndex):
        return {
            "kind": "multi",
            "levels": [index_to_state(level) for level in index.levels],
            "codes": [np.array(codes) for codes in index.codes],
        }
    state: State = {"name": _label(index.name)}
    if isinstance(index, pd.RangeIndex):
        return state | {"kind": "range", "values": [index.start, index.stop, index.step]}
    if isinstance(index, pd.CategoricalIndex):
        held = pd.Categorical(index)
        state |= {"categories": index_to_state(held.categories), "ordered": bool(held.ordered)}
        return state | {"kind": "categorical", "values": np.array(held.codes)}
    if isinstance(index, pd.PeriodIndex):
        ordinals = index.astype("int64").to_numpy()
        return state | {"kind": "period", "values": ordinals, "frequency": index.freqstr}
    if isinstance(index, pd.DatetimeIndex):
        state |= {"zone": index.tz and str(index.tz), "frequency": index.freqstr}
        in_utc = index.tz_convert(None) if index.tz else index
        return state | {"kind": "datetime", "values": np.array(in_utc)}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufm":
        return state | {"kind": "array", "values": np.array(index)}
    return state | {"kind": "list", "values": [_label(value) for value in index.tolist()]}


def index_from_state(state: State) -> pd.Index:
    kind = state["kind"]
    if kind == "multi":
        levels: Any = [index_from_state(level) for level in state["levels"]]
        return pd.MultiIndex(levels, state["codes"], names=[level.name for level in levels])
    values: Any = state["values"]
    if kind == "range":
        values = pd.RangeIndex(*values)
    elif kind == "categorical":
        categories = index_from_state(state["categories"])
        values = pd.Categorical.from_codes(values, categories, ordered=state["ordered"])
    elif kind == "period":
        values = pd.arrays.PeriodArray(values, dtype=pd.PeriodDtype(state["frequency"]))
    elif kind == "datetime":
        values = _dates(values, state["zone"], state["frequency"])
    elif kind == "list":
        values = from_plain(values)
    return pd.Index(values, name=from_plain(state["name"]), tupleize_cols=False)


def _dates(values: Any, zone: str | None, frequency: str | None) -> pd.DatetimeIndex:
    dates = pd.DatetimeIndex(values)
    try:
        if zone:
            dates = dates.tz_localize("UTC")
            dates = dates.tz_convert(zone)
        return pd.DatetimeIndex(dates, freq=frequency) if frequency else dates
    except (ValueError, KeyError):
        # Names of zones and frequencies differ between versions; the instants stay right.
        return dates
