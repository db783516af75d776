"""Time comes from the call, and every remedy that a refusal names works."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.panels import panel

import gmmselect as gs

IV = gs.LinearIV.from_formula
PLAIN = "y ~ [x ~ a]"
SERIES = panel(1, 200)
QUARTERS = pd.period_range("1960Q1", periods=200, freq="Q")


def test_a_shift_reads_the_row_that_subset_cuts():
    odd = SERIES.index % 2 == 1
    found = IV("y ~ w.shift(1) + [x ~ a]", SERIES, subset=odd, time="year")
    expected = IV("y ~ l + [x ~ a]", SERIES.assign(l=SERIES.w.shift())[odd])
    assert_allclose(found.fit().params, expected.fit().params)


@pytest.mark.parametrize("term", ["lag(w)", "lead(w)", "diff(w)", "w.shift(1)"])
def test_a_lag_without_time_is_refused_until_the_rows_are_numbered(term):
    with pytest.raises(gs.DataError, match=r"data.assign\(t=range\(len\(data\)\)\)"):
        IV(f"y ~ {term} + [x ~ a]", SERIES)
    assert IV(f"y ~ {term} + [x ~ a]", SERIES.assign(t=range(200)), time="t").fit().nobs == 199


@pytest.mark.parametrize("index", [QUARTERS, QUARTERS.to_timestamp(), QUARTERS.to_timestamp().date])
def test_an_index_of_dates_is_the_time(index):
    data = SERIES.set_axis(index).sample(frac=0.9, random_state=0)
    for formula in (PLAIN, "y ~ lag(w) + [x ~ a]"):
        found = IV(formula, data).fit(cov_type="HAC")
        expected = IV(formula, data, time="year").fit(cov_type="HAC")
        assert_allclose(found.bse, expected.bse)
        assert " ".join(str(found.summary()).split()).count("the index is 1 quarter") == 1
    with pytest.warns(gs.GmmSelectWarning, match="Predictions are NaN"):
        assert_allclose(found.predict(data).dropna(), found.fittedvalues)
    with pytest.raises(gs.DataError, match="index of dates"):
        found.predict(data.reset_index(drop=True))


def test_uneven_dates_in_the_index_matter_to_lags_alone():
    days = np.random.default_rng(0).integers(5, 100, 200).cumsum()
    data = SERIES.set_axis(pd.to_datetime(days, unit="D"))
    assert_allclose(IV(PLAIN, data).fit().bse, IV(PLAIN, SERIES).fit().bse)
    with pytest.raises(gs.DataError, match="regular grid"):
        IV("y ~ lag(w) + [x ~ a]", data)


def test_hac_on_a_formula_needs_time_and_on_arrays_follows_the_rows():
    model = IV("y ~ 0 + [x ~ a]", SERIES)
    model.fit().save(file := io.BytesIO())
    expected = gs.LinearIV(SERIES.y, SERIES[["x"]], SERIES[["a"]]).fit(cov_type="HAC")
    for own in (model, gs.load(file).model):
        with pytest.raises(gs.DataError, match=r"np.arange\(len\(data\)\)"):
            own.fit(cov_type="HAC")
        assert_allclose(
            own.fit(cov_type="HAC", cov_kwds={"time": np.arange(200)}).bse, expected.bse
        )


def test_the_summary_gives_the_period_of_the_covariances_own_time():
    model = IV(PLAIN, SERIES.assign(when=QUARTERS))
    model.fit(cov_type="HAC", cov_kwds={"time": "when"}).save(file := io.BytesIO())
    assert "One period of when is 1 quarter." in " ".join(str(gs.load(file).summary()).split())


def test_panel_hac_on_a_formula_needs_time():
    data = panel()
    model = IV(PLAIN, data, unit="firm")
    with pytest.raises(gs.DataError, match="cumcount"):
        model.fit(cov_type="hac-panel")
    found = model.fit(cov_type="hac-panel", cov_kwds={"time": data.groupby("firm").cumcount()})
    assert_allclose(
        found.bse, IV(PLAIN, data, unit="firm", time="year").fit(cov_type="hac-panel").bse
    )


def arrays(data):
    return gs.LinearIV(data.y, data[["x"]], data[["a"]], missing="drop")


def test_a_row_dropped_from_arrays_is_a_period_without_data():
    for data, kind, named in [
        (SERIES, "HAC", {}),
        (panel(), "hac-panel", {"groups": panel().firm}),
    ]:
        model = arrays(data.assign(y=data.y.mask(data.index % 7 == 3)))
        expected = model.fit(cov_type=kind, cov_kwds=named | {"time": data.year})
        assert_allclose(model.fit(cov_type=kind, cov_kwds=named).bse, expected.bse)
    mixed = data.assign(y=data.y.mask(data.index % 7 == 3)).sort_values("year")
    with pytest.raises(gs.DataError, match="interleaved"):
        arrays(mixed).fit(cov_type=kind, cov_kwds=named)
    found = arrays(mixed).fit(cov_type=kind, cov_kwds=named | {"time": data.year})
    assert_allclose(found.bse, expected.bse)


def test_arrays_whose_dates_are_out_of_order_follow_the_dates():
    shuffled = SERIES.set_axis(QUARTERS).sample(frac=1, random_state=0)
    assert_allclose(
        arrays(shuffled).fit(cov_type="HAC").bse, arrays(SERIES).fit(cov_type="HAC").bse
    )


def test_hac_takes_scattered_day_numbers():
    days = np.sort(np.random.default_rng(0).choice(2000, 400, replace=False))
    model = IV(PLAIN, panel(1, 400))
    found = model.fit(cov_type="HAC", cov_kwds={"time": days, "maxlags": 0})
    assert_allclose(found.bse, model.fit().bse)


@pytest.mark.parametrize(
    ("controls", "absorb"),
    [("1", "year"), ("1", ["firm", "year"]), ("1", "year:half"), ("C(year)", None)],
)
@pytest.mark.filterwarnings("ignore:The absorbed effects use up")
def test_a_level_whose_rows_were_all_dropped_predicts_nan(controls, absorb):
    data = panel().assign(half=lambda d: d.firm < "f015")
    formula = f"y ~ {controls} + [x ~ a + lag(a)]"
    results = IV(formula, data, unit="firm", time="year", absorb=absorb).fit()
    results.save(file := io.BytesIO())
    for own in (results, gs.load(file)):
        with pytest.warns(gs.GmmSelectWarning, match="NaN for 30 rows"):
            predicted = own.predict(data)
        assert predicted.isna().equals(data.year == 1950)
        assert_allclose(predicted.dropna(), results.fittedvalues)
        with pytest.raises(gs.DataError, match=r"fitted sample lacks.*1962"):
            own.predict(data[data.year > 1950].assign(year=lambda d: d.year + 1))
