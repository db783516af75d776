"""The manual's translations from R, against the answers that answers.R stored."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

FIRMS = pd.read_csv(Path(__file__).with_name("firms.csv"))
R = json.loads(Path(__file__).with_name("answers.json").read_text("utf-8"))

SHORT = "gmm(y, 2, 4) + gmm(w, 2, 3)"
LEVELS = "levels(y, 1) + levels(w, 1)"
ONE_STEP = {"estimator": "one-step"}


def differences(instruments=SHORT):
    return f"y ~ k + [lag(y) + w ~ {instruments}]"


def system(instruments=f"{SHORT} + {LEVELS}", constant=0):
    return f"y ~ {constant} + k + [lag(y) + w ~ {instruments} + iv(k, equation='level')]"


def collapsed(instruments):
    return instruments.replace(")", ", collapse=True)")


# The formula, time_effects, and the arguments of fit.
PGMM = {
    "differences": (differences("gmm(y, 2) + gmm(w, 2)"), False, {}),
    "differences, short": (differences(), False, {}),
    "differences, short, one step": (differences(), False, ONE_STEP),
    "differences, uncorrected": (differences(), False, {"cov_kwds": {"windmeijer": False}}),
    "differences, collapsed": (differences(collapsed(SHORT)), False, {}),
    "differences, periods": (differences(), True, {}),
    "system": (system(), False, {}),
    "system, one step": (system(), False, ONE_STEP),
    "system, collapsed": (system(collapsed(f"{SHORT} + {LEVELS}")), False, {}),
    "system, predetermined": (system(f"gmm(y, 2, 4) + gmm(w, 1, 3) + {LEVELS}"), False, {}),
    "system, periods": (system(constant=1), "level", {}),
    "system, periods, one step": (system(constant=1), "level", ONE_STEP),
}


@pytest.mark.parametrize("name", R["pgmm"])
def test_pgmm(name):
    (formula, periods, options), expected = PGMM[name], R["pgmm"][name]
    fit = gs.LinearIV.from_panel(formula, FIRMS, "firm", "year", time_effects=periods).fit(
        **options
    )
    slopes = ["lag(y)", "w", "k"]
    assert fit.n_instruments == expected["instruments"]
    assert_allclose(fit.params[slopes], expected["params"], rtol=1e-8)
    assert_allclose(fit.bse[slopes], expected["bse"], rtol=1e-8)
    # After one step, pgmm takes J at that step's estimate, and we at the second's.
    assert_allclose(fit.jval, R["pgmm"][name.removesuffix(", one step")]["j"], rtol=1e-8)
    serial = [fit.serial_correlation_test(order).statistic for order in (1, 2)]
    assert_allclose(serial, expected["serial_with_levels"] or expected["serial"], rtol=1e-8)


def test_pgmm_adds_a_column_for_a_lag_that_the_first_period_lacks():
    formula = differences("gmm(y, 2, 4) + gmm(w, 3, 4)")
    fit = gs.LinearIV.from_panel(formula, FIRMS, "firm", "year").fit()
    assert fit.n_instruments == R["instruments_with_deep_lags"] - 1


FORMULA = "y ~ k + [w ~ z1 + z2]"
EFFECTS = {"absorb": ["firm", "year"]}
BY_FIRM = ("cluster", {"groups": "firm"})
# The model's options, cov_type and cov_kwds.
STATIC = {
    "ivreg": ({}, "nonrobust", None),
    "ivreg, vcovHC": ({}, "HC0", None),
    "feols": ({}, "nonrobust", None),
    "feols, hetero": ({}, "HC1", None),
    "feols, clusters": ({}, *BY_FIRM),
    "feols, effects": (EFFECTS, "nonrobust", None),
    "feols, effects, hetero": (EFFECTS, "HC1", None),
    "feols, effects, clusters": (EFFECTS, *BY_FIRM),
    "feols, effects, weights": (EFFECTS | {"weights": "wt"}, *BY_FIRM),
    "feols, interacted effects": ({"absorb": "sector:year"}, *BY_FIRM),
    "feols, two-way clusters": ({}, "cluster", {"groups": ["firm", "year"]}),
    "feols, Driscoll-Kraay": ({"unit": "firm", "time": "year"}, "driscoll-kraay", {"maxlags": 2}),
}


@pytest.mark.parametrize("name", R["static"])
def test_ivreg_and_feols(name):
    (options, cov_type, cov_kwds), expected = STATIC[name], R["static"][name]
    model = gs.LinearIV.from_formula(FORMULA, FIRMS, **options)
    inference = "conventional" if "two-way" in name else "auto"
    fit = model.fit(cov_type=cov_type, cov_kwds=cov_kwds, inference=inference)
    assert_allclose([fit.params["w"], fit.bse["w"]], [expected["params"], expected["bse"]], 1e-6)


def test_ivregs_sargan_test():
    fit = gs.LinearIV.from_formula(FORMULA, FIRMS).fit(cov_type="nonrobust")
    assert_allclose(fit.jval, R["sargan"], rtol=1e-8)


def test_the_wald_form_of_anderson_rubin_is_the_reduced_forms_test():
    fit = gs.LinearIV.from_formula(FORMULA, FIRMS).fit(inference="conventional")
    assert_allclose(fit.robust_test(0, "ar", form="wald").statistic, R["reduced_form_wald"], 1e-8)
    assert fit.robust_test(0, "ar").statistic != pytest.approx(R["reduced_form_wald"], rel=1e-3)
