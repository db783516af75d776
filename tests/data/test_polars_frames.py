"""A polars frame gives what its pandas twin gives, whatever its unused columns hold."""

import datetime
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from support.panels import panel

import gmmselect as gs
from gmmselect.data import polars_frames

IV = gs.LinearIV.from_formula
DATA = panel()
NESTED = {
    "list": pl.concat_list("a", "b"),
    "struct": pl.struct("a", "q"),
    "array": pl.concat_list("a", "b").list.to_array(2),
}
ODD = {"null": pl.lit(None), "bytes": pl.lit(b"x"), "clock": pl.lit(datetime.time(9))}


def test_unused_columns_are_never_converted(monkeypatch):
    frame, read, convert = (
        pl.from_pandas(DATA).with_columns(**NESTED, **ODD),
        set(),
        polars_frames._converted,
    )
    monkeypatch.setattr(polars_frames, "_converted", lambda c: read.add(c.name) or convert(c))
    formula, options = "y ~ C(q) + [x ~ a]", {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    expected = IV(formula, DATA, subset=DATA.w > -1).fit(**options)
    for given in (frame, frame.lazy()):
        model = IV(formula, given, subset=(DATA.w > -1).to_numpy())
        assert_allclose(model.fit(**options).bse, expected.bse)
        assert_allclose(model.fit().predict(given), expected.predict(DATA))
    assert {"q", "firm"} <= read
    assert not read & {*NESTED, *ODD}
    assert_allclose(pickle.loads(pickle.dumps(model)).fit().params, expected.params)


def test_a_dynamic_panel_ignores_them_too():
    frames = pl.from_pandas(DATA).with_columns(**NESTED), DATA
    formula = "y ~ w + [lag(y) ~ gmm(y, 2, 4, collapse=True)]"
    with gs.errors.quiet():
        found, expected = (gs.LinearIV.from_panel(formula, d, "firm", "year").fit() for d in frames)
    assert_allclose(found.params, expected.params)


@pytest.mark.parametrize("name", NESTED)
def test_a_used_nested_column_is_refused(name):
    frame = pl.from_pandas(DATA).with_columns(nest=NESTED[name])
    for call in (
        lambda: IV("y ~ nest + [x ~ a]", frame),
        lambda: IV("y ~ [x ~ a]", frame, absorb="nest"),
        lambda: IV("y ~ [x ~ a]", frame).fit(cov_type="cluster", cov_kwds={"groups": "nest"}),
        lambda: gs.LinearIV(frame["y"], frame.select("x", "nest"), frame.select("a", "b")),
    ):
        with pytest.raises(gs.DataError, match=r"nest has the type .* Unnest or cast"):
            call()


def test_dates_keep_their_time_zone():
    """In universal time, a Monday's midnight in Berlin is a Sunday."""
    days = pd.date_range("2001-01-01", periods=12, freq="B", tz="Europe/Berlin")
    data = DATA.assign(day=days[DATA.year - 1950])
    results = IV("y ~ [x ~ a + lag(x)]", pl.from_pandas(data), unit="firm", time="day").fit()
    assert results.nobs == 30 * 11


def test_types_with_nulls_and_ordered_levels_carry_over():
    big, levels = 2**60 + 1, ["low", "high"]
    frame = pl.DataFrame({"id": [big, None], "grade": pl.Series(levels, dtype=pl.Enum(levels))})
    table = polars_frames.from_polars(frame)
    assert table.id[0] == big
    assert np.array_equal(table.id.isna(), [False, True])
    assert table.grade.cat.categories.tolist() == levels


def test_pyarrow_is_not_needed():
    program = """
import datetime, sys
sys.modules["pyarrow"] = None
import polars as pl
from gmmselect.data.user_table import as_frame
day = datetime.datetime(2001, 1, 1)
frame = pl.DataFrame({"s": ["a", None], "i": [1, None], "b": [True, None], "t": [day, None]})
zoned, labels = pl.col("t").dt.replace_time_zone("Asia/Tokyo"), pl.col("s").cast(pl.Categorical)
frame = frame.with_columns(zoned, c=labels)
assert all(as_frame(frame).column(name).isna().tolist() == [False, True] for name in "sibtc")
"""
    subprocess.run([sys.executable, "-c", program], check=True)
