import datetime
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from gmmselect.storage.encoding import decode, encode, storable
from gmmselect.storage.migrations import migrate


def tagged(kind, value):
    return {"dict": {"type": kind, "value": value}}


# Each value, and how release 0.1.0 wrote it as a row label or as a constant of a formula.
RELEASED = [
    (float("inf"), tagged("float", "inf")),
    ((1, ("a",)), tagged("tuple", [1, tagged("tuple", ["a"])])),
    ({3}, tagged("set", [3])),
    ({1: "a"}, tagged("dict", [[1, "a"]])),
    ({"type": "set", "value": [1]}, tagged("dict", [["type", "set"], ["value", [1]]])),
    (range(1, 9, 2), tagged("range", [1, 9, 2])),
    (pd.Timestamp("2020-01-02 03:04"), tagged("timestamp", "2020-01-02T03:04:00")),
    (datetime.date(2020, 1, 2), tagged("date", "2020-01-02")),
    (pd.Timedelta(days=2), tagged("timedelta", "P2DT0H0M0S")),
    (pd.Period("1970Q2"), tagged("period", [1, "Q-DEC"])),
    (pd.Interval(0, 1), tagged("interval", [0, 1, "right"])),
    (Decimal("1.10"), tagged("decimal", "1.10")),
]


@pytest.mark.parametrize(("value", "released"), RELEASED, ids=[repr(v) for v, _ in RELEASED])
def test_values_come_back_from_both_spellings(value, released):
    written = json.loads(json.dumps(encode(value, {}, []), allow_nan=False))
    migrated = migrate({"dict": {"label": released}}, 2)["dict"]["label"]
    for spelling in (written, migrated):
        assert repr(decode(spelling, None, None)) == repr(value)


@pytest.mark.parametrize("value", [len, np.array([None]), [pd.Series([1])], {"a": object()}])
def test_what_would_need_a_pickle_is_not_storable(value):
    assert not storable(value)
