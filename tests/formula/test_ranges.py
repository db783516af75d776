"""A range of lags is the same as its terms, typed one by one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.panels import autoregressive_panel, merged, panel

import gmmselect as gs
from gmmselect.errors import FormulaError
from gmmselect.formula.option_values import with_range_values
from gmmselect.formula.syntax import parse

PANEL = {"unit": "firm", "time": "year"}


@pytest.mark.parametrize(
    "place",
    [
        "y ~ {} + [x ~ z]",
        "y ~ g:({}) + [x ~ z]",
        "y ~ [{} ~ z]",
        "y ~ [x ~ z + suspect({})]",
        "y ~ [x ~ z + suspect({}, each=True)]",
        "y ~ optional({}, each=True) + [x ~ z]",
        "y ~ [x ~ gmm({}, 2) + iv({})]",
    ],
)
@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("lag(w, [1, 2])", "lag(w, 1) + lag(w, 2)"),
        ("lead(w,range(4, 0, -2))", "lead(w, 4) + lead(w, 2)"),
        ("diff(w,\n  k=(1, 4))", "diff(w, 1) + diff(w, 4)"),
        ("lag(w, range(-1, 2)) - lag(w, 0)", "lag(w, -1) + lag(w, 1)"),
        ("lag(diff(w, 4), [3])", "lag(diff(w, 4), 3)"),
        ("I(w<lag(w, [1, 2])**2)", "I(w<lag(w, 1)**2) + I(w<lag(w, 2)**2)"),
        ("lag(Q('lag(a, [1, 2])'), [1])", "lag(Q('lag(a, [1, 2])'), 1)"),
        ("lag(a, [1, 2]):lag(b, [3])", "lag(a, 1):lag(b, 3) + lag(a, 2):lag(b, 3)"),
    ],
)
def test_a_range_reads_as_its_terms(place, short, long):
    found, expected = (parse(place.replace("{}", terms), panel=True) for terms in (short, long))
    assert found == expected


@pytest.mark.parametrize("depth", ["range(1, p + 1)", "lags", "np.arange(1, 3)", "[1, p]"])
def test_a_range_may_come_from_the_callers_variables(depth):
    scope = {"p": np.int64(2), "lags": pd.Index([1, 2])}
    formula = with_range_values(f"y ~ lag(w, p) + lag(a, {depth})", scope)
    assert parse(formula) == parse("y ~ lag(w, p) + lag(a, 1) + lag(a, 2)")


def test_a_saved_fit_predicts_without_the_variable_that_gave_its_lags(tmp_path):
    data = panel(gaps=0.1)
    formula = "y ~ lag(w, lags) + [x ~ a + b]"
    results = gs.LinearIV.from_formula(formula, data, eval_env={"lags": [1, 3]}, **PANEL).fit()
    results.save(tmp_path / "fit.zip")
    b = results.params
    expected = b["Intercept"] + b["x"] * data.x
    expected += sum(b[f"lag(w, {k})"] * merged(data, data.w, k) for k in (1, 3))
    with pytest.warns(gs.GmmSelectWarning, match="Predictions are NaN"):
        assert_allclose(gs.load(tmp_path / "fit.zip").predict(data), expected)


def test_a_system_takes_ranges_in_formulas_instruments_and_indexes():
    def params(w, a):
        residual = gs.Residual("x - xb", f"{w} + {a}", xb=w)
        equations = {"y": f"y ~ {w} + [x ~ b + {a}]", "x": residual}
        model = gs.GMM.from_equations(equations, panel(), eval_env={"p": 2}, **PANEL)
        return model.fit(estimator="one-step", inference="conventional").params

    expected = params("lag(w, 0) + lag(w, 1)", "lead(a, 0) + lead(a, 1)")
    pd.testing.assert_series_equal(params("lag(w, range(p))", "lead(a, range(p))"), expected)


def test_the_callers_own_lag_gets_the_whole_range():
    scope = {"lag": lambda x, ks: np.column_stack([x**k for k in ks]), "ks": [1, 2]}
    formula = "y ~ lag(w, [1, 2]) + lag(a, ks)"
    names = gs.LinearIV.from_formula(formula, panel(), eval_env=scope).fit().params.index
    assert list(names[1:]) == [f"lag({of})[{j}]" for of in ("w, [1, 2]", "a, ks") for j in (0, 1)]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ lag(w, range(1, 1))", "has no lags"),
        ("y ~ lag(w, [1, 2.5])", "whole number"),
        ("y ~ lag(w, range(1.5))", "integer"),
        ("y ~ lag(w, range(10**30))", "more than 10,000 lags"),
        ("y ~ lag(w, range(1, unknown))", "unknown"),
        ("y ~ lag(diff(w, [1, 2]), [1, 2])", "one range"),
        ("y ~ lag(y, range(3))", r"lag\(y, 0\) is taken as exogenous"),
        ("lead(y, range(3)) ~ w", "from_equations"),
        ("y ~ [x ~ suspect(lag(w, [1, 2]), each='lag')]", "each=True"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        gs.LinearIV.from_formula(formula, panel(), **PANEL)


@pytest.mark.parametrize(
    ("short", "blocks"),
    [
        ("gmm(y, 3, 4)", ["gmm(y, 3, 3)", "gmm(y, 4, 4)"]),
        (
            "gmm(y, 4, collapse=True)",
            ["gmm(y, 4, 4, collapse=True)", "gmm(y, 5, 5, collapse=True)"],
        ),
        # The first period has no change, so lag 5 has no column.
        ("gmm(diff(y**3), 3, 99)", ["gmm(diff(y**3), 3, 3)", "gmm(diff(y**3), 4, 4)"]),
        ("gmm(y, 4, 4) + gmm(I(y**2), 3, 4)", ["gmm(I(y**2), 3, 3)", "gmm(y + I(y**2), 4, 4)"]),
    ],
)
@pytest.mark.filterwarnings("ignore::gmmselect.errors.GmmSelectWarning")
def test_a_block_for_each_lag_equals_the_blocks_written_out(short, blocks):
    def table(suspects):
        formula = f"y ~ [lag(y) ~ gmm(y, 2, 2) + {suspects} + suspect(levels(y))]"
        model = gs.MomentSelection.from_panel(formula, autoregressive_panel(), "i", "t")
        return model.fit().candidates

    written = " + ".join(f"suspect({block})" for block in blocks)
    pd.testing.assert_frame_equal(table(f"suspect({short}, each='lag')"), table(written))


def test_only_gmm_terms_are_split_by_lag():
    with pytest.raises(FormulaError, match="only a panel's gmm"):
        parse("y ~ [lag(y) ~ suspect(gmm(y, 2) + levels(y), each='lag')]", panel=True)
