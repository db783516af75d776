import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from support.panels import merged, panel

import gmmselect as gs
from gmmselect.moments.covariance.kinds import kernel_weights

pytestmark = pytest.mark.filterwarnings(
    "ignore::gmmselect.UnreliableChoiceWarning", "ignore:Driscoll-Kraay errors from"
)

PANEL = {"unit": "firm", "time": "year"}
KINDS = ["hac-panel", "hac-groupsum"]
FORMULA = "y ~ w + [x ~ a + b]"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("correction", [None, False, "hac", "cluster"])
def test_panel_covariances_match_statsmodels(kind, correction):
    data = panel().eval("same = x")
    options = {"maxlags": 3} | ({} if correction is None else {"use_correction": correction})
    rows = {"time": data.year.to_numpy() - 1950}
    rows |= {"groups": pd.factorize(data.firm)[0]} if kind == "hac-panel" else {}
    exog = sm.add_constant(data[["w", "x"]])
    expected = sm.OLS(data.y, exog).fit(cov_type=kind, cov_kwds=options | rows).cov_params()
    shuffled = data.sample(frac=1, random_state=0)
    model = gs.LinearIV.from_formula("y ~ w + [x ~ same]", shuffled, **PANEL)
    assert_allclose(model.fit(cov_type=kind, cov_kwds=options).cov_params(), expected)
    # An instrument that is not the regressor's very column, though it gives the same estimates.
    arrays = gs.LinearIV(data.y, exog, exog.assign(x=data.x + data.w))
    for name in rows if kind == "hac-panel" else ["time"]:
        found = arrays.fit(cov_type=kind, cov_kwds=options | {name: rows[name]})
        assert_allclose(found.cov_params(), expected)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("kernel", "maxlags"), [("bartlett", 2), ("parzen", 45), ("quadratic-spectral", 3)]
)
def test_gaps_count_as_lags(kind, kernel, maxlags):
    data = panel(6, 50, gaps=0.3, step=5).query("year != 1975").assign(n=lambda d: 1 + d.c**2)
    model = gs.LinearIV.from_formula("y ~ 0 + [x ~ a]", data, weights="n", **PANEL)
    options = {"kernel": kernel, "maxlags": maxlags, "use_correction": False}
    results = model.fit(cov_type=kind, cov_kwds=options)
    scores = (data.n * data.a * (data.y - data.x * results.params["x"])).to_numpy()
    years, firms = data.year.to_numpy(), data.firm.to_numpy()
    by_lag = np.append(kernel_weights(kernel, maxlags, 50), np.zeros(50))
    weights = by_lag[np.abs(years[:, None] - years) // 5]
    if kind == "hac-panel":
        weights *= firms[:, None] == firms
    expected = np.sqrt(scores @ weights @ scores) / abs((data.n * data.a * data.x).sum())
    assert_allclose(results.bse["x"], expected)


def test_notes_name_the_errors():
    model = gs.LinearIV.from_formula(FORMULA, panel(100, 12), **PANEL)
    within, summed = (
        model.fit(cov_type=kind, cov_kwds={"maxlags": 2})
        for kind in ("hac-panel", "Driscoll-Kraay")
    )
    assert_allclose(summed.bse, model.fit(cov_type="hac-groupsum", cov_kwds={"maxlags": 2}).bse)
    assert "HAC within firm (100 units), with a bartlett kernel and 2 lags" in _notes(within)
    assert "Driscoll-Kraay (12 periods), with a bartlett kernel and 2 lags" in _notes(summed)
    assert (within.df_resid_inference, summed.df_resid_inference) == (99, 11)


def _notes(results):
    return " ".join(str(results.summary()).split())


def test_hac_takes_the_models_time():
    data = panel(1, 200, gaps=0.2)
    expected = gs.LinearIV.from_formula(FORMULA, data).fit(
        cov_type="HAC", cov_kwds={"time": "year"}
    )
    found = gs.LinearIV.from_formula(FORMULA, data, time="year").fit(cov_type="HAC")
    assert_allclose(found.bse, expected.bse)


def test_whole_numbers_with_no_usual_gap_are_a_calendar():
    data = panel(1, 400)
    days = np.sort(np.random.default_rng(0).choice(4000, 400, replace=False))
    model = gs.LinearIV.from_formula("y ~ 0 + [x ~ a]", data)
    results = model.fit(cov_type="HAC", cov_kwds={"time": days, "maxlags": 6})
    scores = (data.a * results.resid).to_numpy()
    weights = (1 - np.abs(days[:, None] - days) / 7).clip(0)
    assert_allclose(results.bse["x"], np.sqrt(scores @ weights @ scores) / (data.a @ data.x))
    sparse = gs.LinearIV.from_formula(FORMULA, data, time="year", subset=data.year % 4 == 0)
    with pytest.warns(gs.OrderWarning, match="No two rows lie within"):
        sparse.fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    sparse.fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    sparse.fit(cov_type="HAC", cov_kwds={"maxlags": 3, "time": data.year // 4})


@pytest.mark.parametrize("order", [["firm", "year"], ["year", "firm"]])
def test_hac_on_a_panel_is_refused(order):
    data = panel().set_index(order).sort_index()
    for model in (
        gs.LinearIV.from_formula(FORMULA, data),
        gs.LinearIV.from_formula(FORMULA, data.reset_index(), absorb="firm"),
    ):
        with pytest.raises(gs.DataError, match="needs each row's period"):
            model.fit(cov_type="HAC")
    for named in (PANEL, {"unit": "firm"}, {"time": "year"}):
        with pytest.raises(gs.GmmSelectError, match=r"hac-panel.*hac-groupsum"):
            gs.LinearIV.from_formula(FORMULA, data, **named).fit(cov_type="HAC")


@pytest.mark.parametrize(
    ("named", "kind", "options", "message"),
    [
        ({"time": "year"}, "hac-panel", {}, "needs each row's unit"),
        ({}, "hac-panel", {"time": "year"}, "needs each row's unit"),
        ({"unit": "firm"}, "hac-groupsum", {}, "each row's period"),
        (PANEL, "hac-groupsum", {"groups": "firm"}, "has no effect"),
        (PANEL, "hac-groupsum", {"maxlags": 12}, "all 12 periods"),
        (PANEL, "hac-panel", {"groups": "q"}, "repeated values"),
        (PANEL, "hac-panel", {"use_correction": "yes"}, "Unknown use_correction"),
    ],
)
def test_refusals(named, kind, options, message):
    model = gs.LinearIV.from_formula(FORMULA, panel(gaps=0.1), **named)
    with pytest.raises(gs.GmmSelectError, match=message):
        model.fit(cov_type=kind, cov_kwds=options)


def test_driscoll_kraay_needs_more_periods_than_instruments():
    model = gs.LinearIV.from_formula("y ~ [x ~ a + b + c]", panel(50, 3), **PANEL)
    assert np.isnan(model.fit(cov_type="hac-groupsum").first_stage().iloc[0, 1])
    with pytest.raises(gs.SingularCovarianceError, match="3 instruments, 3 periods"):
        model.fit(estimator="gmm", cov_type="hac-groupsum")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "name", ["FMSC", "MomentSelection", "ModelAveraging", "DonaldNewey", "MA2SLS", "CSA2SLS"]
)
def test_every_model_takes_lags_and_panel_errors(name, kind, tmp_path):
    data, model_class = panel(8, 60, gaps=0.1), getattr(gs, name)
    formula = "y ~ {} + [x ~ a + suspect(b + c, each=True)]"
    model = model_class.from_formula(formula.format("lag(w)"), data, **PANEL)
    results = model.fit(cov_type=kind)
    by_hand = model_class.from_formula(formula.format("l"), data.assign(l=merged(data, data.w)))
    options = {"time": "year"} | ({"groups": "firm"} if kind == "hac-panel" else {})
    assert_allclose(results.bse, by_hand.fit(cov_type=kind, cov_kwds=options).bse)
    results.save(tmp_path / "fit.gmm")
    loaded = gs.load(tmp_path / "fit.gmm")
    assert _notes(loaded) == _notes(results)
    assert_allclose(loaded.model.fit(cov_type=kind).bse, results.bse)
    with pytest.warns(gs.GmmSelectWarning, match="NaN for"):
        assert_allclose(loaded.predict(data).dropna(), results.fittedvalues)


@pytest.mark.parametrize(
    ("kind", "shape"), [("hac-panel", (60, 8)), ("hac-panel", (8, 60)), ("hac-groupsum", (8, 60))]
)
@pytest.mark.filterwarnings("ignore:The moments are too persistent")
def test_resampling_and_intervals_keep_the_dependence(kind, shape):
    data = panel(*shape)
    # Shocks common to a period, or to a unit's pairs of periods, make independent rows far off.
    cell = [data.year] if kind == "hac-groupsum" else [data.firm, data.year // 2]
    data[["a", "e"]] = data[["a", "e"]].groupby(cell).transform("first")
    data = data.eval("x = 2 * a + b + v").eval("y = x + e")
    model = gs.FMSC.from_formula("y ~ [x ~ a + suspect(b)]", data, candidates=[[]], **PANEL)
    results = model.fit(cov_type=kind)
    assert results.bse["x"] > 1.2 * model.fit(cov_type="HC0").bse["x"]
    assert results.bootstrap(150).params["x"].std() == pytest.approx(results.bse["x"], rel=0.2)
    both = gs.FMSC.from_formula("y ~ [x ~ a + suspect(b)]", data, **PANEL).fit(cov_type=kind)
    lower, upper = both.post_selection_conf_int(method="one-step").iloc[0]
    assert lower < both.params["x"] < upper


def test_the_lasso_takes_lags():
    data = panel(gaps=0.1)
    found = gs.LassoIV.from_formula("y ~ lag(w) + [x ~ a + b + lead(c)]", data, **PANEL).fit()
    data = data.assign(l=merged(data, data.w), f=merged(data, data.c, -1))
    expected = gs.LassoIV.from_formula("y ~ l + [x ~ a + b + f]", data, unit="firm").fit()
    assert_allclose(found.bse, expected.bse)


def test_driscoll_kraay_with_few_periods_is_warned_of():
    def fit(data, kind="hac-groupsum", inference="conventional"):
        model = gs.LinearIV.from_formula(FORMULA, data, **PANEL)
        return model.fit(cov_type=kind, inference=inference)

    assert "Warning" not in _notes(fit(panel(50, 20), inference="auto"))
    with pytest.warns(gs.FewClustersWarning, match="errors from 20 periods"):
        assert "often too small" in _notes(fit(panel(50, 20)))
    with pytest.warns(gs.FewClustersWarning, match="60 periods are unequal"):
        fit(panel(20, 60).query("year < 1960 or firm == 'f000'"))
    assert "Warning" not in _notes(fit(panel(10, 50))) + _notes(fit(panel(50, 20), "hac-panel"))


def _mixed_panel(kind):
    """A panel whose rows mix the halves, and the rows of its first half."""
    data = panel(60, 60).eval("y = y + 0.05 * c")
    if kind == "hac-groupsum":
        return data, data.year < 1980
    return data.sort_values(["year", "firm"]), data.firm < "f030"


@pytest.mark.parametrize("kind", KINDS)
def test_csa_splits_a_panel_by_units_or_periods(kind):
    data, first = _mixed_panel(kind)
    formula = "y ~ w + [x ~ a + b + c + I(a * b) + I(b * c)]"
    model = gs.CSA2SLS.from_formula(formula, data, **PANEL)
    split = model.fit(split=True, cov_type=kind, cov_kwds={"maxlags": 3})
    early, late = (
        gs.CSA2SLS.from_formula(formula, data.loc[rows], **PANEL) for rows in (first, ~first)
    )
    expected = late.fit(k=early.fit(cov_type=kind).selected, cov_type=kind, cov_kwds={"maxlags": 3})
    assert_allclose([split.params, split.bse], [expected.params, expected.bse])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore::gmmselect.FewClustersWarning")
def test_the_split_screen_halves_a_panel_by_units_or_periods(kind):
    data = panel(8, 12)
    by_firm = data.assign(half=data.firm >= "f004")
    by_year = data.sort_values(["year", "firm"]).assign(half=lambda d: d.year >= 1956)
    ordered, mixed = (by_firm, by_year) if kind == "hac-panel" else (by_year, by_firm)
    formula = "y ~ [x ~ a + suspect(b + c, each=True)]"

    def fit(rows, **options):
        model = gs.ModelAveraging.from_formula(formula, rows, **PANEL)
        return model.fit(cov_type=kind, cov_kwds={"maxlags": 1}, **options)

    weights = fit(mixed, screen="split").model_weights
    assert_allclose(weights, fit(ordered, screen="split").model_weights, atol=1e-8)
    best = fit(ordered[~ordered.half]).candidates["criterion"].nsmallest(2).index
    assert set(weights.index[weights > 0]) == set(best)


def test_predictions_take_lags_on_the_fitted_calendar():
    data = panel()
    results = gs.LinearIV.from_formula("y ~ lag(w, 2) + [x ~ a]", data, **PANEL).fit()
    new = data[data.year % 2 == 0].sample(frac=1, random_state=0)
    with pytest.warns(gs.GmmSelectWarning, match="NaN for 30 rows"):
        predicted = results.predict(new).dropna()
    assert_allclose(predicted, results.fittedvalues[predicted.index])
    with pytest.warns(gs.GmmSelectWarning, match="NaN for 30 rows"):
        assert_allclose(results.predict(new.assign(year=new.year + 50)).dropna(), predicted)
    with pytest.raises(gs.DataError, match="regular grid"):
        results.predict(new.assign(year=new.year * 1.25))
    with pytest.raises(gs.DataError, match="calendar of the fitted data"):
        results.predict(new.assign(year=pd.to_datetime(new.year.astype(str))))
    with pytest.raises(gs.DataError, match="lack year"):
        results.predict(new.drop(columns="year"))


@pytest.mark.parametrize(
    ("term", "named"),
    [
        ("lag(w).fillna(0)", PANEL),
        ("I(lag(w) - w.mean())", PANEL),
        ("diff(w.rank())", PANEL),
    ],
)
def test_predictions_that_new_rows_cannot_reproduce_are_refused(term, named):
    results = gs.LinearIV.from_formula(f"y ~ {term} + [x ~ a]", panel(), **named).fit()
    with pytest.raises(gs.DataError, match="depends on the other rows"):
        results.predict(panel()[:30])


def autoregressive(rho, units, periods, seed):
    shocks = np.random.default_rng(seed).normal(size=(4, units, periods + 50))
    series = lfilter([1], [1, -rho], shocks)[..., 50:].reshape(4, -1)
    data = panel(units, periods).assign(**dict(zip("abev", series, strict=True)))
    return data.eval("x = a + b + v + e").eval("y = x + w + e")


@pytest.mark.parametrize(
    ("kind", "units", "periods"), [("HAC", 1, 400), ("hac-panel", 30, 20), ("hac-groupsum", 3, 400)]
)
def test_persistent_moments_are_warned_of_and_others_not(kind, units, periods):
    def fit(rho, seed=0, **options):
        named = PANEL if units > 1 else {"time": "year"}
        model = gs.LinearIV.from_formula(
            FORMULA, autoregressive(rho, units, periods, seed), **named
        )
        return model.fit(estimator="gmm", cov_type=kind, cov_kwds=options, inference="conventional")

    with pytest.warns(gs.GmmSelectWarning, match="too persistent"):
        assert "too persistent" in _notes(fit(0.9, maxlags=2))
    assert "too persistent" not in _notes(fit(0.9, maxlags=40))
    for seed in range(10):
        assert "too persistent" not in _notes(fit(0.5 * (seed % 2), seed))
