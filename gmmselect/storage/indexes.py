"""pandas indexes as values that can be encoded, and back."""

from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import State
from gmmselect.storage.encoding import storable
from gmmselect.storage.frequencies import frequency_from_state, frequency_to_state


def _label(value: Any) -> Any:
    return value if storable(value) else str(value)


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
        return state | {
            "kind": "period",
            "values": ordinals,
            "frequency": frequency_to_state(index.freq),
        }
    if isinstance(index, pd.DatetimeIndex):
        state |= {"zone": index.tz and str(index.tz), "frequency": frequency_to_state(index.freq)}
        in_utc = index.tz_convert(None) if index.tz else index
        return state | {"kind": "datetime", "values": np.array(in_utc)}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufm":
        return state | {"kind": "array", "values": np.array(index)}
    return state | {"kind": "list", "values": [_label(value) for value in index.tolist()]}


def index_from_state(state: State) -> pd.Index:
    """The inverse of `index_to_state`."""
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
        dtype = pd.PeriodDtype(frequency_from_state(state["frequency"]))
        values = pd.arrays.PeriodArray(values, dtype=dtype)
    elif kind == "datetime":
        values = _dates(values, state["zone"], state["frequency"])
    return pd.Index(values, name=state["name"], tupleize_cols=False)


def _dates(values: Any, zone: str | None, frequency: State | None) -> pd.DatetimeIndex:
    dates = pd.DatetimeIndex(values)
    try:
        if zone:
            dates = dates.tz_localize("UTC")
            dates = dates.tz_convert(zone)
        return pd.DatetimeIndex(dates, freq=frequency_from_state(frequency)) if frequency else dates
    except (ValueError, KeyError):
        # A zone may be unknown here, or its rules may have changed; the instants stay right.
        return dates
