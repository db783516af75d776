"""What a dynamic panel refuses, and warns of."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.slow_panel import simulate

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.SerialCorrelationWarning")
PLAIN = "y ~ k + [lag(y) + x ~ gmm(y, 2) + gmm(x, 1)]"
DATA = simulate(120, 6, 0).eval("fixed = id % 7")


def model(formula=PLAIN, data=DATA, kind=gs.LinearIV, **options):
    return kind.from_panel(formula, data, "id", "year", **options)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ [lag(y) ~ gmm(y)]", "needs the first lag"),
        ("y ~ [lag(y) ~ gmm(y, 4, 2)]", "last lag comes before"),
        ("y ~ [lag(y) ~ gmm(y, 2.5)]", "whole number"),
        ("y ~ [lag(y) ~ gmm(y, 2, colapse=True)]", "Did you mean 'collapse'"),
        ("y ~ [lag(y) ~ gmm(y, 2) + iv(z, 'levels')]", "Did you mean 'level'"),
        ("y ~ gmm(x, 1) + [lag(y) ~ gmm(y, 2)]", "belongs among the instruments"),
        ("y ~ [lag(y) ~ gmm(y, 2) + gmm(x, 6)]", r"gmm\(x, 6\) is zero throughout"),
        ("y ~ [lag(y) ~ gmm(y, 2) + fixed]", "fixed is zero throughout"),
        ("y ~ [lag(y) + fixed ~ gmm(y, 2)]", r"\(fixed\) cannot be told"),
        ("y ~ [lag(y) + x ~ gmm(y, 2, 2, True)]", "1 instrument cannot identify 2"),
        ("y ~ [lag(y, 5) ~ gmm(y, 2)]", "too few periods"),
        ("y ~ [lag(y, 6) ~ gmm(y, 2)]", "too few periods"),
        ("y ~ [lag(y) ~ gmm(y, 2) + y]", "outcome y is among"),
        ("y ~ x + [lag(y) + x ~ gmm(y, 2)]", "written twice"),
        ("y ~ optional(k) + [lag(y) ~ gmm(y, 2)]", r"optional\(\) is for"),
        ("y ~ [lag(y) ~ suspect(gmm(y, 2), each='column')]", "does not split"),
        ("y ~ [lag(y) ~ gmm(y, 2) + gmm(np.log(fixed), 1)]", "infinite"),
    ],
)
def test_formulas(formula, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        model(formula).fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": pd.concat([DATA, DATA.iloc[[8]]])}, "id 1 has repeated rows for year 2002"),
        ({"data": DATA.query("id == 3")}, "many units"),
        ({"transform": "within"}, "Unknown transform"),
        ({"time_effects": "both"}, "no levels"),
        ({"absorb": "year"}, "absorb is not available"),
        ({"weights": "year"}, "varies within id 0"),
        ({"data": simulate(3, 120, 0)}, "limits are 5,000"),
    ],
)
def test_options_and_data(options, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        model(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "liml"}, "estimator for a panel"),
        ({"cov_type": "HAC"}, "not defined for a dynamic panel"),
        ({"cov_kwds": {"groups": "year"}}, "must hold whole units"),
        ({"cov_kwds": {"groups": ["id", "year"]}}, "Two-way"),
        ({"cov_kwds": {"groups": "fixed"}}, "25 instruments, 7 clusters"),
        ({"estimator": "one-step", "cov_kwds": {"windmeijer": True}}, "no effect"),
    ],
)
def test_arguments_of_fit(options, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        model().fit(**options)


def test_what_a_panel_cannot_give():
    results = model().fit()
    assert not {"first_stage", "first_stage_table"} & set(dir(results))
    with pytest.raises(gs.NotAvailableError, match="new rows"):
        results.predict(DATA)
    with pytest.raises(gs.NotAvailableError, match="no test of order 4"):
        results.serial_correlation_test(4)
    assert "too few periods" in str(model(data=DATA.query("year < 2004")).fit().summary())


def test_panel_terms_outside_a_panel():
    with pytest.raises(gs.FormulaError, match=r"gmm\(y, 2\) makes .* from_panel"):
        gs.LinearIV.from_formula("y ~ [x ~ gmm(y, 2)]", DATA, unit="id", time="year")
    scope = {"iv": np.tanh, "gmm": np.tanh}
    own = gs.LinearIV.from_formula("y ~ [x ~ iv(z)]", DATA, eval_env=scope).fit()
    assert_allclose(own.params, gs.LinearIV.from_formula("y ~ [x ~ np.tanh(z)]", DATA).fit().params)
    assert model(eval_env=scope).fit().params.equals(model().fit().params)
    with pytest.raises(gs.NotAvailableError, match="from_panel"):
        own.serial_correlation_test()


def test_more_instruments_than_units():
    few = model(data=DATA.query("id < 20"))
    with pytest.warns(gs.ManyInstrumentsWarning, match=r"instruments \(25\) than units \(20\)"):
        first = few.fit(estimator="one-step")
    assert "not available: 25 instruments, 20 units" in str(first.summary())
    with pytest.raises(gs.SingularCovarianceError, match=r"collapse=True.*fewer lags"):
        few.fit()
    for fewer in ("gmm(y, 2, collapse=True) + gmm(x, 1, collapse=True)", "gmm(y + x, 2, 4)"):
        assert model(f"y ~ k + [lag(y) + x ~ {fewer}]", DATA.query("id < 20")).fit().bse.all()


def test_second_order_serial_correlation():
    data = simulate(600, 8, 1)
    noise = pd.Series(np.random.default_rng(0).normal(size=len(data)))
    data["y"] = data.k + noise + 0.8 * noise.groupby(data.id).shift()
    with pytest.warns(gs.SerialCorrelationWarning, match="one lag later"):
        model("y ~ k + [lag(y) ~ gmm(y, 2)]", data).fit()
    deeper = model("y ~ k + [lag(y) ~ gmm(y, 3)]", data).fit()
    assert deeper.serial_correlation_test().pvalue < 0.001
    assert "Warning" not in str(deeper.summary())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ fixed + [lag(y) ~ gmm(y, 2)]", "Dropped regressors .*: fixed"),
        ("y ~ fixed + [lag(y) ~ gmm(y, 2) + levels(y)]", "does not instrument itself"),
        ("y ~ [lag(y) ~ gmm(y, 2) + suspect(gmm(y, 3))]", "gain nothing"),
    ],
)
@pytest.mark.parametrize("transform", ["difference", "orthogonal"])
def test_doubtful_formulas(formula, message, transform):
    with pytest.warns(gs.GmmSelectWarning, match=message):
        model(formula, DATA.eval("fixed = fixed / 10"), transform=transform)


def test_anderson_and_hsiaos_instrument_is_valid_for_differences_only():
    formula = "y ~ k + [lag(y) + x ~ lag(y, 2) + gmm(x, 1, 1, True) + z]"
    data = simulate(4000, 7, 0)

    def error(text, **options):
        found = model(text, data, **options).fit()
        return abs(found.params["lag(y)"] - 0.5) / found.bse["lag(y)"]

    assert error(formula) < 3
    assert error(formula.replace("lag(y, 2)", "gmm(lag(y), 1, 1)"), transform="orthogonal") < 3
    with pytest.raises(gs.FormulaError, match="deviation has later values"):
        error(formula, transform="orthogonal")
    data["y2"] = data.groupby("id").y.shift(2)
    assert error(formula.replace("lag(y, 2)", "y2"), transform="orthogonal") > 3


SLIPS = DATA.assign(
    region=np.where(DATA.index % 5, "North", np.where(DATA.index % 2, "north ", "South")),
    gappy=DATA["k"].mask(DATA.index % 9 == 4),
    flag=DATA["k"] > 0,
)


@pytest.mark.parametrize(
    "formula",
    ["y ~ {} + [lag(y) ~ gmm(y, 2)]", "y ~ [lag(y) ~ gmm(y, 2) + iv({})]"],
)
def test_misspelt_levels_are_warned_of_as_outside_panels(formula):
    term, message = "C(region)", "levels that differ only in spelling"
    with pytest.warns(gs.GmmSelectWarning, match=message):
        gs.LinearIV.from_formula(f"y ~ {term} + [lag(y) ~ k]", SLIPS, unit="id", time="year")
    with pytest.warns(gs.GmmSelectWarning, match=message):
        model(formula.format(term), SLIPS)


@pytest.mark.parametrize("term", ["gmm(np.exp(gappy), 1, 2)", "gmm(I(gappy > 0), 1, 2)"])
def test_a_lagged_instrument_that_keeps_its_gaps_is_no_slip(term):
    assert not model(f"y ~ [lag(y) ~ gmm(y, 2) + {term}]", SLIPS).fit().record.about.cautions


@pytest.mark.parametrize(
    "terms", ["{} + [lag(y) ~ gmm(y, 2)]", "[lag(y) ~ gmm(y, 2) + gmm({}, 1, 2)]"]
)
def test_a_term_does_not_fill_its_gaps_unasked(terms):
    found, expected = (
        model(f"y ~ {terms.format(term)}", SLIPS).fit()
        for term in ("np.fmax(gappy, 0)", "gappy.clip(0)")
    )
    assert np.allclose(found.params, expected.params, rtol=1e-10)
