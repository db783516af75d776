"""Each remedy that a dynamic panel's messages name works on the model that drew it."""

import numpy as np
import pandas as pd
import pytest
from support.slow_panel import simulate

import gmmselect as gs

DATA = simulate(600, 8, 1).eval("fixed = id % 7")
PLAIN = "y ~ k + [lag(y) + x ~ gmm(y, 2) + gmm(x, 1, 2){}]"


def fit(formula, data=DATA, **options):
    return gs.LinearIV.from_panel(formula, data, "id", "year", **options).fit()


@pytest.mark.parametrize(
    ("fault", "message", "remedy"),
    [
        (" + fixed", r"iv\(z, equation='level'\)", " + iv(fixed, equation='level')"),
        (" + gmm(z, 8)", "nearer lags", " + gmm(z, 7)"),
        (
            " + suspect(gmm(z, 0, 1), each='column')",
            "each='lag'",
            " + suspect(gmm(z, 0, 1), each='lag')",
        ),
    ],
)
def test_instruments(fault, message, remedy):
    with pytest.raises(gs.GmmSelectError, match=message):
        fit(PLAIN.format(fault))
    assert fit(PLAIN.format(remedy)).n_instruments > fit(PLAIN.format("")).n_instruments


def test_a_regressor_that_is_constant_within_units_gets_a_level_instrument():
    formula = PLAIN.replace("k", "k + fixed")
    with pytest.warns(gs.GmmSelectWarning, match=r"add iv\(fixed, equation='level'\)"):
        vague = fit(formula.format(" + levels(y)"))
    sharp = fit(formula.format(" + levels(y) + iv(fixed, equation='level')"))
    assert sharp.bse["fixed"] < vague.bse["fixed"] / 2


@pytest.mark.parametrize("equation", ["level", "both"])
def test_period_dummies_of_the_level_equation_need_one(equation):
    with pytest.raises(gs.FormulaError, match="Use time_effects=True"):
        fit(PLAIN.format(""), time_effects=equation)
    assert "C(year)[T.2007]" in fit(PLAIN.format(""), time_effects=True).params


def test_deviations_cross_gaps():
    data, formula = DATA.query("year in (2000, 2001, 2003, 2004)"), "y ~ [lag(y) ~ gmm(y, 2)]"
    with pytest.raises(gs.DataError, match="transform='orthogonal' across gaps"):
        fit(formula, data)
    assert fit(formula, data, transform="orthogonal").nobs == 600


@pytest.mark.parametrize(("last", "can_check"), [(2007, True), (2004, False)])
def test_the_third_order_is_advised_only_where_it_can_be_tested(last, can_check):
    noise = pd.Series(np.random.default_rng(0).normal(size=len(DATA)))
    data = DATA.assign(y=DATA.k + noise + 0.8 * noise.groupby(DATA.id).shift().fillna(0))
    data = data.query(f"year <= {last}")
    with pytest.warns(gs.SerialCorrelationWarning, match="one lag later") as caught:
        fit("y ~ k + [lag(y) ~ gmm(y, 2)]", data)
    assert ("order=3" in str(caught[0].message)) == can_check
    later = fit("y ~ k + [lag(y) ~ gmm(y, 3)]", data)
    assert abs(later.tvalues["lag(y)"]) < 3
    assert not can_check or later.serial_correlation_test(order=3).pvalue > 0.01
