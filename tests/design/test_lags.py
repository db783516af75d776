import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.panels import merged, panel

from gmmselect.design.subsets import without_missing
from gmmselect.errors import DataError, FormulaError

PANEL = {"unit": "firm", "time": "year"}


@pytest.fixture
def term(build, matrix):
    """The columns of one control, labelled by row."""

    def term(code, data, scope=None, **options):
        design = build(f"y ~ 0 + {code} + [x ~ a]", data, scope, **options)
        return pd.DataFrame(matrix(design, design.controls), design.sample.index).squeeze(axis=1)

    return term


def assert_equal(found, expected):
    expected = expected.dropna()
    assert_array_equal(found.index, expected.index)
    assert_allclose(found, expected.astype(float), atol=1e-12)


@pytest.mark.parametrize("step", [1, 5])
def test_lags_match_a_merge_on_a_shuffled_panel_with_gaps(term, step):
    data = panel(gaps=0.2, step=step)
    data.loc[data.index[::17], "w"] = np.nan

    def lag(values, k=1):
        return merged(data, values, k, step)

    w = data.w
    for code, expected in {
        "lag(w)": lag(w),
        "lag(w, 3)": lag(w, 3),
        "lag(w, 0)": w,
        "lead(w, k=2)": lag(w, -2),
        "diff(w, 2)": w - lag(w, 2),
        "lag(diff(w), 2)": lag(w - lag(w), 2),
        "diff(diff(w))": w - 2 * lag(w) + lag(lag(w)),
        "I(lag(w * b) ** 2)": lag(w * data.b) ** 2,
        "diff(b > 0)": 1.0 * (data.b > 0) - lag(1.0 * (data.b > 0)),
    }.items():
        assert_equal(term(code, data, **PANEL), expected)
    dummies = pd.get_dummies(lag(data.q).dropna())
    assert_equal(term("lag(q)", data, **PANEL), dummies)
    assert_equal(term("C(lag(q))", data, **PANEL), dummies)


def test_unit_and_time_may_be_index_levels_or_dates(term):
    data = panel(gaps=0.2)
    expected = merged(data, data.w).dropna().to_numpy()
    dated = data.assign(year=pd.to_datetime(data.year.astype(str) + "-12-31"))
    for other in (data.set_index(["year", "firm"]), dated, data.to_dict("list")):
        assert_allclose(term("lag(w)", other, **PANEL), expected)


def test_time_may_come_alone(term):
    data = panel(1, 60, gaps=0.2)
    assert_equal(term("lag(w)", data, time="year"), merged(data, data.w))


def test_the_sample_knows_its_units_and_periods(build):
    data = panel(gaps=0.2, step=5)
    data.loc[data.index[0], "year"] = np.nan
    sample = build("y ~ [x ~ a]", data, subset=~(data.year < 1960), **PANEL).sample
    kept, timeline = data.loc[sample.index], sample.timeline
    assert_array_equal(timeline.periods, (kept.year - 1950) / 5)
    assert_array_equal(timeline.unit_labels[timeline.units], kept.firm)
    assert sample.missing_in == (("year", 1),)


def own_lag(values):
    return values.shift().fillna(0)


def sliced_lag(values):
    return np.r_[np.nan, np.asarray(values)[:-1]]


def test_lags_see_the_rows_that_subset_cuts(term):
    data = panel(1, 120)
    mask, w = data.index % 4 == 3, data.w
    scope = {"own_lag": own_lag, "sliced_lag": sliced_lag, "k": data.b.to_numpy()}
    lagged = w.shift()[mask]
    for code, expected in {
        "lag(w)": lagged,
        "w.shift(1)": lagged,
        "own_lag(w)": lagged,
        "sliced_lag(w)": lagged,
        "w.diff()": w.diff()[mask],
        "w.rolling(3).mean()": w.rolling(3).mean()[mask],
        "w.cumsum()": w.cumsum()[mask],
        "lag(k):I(k * 1)": (data.b.shift() * data.b)[mask],
        "center(w.shift(1))": lagged - lagged.mean(),
        "lag(center(w))": lagged - w[mask].mean(),
    }.items():
        assert_equal(term(code, data, scope, subset=mask, time="year"), expected)


def test_other_terms_see_only_the_subset(build, assert_same):
    data = panel(1, 120)
    mask = (data.q != "d") & (data.index > 0)
    scope = {"trim": lambda w: w.where(w < w.quantile(0.9)), "short": data.v[mask].to_numpy()}
    others = "I(w - w.mean()) + bs(b, 4) + C(q) + trim(c) + short + [x ~ a + {}]"
    found = build("y ~ " + others.format("lag(w)"), data, scope, subset=mask, time="year")
    expected = build("y ~ " + others.format("l"), data.assign(l=data.w.shift())[mask], scope)
    assert_allclose(found.columns.dense, expected.columns.dense)
    found = build("y ~ np.fmax.reduce([short, w]) + [x ~ a]", data, scope, subset=mask)
    assert found.nobs == mask.sum()


def test_rows_dropped_at_fit_leave_the_lags_alone(build, assert_same):
    data = panel(gaps=0.1)
    formula, subset = "y ~ center(lag(w)) + C(lag(q)) + [x ~ lag(k)]", data.year % 2 == 0
    scope, late = {"k": data.a}, data.v > 1
    design = build(formula, data, scope, subset=subset, **PANEL)
    expected = build(formula, data, scope, subset=subset & ~late, **PANEL)
    data["w"] = 0.0
    design = pickle.loads(pickle.dumps(design))
    found = without_missing(design, {"g": late[design.sample.index].to_numpy()})
    assert_same(found, expected)
    assert_array_equal(found.sample.timeline.periods, expected.sample.timeline.periods)


def test_the_callers_function_wins_and_a_column_does_not(term):
    data = panel()
    assert_equal(term("lag(w)", data, {"lag": lambda w: 2 * w}, **PANEL), 2 * data.w)
    named = data.assign(lag=data.b, diff=1.0)
    assert_equal(term("lag(lag, lead)", named, {"lead": 2}, **PANEL), merged(data, data.b, 2))


@pytest.mark.parametrize(
    ("code", "options", "error", "message"),
    [
        ("lag(w)", {"unit": "firm"}, DataError, "needs each row's period"),
        ("lag(w)", {"time": "year"}, DataError, "pass unit="),
        ("w", {"unit": "q", "time": "year"}, DataError, "repeated rows for year"),
        ("w", {"unit": "frim"}, DataError, "Did you mean 'firm'"),
        ("w", {"unit": ["firm"]}, DataError, "name of one column"),
        ("w", {"unit": "year", "time": "year"}, DataError, "both 'year'"),
        ("lag(w, 1.5)", PANEL, FormulaError, "whole number"),
        ("diff(w, 0)", PANEL, FormulaError, "no time"),
        ("lag(C(q))", PANEL, FormulaError, r"C\(lag\(x\)\)"),
        ("diff(q)", PANEL, DataError, "numbers are needed"),
        ("lag(w, 12)", PANEL, DataError, "No rows are left"),
    ],
)
def test_refusals(term, code, options, error, message):
    with pytest.raises(error, match=message):
        term(code, panel(), **options)


COUNTING = [
    *("w.shift(1)", "w.diff()", "w.shift(-1)", "w.rolling(3, center=True).sum()", "w.cumsum()"),
    *("np.roll(w, 1)", "own_lag(w)", "sliced_lag(w)", "w.groupby(firm).shift(1)", "q.shift(1)"),
    *("np.arange(len(w))", "w.where(b < 2).ffill()", "center(w.shift(1))", "np.gradient(w)"),
    *("I(w - w.iloc[0])", "I(w.to_numpy()[::-1])", "np.add.accumulate(w)", "I(1e6 + w.shift(1))"),
]


@pytest.mark.parametrize("code", COUNTING)
def test_code_that_counts_rows_needs_one_series_of_consecutive_periods(term, code):
    scope, series = {"own_lag": own_lag, "sliced_lag": sliced_lag}, panel(1, 200)
    for data, options, cause in [
        (series, {}, "nothing says"),
        (panel(), {}, "nothing says"),
        (panel(), PANEL, "a series for each firm"),
        (panel(), PANEL | {"subset": panel().firm < "f020"}, "a series for each firm"),
        (panel(), {"time": "year"}, "year has repeated values"),
        (series.drop(5), {"time": "year"}, "not consecutive periods"),
        (series[::-1], {"time": "year"}, "not consecutive periods"),
    ]:
        with pytest.raises(DataError, match=rf"order of the rows.*{cause}.*Use lag\(\)"):
            term(code, data, scope, **options)
    assert len(term(code, series, scope, time="year")) >= 198


def test_a_lag_does_not_hide_code_that_counts_rows(term):
    with pytest.raises(DataError, match="order of the rows"):
        term("lag(w).cumsum()", panel(), **PANEL)


def test_code_that_reads_other_rows_in_any_order_is_allowed(term):
    data = panel(gaps=0.2)
    lagged = merged(data, data.w)
    for code, expected in {
        "w.rank()": data.w.rank(),
        "w.groupby(firm).transform('mean')": data.w.groupby(data.firm).transform("mean"),
        "I(lag(w) - lag(w).mean())": lagged - lagged.mean(),
    }.items():
        assert_equal(term(code, data, **PANEL), expected)
