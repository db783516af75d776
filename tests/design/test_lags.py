import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.panels import merged, panel

from gmmselect.design.row_subsets import without_missing
from gmmselect.errors import DataError, FormulaError, OrderWarning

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


def test_without_time_lags_follow_the_rows(term):
    data = panel(gaps=0.2)
    assert_equal(term("lag(w)", data, unit="firm"), data.groupby("firm").w.shift())
    series = data.drop(columns="firm")
    assert_equal(term("diff(w, 2)", series), series.w.diff(2))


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
        assert_equal(term(code, data, scope, subset=mask), expected)


def test_other_terms_see_only_the_subset(build, assert_same):
    data = panel(1, 120)
    mask = (data.q != "d") & (data.index > 0)
    scope = {"trim": lambda w: w.where(w < w.quantile(0.9)), "short": data.v[mask].to_numpy()}
    others = "I(w - w.mean()) + bs(b, 4) + C(q) + trim(c) + short + [x ~ a + {}]"
    found = build("y ~ " + others.format("lag(w)"), data, scope, subset=mask)
    expected = build("y ~ " + others.format("l"), data.assign(l=data.w.shift())[mask], scope)
    assert_allclose(found.columns.dense, expected.columns.dense)
    with pytest.warns(OrderWarning, match="sees only the rows of subset"):
        build("y ~ I(short * w.shift(1)) + [x ~ a]", data, scope, subset=mask)


@pytest.mark.parametrize("order", ["firm", "year"])
def test_a_subset_of_one_unit_keeps_its_own_lags(term, order):
    data = panel().sort_values(order, kind="stable")
    one = data[data.firm == "f003"]
    assert_equal(term("w.shift(1)", data, subset=one.index), one.w.shift())
    assert_equal(term("lag(w)", data, subset=one.index[4:]), one.w.shift()[4:])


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
        ("lag(w)", {"time": "year"}, DataError, "pass unit="),
        ("w", {"unit": "q", "time": "year"}, DataError, "repeated rows for year"),
        ("w", {"unit": "frim"}, DataError, "Did you mean 'firm'"),
        ("w", {"unit": ["firm"]}, DataError, "name of one column"),
        ("w", {"unit": "year", "time": "year"}, DataError, "both 'year'"),
        ("lag(w, 1.5)", PANEL, FormulaError, "whole number"),
        ("lag(w, [1, 2])", PANEL, FormulaError, "whole number"),
        ("diff(w, 0)", PANEL, FormulaError, "no time"),
        ("lag(C(q))", PANEL, FormulaError, r"C\(lag\(x\)\)"),
        ("diff(q)", PANEL, DataError, "numbers are needed"),
        ("lag(w, 12)", PANEL, DataError, "No rows are left"),
    ],
)
def test_refusals(term, code, options, error, message):
    with pytest.raises(error, match=message):
        term(code, panel(), **options)


LAYOUTS = {
    "columns": lambda data: data,
    "index": lambda data: data.set_index(["firm", "year"]),
    "by year": lambda data: data.sort_values("year"),
    "dates": lambda data: data.set_index(pd.to_datetime(data.pop("year").astype(str))),
    "unbalanced": lambda data: data[data.v > -0.5],
}
CROSSING = [
    *("w.shift(1)", "w.diff()", "w.shift(-1)", "w.rolling(2).sum()", "w.cumsum()", "lag(w)"),
    *("np.roll(w, 1)", "own_lag(w)", "sliced_lag(w)", "w.groupby(firm).diff().shift(1)"),
]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_code_that_runs_across_units_is_warned_of(term, layout):
    data, scope = LAYOUTS[layout](panel()), {"own_lag": own_lag, "sliced_lag": sliced_lag}
    for code in CROSSING:
        with pytest.warns(OrderWarning, match="one row for each firm and year"):
            term(code, data, scope)


def _by_month(data):
    return data.assign(month=data.year - 1949, year=1990 + data.index // 12 % 3).assign(
        firm=data.index // 36
    )


UNTIDY = {
    "years as text": lambda data: data.astype({"year": str}),
    "a missing year": lambda data: data.assign(year=data.year.mask(data.index == 3)),
    "a duplicated row": lambda data: pd.concat([data, data[5:6]], ignore_index=True),
    "year and month": _by_month,
    "codes from 1501, periods from 1": lambda data: data.assign(
        firm=1501 + 97 * (data.index // 12), year=data.year - 1949
    ),
    "after many dummies": lambda data: (
        pd.DataFrame(np.random.default_rng(0).integers(2, size=(len(data), 70)))
        .add_prefix("k")
        .join(data)
    ),
}


@pytest.mark.parametrize("layout", UNTIDY)
def test_an_untidy_panel_is_still_seen(term, layout):
    with pytest.warns(OrderWarning, match="one row for each firm and year"):
        term("w.shift(1)", UNTIDY[layout](panel()))


@pytest.mark.parametrize(
    ("frequency", "parts"),
    [
        ("D", ["year", "quarter", "month", "day", "day_of_week"]),
        ("B", ["year", "month", "day"]),
        ("5h", ["year", "day_of_year", "hour"]),
    ],
)
def test_one_series_with_its_date_in_parts_is_no_panel(term, frequency, parts):
    dates = pd.date_range("2001-01-01", periods=12_000, freq=frequency)
    data = panel(1, 12_000).drop(columns="year").assign(**{p: getattr(dates, p) for p in parts})
    assert_equal(term("w.shift(1)", data), data.w.shift())


def test_a_unit_or_dates_alone_can_show_a_panel(term):
    with pytest.warns(OrderWarning, match="block of rows for each label in firm"):
        term("w.shift(1)", panel().drop(columns="year").set_index("firm"))
    with pytest.warns(OrderWarning, match="dates in year that start again"):
        term("w.shift(1)", panel().drop(columns="firm"))


def test_code_that_minds_units_is_not_warned_of(term):
    data, scope = panel(), {"within": lambda w, firm: w.groupby(firm).shift()}
    expected = merged(data, data.w)
    for code in (
        "w.groupby(firm).shift(1)",
        "w.groupby(firm).transform(lambda s: s.shift(1))",
        "within(w, firm)",
        "w.shift(1).where(year > 1950)",
    ):
        assert_equal(term(code, data, scope), expected)
        assert_equal(term(code, data, scope, **PANEL), expected)
    assert_equal(term("w.shift(1)", data, subset=data.year > 1950), expected)


def test_counting_rows_against_the_calendar_is_warned_of(term):
    with pytest.warns(OrderWarning, match="differ in firm"):
        term("w.shift(1)", panel(), **PANEL)
    with pytest.warns(OrderWarning, match="not always consecutive periods"):
        term("w.groupby(firm).shift(1)", panel().drop(5), **PANEL)


@pytest.mark.parametrize("seed", range(10))
def test_one_series_does_not_look_like_a_panel(term, seed):
    rng, n = np.random.default_rng(seed), 24 * (seed + 1)
    data = panel(1, n).drop(columns="year")
    data[list("ghijk")] = rng.integers([2, 5, 12, 30, 100], size=(n, 5))
    steps = np.arange(n)
    for dates in (
        {},
        {"year": 1960 + steps // 4, "quarter": 1 + steps % 4},
        {"year": 1960 + steps // 12, "month": 1 + steps % 12},
        {"year": 1960 + steps // 4, "quarter": [f"Q{1 + j % 4}" for j in steps]},
    ):
        assert_equal(term("w.shift(1)", data.assign(**dates)), data.w.shift())


def test_chance_does_not_make_a_panel_of_years_and_months_of_birth(term):
    for seed in range(20):
        data = panel(1, 100).drop(columns="year")
        draws = np.random.default_rng(seed).integers([50, 12, 24, 2, 3, 4], size=(100, 6))
        data[["born", *"ghijk"]] = draws + np.array([1940, 1, 0, 0, 0, 0])
        assert_equal(term("w.shift(1)", data), data.w.shift())
