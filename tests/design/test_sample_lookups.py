import numpy as np
import pandas as pd
import pytest

from gmmselect.design.sample import Sample
from gmmselect.errors import DataError


def test_every_way_to_give_groups_agrees(build, data):
    data.loc[[0, 50], "y"] = np.nan
    sample, kept = build("y ~ q + [x ~ z]", data).sample, data.dropna()
    shuffled = data.sample(frac=1, random_state=0)
    g, q = data.g.to_numpy(), data.q.to_numpy()
    for spec in (["g", "q"], shuffled[["g", "q"]], np.c_[g, q], [g, shuffled.q], ("g", list(q))):
        first, second = sample.groupings(spec)
        np.testing.assert_array_equal(first.codes, kept.g)
        np.testing.assert_array_equal(second.codes, kept.q - 1)
    (crossed,) = sample.groupings("b:q")
    np.testing.assert_array_equal(crossed.codes, kept.groupby(["b", "q"]).ngroup())
    assert sample.groupings(list(data.b))[0].n_levels == 3
    with pytest.raises(DataError, match="118 rows, but the data has 120"):
        sample.groupings(kept.g.to_numpy())
    with pytest.raises(DataError, match="Did you mean 'flag'"):
        sample.groupings("flags")


def test_a_missing_group_is_marked():
    (factor,) = Sample.of_rows(4).groupings(["b", None, "a", "b"])
    assert (list(factor.codes), factor.n_levels) == ([1, -1, 0, 1], 2)
    with pytest.raises(DataError, match="Pass the values"):
        Sample.of_rows(4).groupings("court")


STEPS = np.arange(30)


@pytest.mark.parametrize(
    "times",
    [
        1950 + STEPS,
        1950 + 5 * STEPS,
        1990 + STEPS / 4,
        np.round(1990 + STEPS / 12, 2),
        199001 + 100 * (STEPS // 12) + STEPS % 12,
        pd.period_range("1990Q1", periods=30, freq="Q"),
        pd.period_range("1990Q1", periods=30, freq="Q").astype(str),
        pd.date_range("2020-01-01", periods=30, freq="MS").astype(str),
        pd.date_range("2020-03-20", periods=30, tz="Europe/Paris"),
        pd.date_range("2020-01-01", periods=30).date,
        pd.date_range("2020-01-01", periods=30, freq=pd.offsets.MonthEnd()),
        pd.date_range("2020-01-01", periods=30, freq=pd.offsets.BQuarterEnd()),
        *(pd.date_range("2020", periods=30, freq=f) for f in ("YS", "QS", "W", "4W", "B", "15min")),
    ],
)
def test_gaps_in_time_count_as_periods(times):
    picked = [7, 0, 1, 2, 3, 5, 6, 12, 13, 29]
    values = pd.Series(times).iloc[picked].reset_index(drop=True).reindex(range(11))
    assert list(Sample.of_rows(11).periods(values)[0]) == [*picked, -1]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2020-01-01", "20200101", "2020-01-02"], "repeated"),
        ([0.0, 1.0, 2.5], "regular grid"),
        (["a", "b", "c"], "neither numbers"),
    ],
)
def test_unusable_times_are_refused(times, message):
    with pytest.raises(DataError, match=message):
        Sample.of_rows(3).periods(times)
