"""One period is the usual gap between a unit's own rows."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.panels import panel

import gmmselect as gs
from gmmselect.data.calendars import read_calendar

IV = gs.LinearIV.from_formula
DATA = panel(gaps=0.15)
YEARS, NUMBER = DATA.year, DATA.firm.str[1:].astype(int)


def dates(year, month, day):
    return pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}))


YEAR_ENDS = dates(YEARS, 12, 31)
SATURDAYS = YEAR_ENDS + pd.to_timedelta(3 - (YEAR_ENDS.dt.day_of_week - 2) % 7, unit="D")
#: Ways to date each firm's year, and what one period is then.
TIMES = {
    "one firm in June": (dates(YEARS, np.where(NUMBER == 0, 6, 12), 30), "1 year"),
    "every month": (dates(YEARS, 1 + NUMBER % 12, 28), "1 year"),
    "the nearest Saturday": (SATURDAYS, "1 year"),
    "Saturdays and June": (SATURDAYS.where(NUMBER > 5, dates(YEARS, 6, 30)), "1 year"),
    "interviews": (dates(YEARS, 3 + DATA.index % 3, 1 + DATA.index % 28), "1 year"),
    "monthly periods": (dates(YEARS, 1 + NUMBER % 12, 1).dt.to_period("M"), "1 year"),
    "month codes": (100 * YEARS + 1 + NUMBER % 12, "1 year"),
    "quarter codes": (10 * YEARS + 1 + NUMBER % 4, "1 year"),
    "day codes": (10_000 * YEARS + np.where(NUMBER == 0, 630, 1231), "1 year"),
    "fractions": (YEARS + NUMBER % 2 / 2, "a step of 1"),
    "odd and even years": (2 * YEARS - 1950 + NUMBER % 2, "a step of 2"),
    "own weekdays": (pd.to_datetime(7 * YEARS + NUMBER % 7, unit="D"), "1 week"),
    "own minutes": (pd.to_datetime(60 * YEARS + NUMBER, unit="m"), "1 hour"),
}


@pytest.mark.parametrize("name", TIMES)
def test_units_may_keep_their_own_dates(name):
    time, period = TIMES[name]
    data, formula = DATA.assign(t=time), "y ~ lag(w, 2) + [x ~ a]"
    found, expected = (
        IV(formula, data, unit="firm", time=t).fit(cov_type="hac-panel", cov_kwds={"maxlags": 2})
        for t in ("t", "year")
    )
    assert_allclose([found.params, found.bse], [expected.params, expected.bse])
    assert f"One period of t is {period}." in " ".join(str(found.summary()).split())
    found.save(file := io.BytesIO())
    with pytest.warns(gs.GmmSelectWarning, match="Predictions are NaN"):
        assert_allclose(gs.load(file).predict(data).dropna(), expected.fittedvalues)


@pytest.mark.parametrize("named", [{}, {"time": "t"}, {"unit": "firm"}])
def test_panel_errors_count_each_units_own_years(named):
    data = DATA.assign(t=TIMES["one firm in June"][0])
    found, expected = (
        IV("y ~ [x ~ a]", data, **named).fit(
            cov_type="hac-panel", cov_kwds={"groups": "firm", "time": t}
        )
        for t in ("t", "year")
    )
    assert_allclose(found.bse, expected.bse)


def test_year_ends_in_june_and_december_share_a_period_of_a_dynamic_panel():
    data = DATA.assign(t=TIMES["one firm in June"][0])
    formula = "y ~ w + [lag(y) ~ gmm(y, 2, 2)]"
    with gs.errors.quiet():
        found, expected = (
            gs.LinearIV.from_panel(formula, data, "firm", t).fit() for t in ("t", "year")
        )
    assert_allclose(found.params, expected.params)
    assert "One period of t is 1 year." in " ".join(str(found.summary()).split())


@pytest.mark.parametrize(
    ("waves", "example"),
    [
        ([2001, 2004, 2006, 2008, 2011], "2001 to 2004"),
        ([1990, 1995, 2000, 2005, 2011], "2005 to 2011"),
        ([2000, 2002, 2004, 2005, 2007], "2004 to 2005"),
        (pd.to_datetime(["2001", "2004", "2006", "2008", "2011"]), "2001-01-01 to 2004-01-01"),
        (pd.to_datetime(["2001-06", "2002-06", "2003-12", "2004-12", "2005-12"]), "2002-06-01 to"),
        ([1980.3, 1980.4, 1981.1, 1981.2, 1981.3], "such as 1980.3"),
        ([1980.11, 1980.12, 1981.01, 1981.02, 1981.03], "such as 1980.11"),
        ([198051, 198052, 198101, 198102, 198103], "such as 198051"),
    ],
)
def test_uneven_waves_are_refused_by_example_and_can_be_numbered(waves, example):
    data = panel(periods=5)
    data["t"] = pd.Index(waves)[data.year - 1950]
    with pytest.raises(gs.DataError, match=rf"{example}.*rank\(method='dense'\)"):
        IV("y ~ lag(w) + [x ~ a]", data, unit="firm", time="t")
    data["t"] = data.t.rank(method="dense")
    assert IV("y ~ lag(w) + [x ~ a]", data, unit="firm", time="t").fit().nobs == 30 * 4


@pytest.mark.parametrize(
    ("frequency", "period"),
    [
        ("36h", "36 hours"),
        ("12W", "12 weeks"),
        ("30D", "30 days"),
        ("4W", "4 weeks"),
        ("5YS", "5 years"),
    ],
)
def test_a_period_is_named_by_its_own_length(frequency, period):
    times = pd.Series(pd.date_range("1950", periods=30, freq=frequency))
    assert str(read_calendar(times, "t").period) == period


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    frequency=st.sampled_from(["YS", "QS", "MS", "W", "2W", "B", "D", "h", "15min", "36h", "30D"]),
    start=st.dates(pd.Timestamp("1950").date(), pd.Timestamp("2030").date()),
    seed=st.integers(0, 99),
)
def test_any_regular_dates_give_their_places_whatever_is_left_out(frequency, start, seed):
    kept = np.random.default_rng(seed).permutation(80)[:65]
    times = pd.Series(pd.date_range(start, periods=80, freq=frequency)[kept])
    assert_array_equal(read_calendar(times, "t").positions, kept - kept.min())
