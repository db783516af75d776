"""Terms of a dynamic panel that cannot instrument themselves, and the remedies for them."""

import re

import numpy as np
import pytest
from support.slow_panel import simulate

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings(
    "ignore::gmmselect.SerialCorrelationWarning",
    "ignore::gmmselect.FewClustersWarning",
    "ignore::gmmselect.UnreliableChoiceWarning",
)
DATA = simulate(150, 8, 0).eval("Y = exp(y)").eval("pop = exp(z)")
BOTH = ["difference", "orthogonal"]
DEPTH = 1


def model(formula, transform="difference", data=DATA, kind=gs.LinearIV):
    return kind.from_panel(formula, data, "id", "year", transform=transform)


@pytest.mark.parametrize("transform", BOTH)
@pytest.mark.parametrize(
    ("outcome", "term", "bracket"),
    [
        ("y", "lag(x)", "lag(y) + x ~ gmm(y + x, 2, 4)"),
        ("y", "lag(x, DEPTH)", "lag(y) + x ~ gmm(y + x, 2, 4)"),
        ("y", "lead(x)", "x ~ gmm(x, 0, 2)"),
        ("y", "x:k", "x ~ gmm(x, 1, 3)"),
        ("y", "I(Q('x')**2)", "x ~ gmm(x, 1, 3)"),
        ("y", "diff(x, 3)", "x ~ gmm(x, 1, 3)"),
        ("y", "x", "lag(x) ~ gmm(x, 1, 3)"),
        ("y", "lag(x, 2)", "x ~ z + suspect(gmm(x, 1, 3))"),
        ("y", "lag(y)", "x ~ gmm(x, 1, 3)"),
        ("y", "lag(y, k=2)", "x ~ gmm(x, 1, 3)"),
        ("y", "lag(y):k", "lag(y) ~ gmm(y, 2, 4)"),
        ("y", "lead(y, -1)", "x ~ gmm(x, 1, 3)"),
        ("np.log(Y)", "np.log(lag(Y))", "x ~ gmm(x, 2, 4)"),
        ("diff(y)", "lag(y)", "x ~ gmm(x, 2, 4)"),
        ("np.log(Y / pop)", "np.log(lag(Y) / lag(pop))", "x ~ gmm(x, 2, 4)"),
    ],
)
def test_a_regressor_that_is_refused_outside_the_bracket_fits_inside(
    outcome, term, bracket, transform
):
    with pytest.raises(gs.FormulaError, match="Move it inside the bracket") as refusal:
        model(f"{outcome} ~ {term} + [{bracket}]", transform)
    more = "".join(f" + {own}" for own in re.findall(r"such as (.*)\.$", str(refusal.value)))
    assert np.isfinite(model(f"{outcome} ~ [{term} + {bracket}{more}]", transform).fit().bse).all()


@pytest.mark.parametrize(
    ("instrument", "transform"),
    [
        *(
            (instrument, transform)
            for transform in BOTH
            for instrument in [
                "gmm(y, 1)",
                "gmm(lag(y), 0)",
                "gmm(diff(y), 1)",
                "gmm(np.tanh(y):k, 0)",
                "levels(y, 0)",
                "lag(y, 1)",
                "iv(lag(y, 2), 'level')",
                "iv(diff(y), 'level')",
                "iv(lag(y, 3), 'both')",
                "I(x ** 2)",
                "x:k",
            ]
        ),
        ("lag(y, 2)", "orthogonal"),
        ("lag(x, 2)", "orthogonal"),
    ],
)
def test_an_invalid_instrument_is_refused_unless_it_is_suspect(instrument, transform):
    formula = "y ~ [lag(y) + x ~ gmm(x, 1, 2) + {}]"
    with pytest.raises(gs.FormulaError, match=re.escape(instrument)) as refusal:
        model(formula.format(instrument), transform)
    remedy = re.findall(r"(?:gmm|levels)\(.*\)", str(refusal.value).rpartition(". ")[2])[0]
    assert np.isfinite(model(formula.format(remedy), transform).fit().bse).all()
    doubted = model(formula.format(f"suspect({instrument})"), transform, kind=gs.MomentSelection)
    assert len(doubted.fit().candidate_params) == 2


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ lag(x) + [lag(y) + x ~ gmm(y, 2) + gmm(x, 1)]",
        "y ~ lag(x, 2) + [lag(y) + x ~ gmm(y + x, 2)]",
        "y ~ lag(y, 2) + [lag(y) + x ~ gmm(y, 2) + gmm(lag(x), 0)]",
    ],
)
def test_a_lag_that_the_baseline_trusts_instruments_itself_under_differences_alone(formula):
    fit = model(formula, data=simulate(1500, 7, 1)).fit()
    truth = np.array([{"lag(y)": 0.5, "x": 1}.get(name, 0) for name in fit.params.index])
    assert (abs(fit.params - truth) < 3 * fit.bse).all()
    with pytest.raises(gs.FormulaError, match="deviation holds later values"):
        model(formula, "orthogonal")


@pytest.mark.parametrize("transform", BOTH)
@pytest.mark.parametrize(
    "formula",
    [
        "np.log(Y / pop) ~ np.log(pop) + [x ~ gmm(x, 1)]",
        "y ~ k + [x + x:k ~ gmm(x + x:k, 1, 2)]",
        "y ~ k + [lag(y) + lag(y):k ~ gmm(y + y:k, 2, 3)]",
        "y ~ lag(k) + [lag(y) + k ~ gmm(y, 2) + levels(y) + iv(k, equation='both')]",
        "y ~ [lag(y) + k + lag(k) ~ gmm(y, 2) + k + lag(k)]",
        "y ~ [lag(y) ~ gmm(y, 2) + iv(lag(diff(y)), 'level')]",
        "lead(y) ~ [y ~ gmm(y, 1)]",
        "y ~ I(k > x.mean()) + [x ~ gmm(x, 1)]",
    ],
)
def test_terms_that_only_look_invalid_fit(formula, transform):
    assert np.isfinite(model(formula, transform).fit().bse).all()


def test_options_may_be_variables():
    written = model("y ~ [lag(y) ~ gmm(y, 2, 3, collapse=True) + suspect(gmm(x, 1, 2), name='X')]")
    formula = "y ~ [lag(y) ~ gmm(y, 2, d + 1, collapse=few) + suspect(gmm(x, 1, d), name=label)]"
    scope = {"d": np.int64(2), "few": True, "label": "X"}
    variable = gs.LinearIV.from_panel(formula, DATA, "id", "year", eval_env=scope)
    assert variable.formula == written.formula
    assert variable.fit().params.equals(written.fit().params)
    for depth, message in [("dept", "'dept' is not defined"), ("BOTH", "one value, not list")]:
        with pytest.raises(gs.FormulaError, match=message):
            model(f"y ~ [lag(y) ~ gmm(y, 2, {depth})]")
