"""Lee and Shin (2021), section 6: the demand for automobiles."""

import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support.automobiles import BY_FIRM, CONTROLS, FORMULAS

import gmmselect as gs

# The price coefficient, its standard error, and the number of inelastic demands.
TABLE_5 = {
    "original": {
        "OLS": [-0.088639, 0.011442, 1502],
        "2SLS": [-0.135710, 0.046399, 746],
        "DN": [-0.135710, 0.046399, 746],
        "CSA": [-0.142563, 0.049050, 659],
    },
    "extended": {
        "OLS": [-0.099105, 0.012356, 1405],
        "2SLS": [-0.127319, 0.024600, 874],
        "DN": [-0.127141, 0.024530, 876],
        "CSA": [-0.251470, 0.087115, 7],
    },
}


@pytest.mark.parametrize(("design", "choices"), [("original", (10, 9)), ("extended", (47, 1))])
def test_table_5(automobiles, design, choices):
    formula, groups = FORMULAS[design], {"groups": automobiles["firm"], "use_correction": False}
    fits = {
        "OLS": smf.ols(f"y ~ {CONTROLS[design]} + price", automobiles).fit(
            cov_type="cluster", cov_kwds=groups
        ),
        "2SLS": gs.LinearIV.from_formula(formula, automobiles).fit(**BY_FIRM),
        "DN": gs.DonaldNewey.from_formula(formula, automobiles).fit(order="strength", **BY_FIRM),
        "CSA": gs.CSA2SLS.from_formula(formula, automobiles).fit(order="strength", **BY_FIRM),
    }
    assert (fits["DN"].selected, fits["CSA"].selected) == choices

    def inelastic(fit):
        return int(
            (fit.params["price"] * automobiles.eval("price * (1 - share)")).abs().lt(1).sum()
        )

    table = gs.compare(fits, ["price"], extra_rows={"Inelastic": inelastic}, digits=6)
    rows = table.to_frame().loc[[("price", "Coef."), ("price", "SE"), ("Inelastic", "")]]
    assert_allclose(rows.T.astype(float), list(TABLE_5[design].values()), atol=5.1e-7, rtol=0)
    assert ("not available: 48 instruments, 26 clusters" in table.to_markdown()) == (
        design == "extended"
    )


@pytest.mark.parametrize(
    ("design", "k", "price"),
    [("original", 5, -0.191993), ("original", 1, -0.274118), ("extended", 2, -0.247601)],
)
def test_all_subsets(automobiles, design, k, price):
    results = gs.CSA2SLS.from_formula(FORMULAS[design], automobiles).fit(k=k, max_subsets=2000)
    assert results.params["price"] == pytest.approx(price, abs=5.1e-7)


@pytest.mark.parametrize(("design", "price"), [("original", -0.136733), ("extended", -0.128489)])
def test_ma2sls_with_positive_weights(automobiles, design, price):
    # From the direct formulas in studies/papers/nested_stages.py, net of the controls.
    results = gs.MA2SLS.from_formula(FORMULAS[design], automobiles).fit(
        method="P", order="strength"
    )
    assert results.params["price"] == pytest.approx(price, abs=5.1e-7)


def test_leaving_one_out_and_the_order_by_strength(automobiles):
    results = gs.CSA2SLS.from_formula(FORMULAS["original"], automobiles).fit(
        k="cv", folds="loo", order="strength"
    )
    assert results.selected == 10
    assert_allclose(results.candidates["criterion"][[1, 10]], [31.05262, 28.22150], atol=5.1e-6)
    assert results.selected_instruments == [f"z{j}" for j in (6, 10, 7, 9, 8, 5, 1, 3, 2, 4)]
