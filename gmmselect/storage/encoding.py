"""Python values as strict JSON and a list of arrays, and back.

JSON's own scalars and lists stand for themselves. Any other value is tagged with its kind:
{"dict": …}, {"tuple": […]}, {"float": "nan"}, {"array": "3.npy"}, {"record": name, "fields": …}.
Decoding builds only these kinds and the listed records, and runs no code.
"""

import datetime
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import State
from gmmselect.design.user_function import UserFunction
from gmmselect.errors import GmmSelectError
from gmmselect.storage.frequencies import frequency_from_state, frequency_to_state

#: For each tag: the type, how to take a value apart, and how to rebuild it. The first match counts.
_KINDS: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "float": (float, repr, float),
    "tuple": (tuple, list, tuple),
    "set": (set, list, set),
    "dict": (dict, lambda d: [list(pair) for pair in d.items()], dict),
    "range": (range, lambda r: [r.start, r.stop, r.step], lambda parts: range(*parts)),
    "timestamp": (datetime.datetime, lambda t: t.isoformat(), pd.Timestamp),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "timedelta": (datetime.timedelta, lambda t: pd.Timedelta(t).isoformat(), pd.Timedelta),
    "period": (
        pd.Period,
        lambda p: [p.ordinal, frequency_to_state(p.freq)],
        lambda parts: pd.Period(ordinal=parts[0], freq=frequency_from_state(parts[1])),
    ),
    "interval": (pd.Interval, lambda i: [i.left, i.right, i.closed], lambda p: pd.Interval(*p)),
    "decimal": (Decimal, str, Decimal),
    "function": (UserFunction, lambda f: f.role, lambda role: UserFunction(role, None)),
}


class NotStorableError(GmmSelectError):
    """A value that cannot be stored without pickling it."""


@dataclass(frozen=True)
class Record:
    """How the objects of one class become named fields in a file, and back."""

    kind: type
    #: Separated by spaces. ``field=attribute`` stores an attribute under another name.
    fields: str
    #: Takes the attributes as keywords, where the class itself does not.
    build: Callable[..., Any] | None = None
    #: For each field that is not simply an attribute, the function of the object that gives it.
    write: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    #: The attributes that no file holds.
    unsaved: str = ""
    with_subclasses: bool = False

    @property
    def attributes(self) -> dict[str, str]:
        """The attribute of each field."""
        return {word.split("=")[0]: word.split("=")[-1] for word in self.fields.split()}

    def holds(self, value: Any) -> bool:
        return isinstance(value, self.kind) if self.with_subclasses else type(value) is self.kind

    def fields_of(self, value: Any) -> State:
        return {
            name: self.write[name](value) if name in self.write else getattr(value, attribute)
            for name, attribute in self.attributes.items()
        }

    def read(self, fields: State) -> Any:
        """Every field must be there: a class's defaults say nothing about a file."""
        build = self.build or self.kind
        return build(**{attribute: fields[name] for name, attribute in self.attributes.items()})


def encode(value: Any, records: Mapping[str, Record], arrays: list[np.ndarray]) -> Any:
    """`value` as JSON. Its arrays are appended to `arrays`."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if value is pd.NA or value is pd.NaT:
        value = math.nan
    if isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, list):
        return [encode(item, records, arrays) for item in value]
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays.append(value)
        return {"array": f"{len(arrays) - 1}.npy"}
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"dict": {key: encode(item, records, arrays) for key, item in value.items()}}
    for tag, (kind, take_apart, _) in _KINDS.items():
        if isinstance(value, kind):
            return {tag: encode(take_apart(value), records, arrays)}
    for name, record in records.items():
        if record.holds(value):
            stored = record.fields_of(value).items()
            fields = {key: encode(item, records, arrays) for key, item in stored}
            return {"record": name, "fields": fields}
    raise NotStorableError(f"A {type(value).__name__} cannot be stored.")


def storable(value: Any) -> bool:
    """Whether a value that came from the user can be encoded."""
    try:
        encode(value, {}, [])
    except NotStorableError:
        return False
    return True


def decode(
    value: Any, read_record: Callable[[str, State], Any], read_array: Callable[[str], Any]
) -> Any:
    """The inverse of `encode`."""

    def inner(item: Any) -> Any:
        return decode(item, read_record, read_array)

    match value:
        case list():
            return [inner(item) for item in value]
        case {"array": name}:
            return read_array(name)
        case {"record": name, "fields": fields}:
            return read_record(name, {key: inner(item) for key, item in fields.items()})
        case {"dict": dict(items)}:
            return {key: inner(item) for key, item in items.items()}
        case dict():
            ((tag, content),) = value.items()
            return _KINDS[tag][2](inner(content))
    return value
