"""Stata's floats: a cut-off means what it says, and moments need double precision."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.inputs import frame, refused

import gmmselect as gs

# In single precision 0.1 rounds up, and 0.7 down.
DATA = frame().assign(rate=np.resize([0.05, 0.1, 0.2, 0.7, 0.9], 150), t=range(150))
CUT = np.float64(0.1)


def fit(term, data, **options):
    return gs.LinearIV.from_formula(f"y ~ {term} + [x1 ~ z1 + z2]", data, time="t", **options).fit()


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]"])
@pytest.mark.parametrize(
    "term",
    [
        "I(rate > 0.1)",
        "I(0.7 <= Q('rate'))",
        "I(rate == CUT)",
        "I(rate - 0.1 > 0)",
        "I(100 * rate > 10)",
        "I(lag(rate) > 0.1)",
        "rate.between(0.7, 1)",
        "rate.isin([0.1, 0.7])",
        "C(np.digitize(rate, [0.15, 0.7]))",
        "C(pd.cut(rate, bins=[0, 0.1, 1]))",
        "np.floor(10 * rate)",
        "np.where(rate > 0.1, w1, 0)",
    ],
)
def test_a_cut_off_divides_floats_as_it_divides_doubles(term, dtype):
    single = DATA.astype({"rate": dtype})
    found, expected = fit(term, single), fit(term, DATA)
    assert_allclose(found.params, expected.params, rtol=1e-10)
    if "lag" not in term:
        assert_allclose(expected.predict(single), expected.fittedvalues)
        assert_allclose(found.predict(DATA), expected.fittedvalues)


def test_a_subset_and_a_cut_off_from_the_data_agree_with_pandas():
    single = DATA.astype({"rate": "float32"})
    cut = float(single.rate[3])
    text = "y ~ I(rate >= cut) + [x1 ~ z1 + z2]"
    found = gs.LinearIV.from_formula(text, single, single.rate > 0.1, eval_env={"cut": cut}).fit()
    assert_allclose(found.params, fit("I(rate >= 0.7)", DATA, subset=DATA.rate > 0.1).params)


def test_doubles_beside_a_float_keep_their_precision():
    data = DATA.assign(close=1 + 1e-10 * DATA.w1)
    term = "I((rate > 0.1) & (close > 1))"
    assert_allclose(fit(term, data.astype({"rate": "float32"})).params, fit(term, data).params)


@pytest.mark.parametrize("ends_in", ["float32", "float64"])
def test_a_moment_function_in_single_precision_is_refused(ends_in):
    def model(data, dtype):
        def moments(p):
            error = data.y - float(p[0]) * np.exp(float(p[1]) * data.w1)
            return pd.DataFrame({"one": error, "w1": error * data.w1}).astype(dtype)

        return gs.GMM.from_moments(moments, [1, 0])

    single = DATA[["y", "w1"]].astype("float32")
    with refused("single precision", r"astype\(float\)"):
        model(single, ends_in)
    assert np.isfinite(model(single.astype(float), float).fit().bse).all()


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("start", [0, 1])
def test_double_precision_passes_in_any_units(scale, start):
    y = scale * DATA.y.to_numpy()

    def moments(p):
        return np.column_stack([y - p[0], (y - p[0]) ** 2 - p[1] ** 2, (y < p[0]) - 0.5])

    assert "150 rows" in repr(gs.GMM.from_moments(moments, [start, start]))


def test_moments_in_one_dimension_are_refused():
    y = DATA.y.to_numpy()
    for moments in (lambda p: np.array([y.mean() - p[0], y.var() - p[0]]), lambda p: y - p[0]):
        with refused("one dimension", "column_stack"):
            gs.GMM.from_moments(moments, [1])
    found = gs.GMM.from_moments(lambda p: np.column_stack([y - p[0]]), [1]).fit()
    assert_allclose(found.params, y.mean())


def test_mean_moments_in_a_column_are_refused():
    y = DATA.y.to_numpy()
    with refused("means of 2 moments", "row for each observation"):
        gs.GMM.from_moments(lambda p: np.array([[y.mean() - p[0]], [y.var() - p[0]]]), [1])
