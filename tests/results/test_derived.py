"""Functions of the parameters get the delta method's error and the default test's interval."""

import numpy as np
import pytest
from scipy.stats import norm
from support.designs import random_frame

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

DATA = random_frame(3, n=200)
FORMULA = "y ~ w1 + [x1 ~ z1 + z2 + z3 + suspect(z4)]"
CUBE = {"Cube": lambda b: b["x1"] ** 3}


def test_a_conventional_ratio_follows_the_delta_method():
    results = gs.LinearIV.from_formula(FORMULA, DATA).fit(inference="conventional")
    x, w = results.params[["x1", "w1"]]
    gradient = np.array([1 / w, -x / w**2])
    error = np.sqrt(gradient @ results.cov_params(column=["x1", "w1"]) @ gradient)
    reach = norm.ppf(0.95) * error
    found = results.derived({"Ratio": lambda b: b["x1"] / b["w1"]}, alpha=0.1)
    assert found.loc["Ratio"].to_dict() == pytest.approx(
        {
            "estimate": x / w,
            "std_err": error,
            "lower": x / w - reach,
            "upper": x / w + reach,
            "pvalue": 2 * norm.sf(abs(x / w) / error),
        }
    )


@pytest.mark.parametrize("model", [gs.LinearIV, gs.FMSC])
def test_a_monotone_function_gets_the_image_of_the_default_interval(model, tmp_path):
    results = model.from_formula(FORMULA, DATA).fit()
    results.save(tmp_path / "fit")
    found = gs.load(tmp_path / "fit").derived(["x1", CUBE])
    ends = results.conf_int().loc["x1"].to_numpy()
    own = [results.params["x1"], results.bse["x1"], *ends, results.pvalues["x1"]]
    np.testing.assert_allclose(found.loc["x1"], own)
    np.testing.assert_allclose(found.loc["Cube", ["lower", "upper"]], ends**3, rtol=1e-5)


def test_a_named_combination_agrees_with_t_test():
    results = gs.LinearIV.from_formula(FORMULA, DATA).fit()
    found, test = results.derived({"Gap": {"x1": 1, "w1": -1}}), results.t_test("x1 - w1")
    expected = [test.effect, test.sd, test.conf_int(), test.pvalue]
    np.testing.assert_allclose(found.loc["Gap"], np.concatenate(list(map(np.ravel, expected))))


def test_a_misspelt_parameter_is_named():
    results = gs.LinearIV.from_formula(FORMULA, DATA).fit()
    with pytest.raises(gs.GmmSelectError, match=r"In the target Twice.*x2"):
        results.derived({"Twice": lambda b: 2 * b["x2"]})
