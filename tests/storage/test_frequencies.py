import pandas as pd
import pytest
from pandas import offsets

from gmmselect.storage.frequencies import frequency_from_state, frequency_to_state
from gmmselect.storage.indexes import index_from_state, index_to_state
from gmmselect.storage.migrations import _frequency

#: Each offset, and its abbreviations from pandas 2.1 to 3.
SPELLINGS = [
    (offsets.YearEnd(2, month=6), "2A-JUN 2Y-JUN 2YE-JUN"),
    (offsets.YearBegin(month=1), "AS-JAN YS-JAN"),
    (offsets.BQuarterEnd(startingMonth=3), "BQ-MAR BQE-MAR"),
    (offsets.MonthEnd(-1), "-1M -1ME"),
    (offsets.MonthBegin(), "MS"),
    (offsets.SemiMonthEnd(day_of_month=15), "SM-15 SME-15"),
    (offsets.Week(weekday=0), "W-MON"),
    (offsets.BusinessDay(), "B"),
    (offsets.Minute(90), "90T 90min"),
    (offsets.Milli(), "L ms"),
]


@pytest.mark.parametrize(("offset", "spellings"), SPELLINGS, ids=[s for _, s in SPELLINGS])
def test_a_frequency_comes_back_from_our_words_and_from_any_pandas(offset, spellings):
    assert {frequency_from_state(_frequency(text)["dict"]) for text in spellings.split()} == {
        offset
    }
    dates = pd.date_range("2001", periods=5, freq=offset)
    assert index_from_state(index_to_state(dates)).freq == offset


def test_periods_are_stored_without_pandas_abbreviations():
    years = pd.period_range("2001", periods=3, freq=offsets.YearEnd(month=6))
    state = index_to_state(years)
    assert state["frequency"] == {"step": "year end", "count": 1, "anchor": 6}
    pd.testing.assert_index_equal(index_from_state(state), years)


def test_dates_with_their_own_holidays_keep_their_days():
    dates = pd.date_range("2001", periods=5, freq=offsets.CDay(holidays=["2001-01-03"]))
    assert frequency_to_state(dates.freq) is None
    assert index_from_state(index_to_state(dates)).equals(dates)
