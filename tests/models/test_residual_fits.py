"""Residuals against moment functions, formulas and slow IV Poisson; and searches that fail."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.saved import DATA

import gmmselect as gs
from gmmselect import progress
from gmmselect.errors import ConvergenceError, DataError, FormulaError, IdentificationError

POISSON = "y * np.exp(-xb) - 1"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(size=(400, 7)), columns=["w", "z1", "z2", "s1", "s2", "v", "e"])
    data["x"] = 0.5 * data.eval("z1 + z2 + s1 + s2 + v")
    data["y"] = rng.poisson(np.exp(data.eval("0.5 + 0.3 * x + 0.2 * w + 0.2 * v")))
    data["p"], data["q"] = data.eval("1 + x + w + v + e"), data.eval("2 - x + v - 2 * e")
    return data.assign(g=np.arange(400) % 100, mass=rng.uniform(1, 3, 400))


def poisson(data, text=POISSON, instruments="w + z1 + z2", xb="x + w", model=gs.GMM, **options):
    return model.from_equations({"count": gs.Residual(text, instruments, xb=xb)}, data, **options)


def slow_poisson(data, steps):
    """Gauss-Newton from (Z'Z)⁻¹, with a centred weight after the first step."""
    x, z = (data.assign(one=1)[["one", *own]].to_numpy() for own in ("xw", ["w", "z1", "z2"]))
    y, n, b = data["y"].to_numpy(), len(data), np.zeros(3)
    omega = z.T @ z / n
    for _ in range(steps):
        weight = np.linalg.inv(omega)
        for _ in range(30):
            ratio = y * np.exp(-x @ b)
            rows, slopes = z * (ratio - 1)[:, None], -(z.T * ratio) @ x / n
            loading = np.linalg.solve(slopes.T @ weight @ slopes, slopes.T @ weight)
            b = b - loading @ rows.mean(axis=0)
        omega = np.cov(rows.T, bias=True)
    j = n * rows.mean(axis=0) @ weight @ rows.mean(axis=0)
    return b, np.sqrt(np.diag(loading @ omega @ loading.T) / n), j


@pytest.mark.parametrize(("estimator", "steps"), [("one-step", 1), ("gmm", 2), ("iterated", 12)])
def test_iv_poisson_equals_the_slow_formula(data, estimator, steps):
    fit, (params, errors, j) = poisson(data).fit(estimator=estimator), slow_poisson(data, steps)
    assert_allclose(fit.params, params, rtol=1e-7)
    assert_allclose(fit.bse, errors, rtol=1e-7)
    assert steps == 1 or fit.jval == pytest.approx(j, rel=1e-6)


@pytest.mark.parametrize("estimator", ["iterated", "cue", "linearized"])
def test_halls_euler_equation_equals_its_moment_function(asset_returns, estimator):
    lags = pd.concat([asset_returns[["consrat", "ewr"]].shift(k) for k in (1, 2)], axis=1)
    z = lags.set_axis(list("abcd"), axis=1).assign(one=1.0).iloc[2:]
    growth, returns = asset_returns[["consrat", "ewr"]].to_numpy()[2:].T
    start = {"alpha": 0.5, "delta": 0.99}
    function = gs.MomentSelection.from_moments(
        lambda p: z * (p[1] * returns * growth ** (p[0] - 1) - 1)[:, None],
        start,
        suspect={"c": "c", "d": "d"},
    )
    euler = gs.Residual(
        "delta * ewr * consrat ** (alpha - 1) - 1",
        "lag(consrat) + lag(ewr) + suspect(lag(consrat, 2) + lag(ewr, 2), each=True)",
    )
    equation = gs.MomentSelection.from_equations(
        {"Euler": euler}, asset_returns.reset_index(), params=start, time="index"
    )
    ours, theirs = (m.fit(estimator=estimator, cov_type="HC0") for m in (equation, function))
    # In standard errors: alpha is near zero, and its criterion is flat.
    gaps = (ours.candidate_params.to_numpy() - theirs.candidate_params) / theirs.candidate_bse
    assert_allclose(gaps, 0, atol=2e-5)
    assert_allclose(ours.candidates["j"], theirs.candidates["j"], rtol=1e-6)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "gmm", "cov_type": "nonrobust"},
        {"estimator": "iterated", "cov_type": "nonrobust"},
        {"estimator": "one-step", "cov_type": "HC1"},
        {"estimator": "gmm", "cov_type": "cluster", "cov_kwds": {"groups": "g"}},
        {"estimator": "gmm", "cov_type": "HC0", "cov_kwds": {"windmeijer": True}},
    ],
)
def test_a_linear_residual_beside_a_formula_equals_two_formulas(data, options):
    data = data.assign(p=data["p"].mask(data.index < 30), q=data["q"].mask(data.index > 380))
    demand = "q ~ [x ~ z1 + s2 + suspect(s1)]"
    residual = gs.Residual("p - xb", "w + z1 + z2 + suspect(s1)", xb="w + x")
    ours, theirs = (
        gs.MomentSelection.from_equations({"p": first, "q": demand}, data, weights="mass").fit(
            inference="conventional", **options
        )
        for first in (residual, "p ~ w + [x ~ z1 + z2 + suspect(s1)]")
    )
    assert_allclose(ours.candidate_params, theirs.candidate_params, rtol=1e-6)
    assert_allclose(ours.candidates["j"], theirs.candidates["j"], rtol=1e-6)
    assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-5)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.floats(-1e3, 1e3), st.floats(-5, 5), st.integers(-6, 6))
def test_fmsc_ignores_a_suspects_mean_and_every_unit(data, mean, mix, power):
    def scores(data):
        model = poisson(data, instruments="w + z1 + z2 + suspect(s1 + s2)", model=gs.FMSC)
        return model.fit(target="xb.x", estimator="gmm").candidates["fmsc"]

    moved = data.assign(s1=data["s1"] + mean + mix * data["z1"], w=data["w"] * 10.0**power)
    assert_allclose(scores(moved), scores(data), rtol=1e-6)


def test_strength_and_robust_tests_equal_the_moment_functions(data):
    x, z = (data.assign(one=1)[["one", *own]].to_numpy() for own in ("xw", ["w", "z1", "z2"]))
    y = data["y"].to_numpy()
    model = gs.GMM.from_moments(lambda b: z * (y * np.exp(-x @ b) - 1)[:, None], np.zeros(3))
    ours, theirs = poisson(data).fit(estimator="iterated"), model.fit()
    assert_allclose(*(f.weak_identification().iloc[:, 0] for f in (ours, theirs)), rtol=1e-5)
    assert_allclose(ours.pvalues, theirs.pvalues, rtol=1e-3)


def from_start(data, text, start, **options):
    equations, params = {"count": gs.Residual(text, "z1")}, dict(zip("ab", start, strict=True))
    return gs.GMM.from_equations(equations, data, params=params, **options).fit()


@pytest.mark.parametrize("text", ["y * np.exp(-a - b * x) - 1", "y - np.exp(a + b * x)"])
@pytest.mark.parametrize("start", [(-30, 0), (30, 0), (0, 10), (5, -10), (100, -30)])
def test_a_far_start_gives_the_estimate_and_not_a_root_that_one_row_carries(data, text, start):
    near, far = (from_start(data, text, own).params for own in ((0.5, 0.3), start))
    assert_allclose(far, near, rtol=1e-6)


def test_a_root_that_one_row_carries_is_no_estimate(data):
    with pytest.raises(ConvergenceError, match="handful of rows"):
        from_start(data, "y * np.exp(-a - b * x) - 1", (5, -10), bounds={"b": (None, -5)})


def test_an_overflowing_start_is_named(data):
    with pytest.raises(DataError, match=r"count is infinite or overflows in \d+ rows at a=900"):
        poisson(data, "y - np.exp(a * x + xb)", xb="w", params={"a": 900}).fit()


@pytest.mark.parametrize(
    ("text", "params"),
    [("a * p - b * x", (1, 1)), ("a * mass**b - 1", (0.9, 0.5)), ("y * np.exp(-b) - a", (1, 0))],
)
@pytest.mark.parametrize("instruments", ["z1", "z1 + z2 + s1"])
def test_a_trivial_root_is_no_estimate(data, text, params, instruments):
    equations, params = {"e": gs.Residual(text, instruments)}, dict(zip("ab", params, strict=True))
    with pytest.raises((ConvergenceError, IdentificationError), match="zero in every row"):
        gs.GMM.from_equations(equations, data, params=params).fit(maxiter=40)


@pytest.mark.parametrize("text", [POISSON, "y - np.exp(xb)"])
@pytest.mark.parametrize("instruments", ["d + z1", "d + z1 + z2"])
def test_a_group_without_counts_has_no_estimate(data, text, instruments):
    data = data.assign(d=1.0 * (data["g"] < 5), y=data["y"] * (data["g"] >= 5))
    with pytest.raises((ConvergenceError, IdentificationError), match=r"hardly moves with xb\.d"):
        poisson(data, text, instruments, "x + d").fit()


def test_a_search_that_ends_at_the_edge_of_its_domain_says_where(data):
    with pytest.raises(ConvergenceError, match=r"got as far as xb\.Intercept="):
        poisson(data, "y - np.sqrt(xb)", params={"xb.Intercept": 1}).fit(maxiter=60)


def test_a_parameter_that_repeats_another_is_named(data):
    with pytest.raises(IdentificationError, match=r"identify a, xb\.Intercept:"):
        poisson(data, "y - a * np.exp(xb)", params={"a": 1}).fit()


@pytest.mark.parametrize("text", ["y - np.exp(xb - xb.mean())", "y - np.cumsum(xb)"])
def test_parameters_may_not_reach_other_rows(data, text):
    with pytest.raises(FormulaError, match="mixes rows"):
        poisson(data, text).fit()


def test_rejected_moments_do_not_make_a_large_coefficient_insignificant(data):
    """CLR's search for the other coefficients runs to where a few rows swamp the moments."""
    invalid = data.assign(
        y=np.random.default_rng(0).poisson(np.exp(data.eval("1 + w / 2 + v / 2")))
    )
    model = poisson(invalid, instruments="w + z1 + z2 + v")
    fit = model.fit()
    assert fit.jtest().pvalue < 1e-6
    assert (fit.params / fit.bse)[["xb.Intercept", "xb.w"]].min() > 8
    assert fit.pvalues["xb.w"] < 1e-10
    assert_allclose(fit.conf_int(), model.fit(inference="conventional").conf_int())
    assert "J rejects the 5 instruments" in str(fit.summary())
    assert set(poisson(data).fit().inference) == {"clr"}


def test_a_long_summary_counts_its_coefficients(data, monkeypatch, capsys):
    fit = poisson(data).fit()
    monkeypatch.setattr(progress, "PATIENCE", 0)
    fit.summary()
    shown = capsys.readouterr().err
    assert all(what in shown for what in ("Choosing tests", "P-values", "Confidence sets"))


@pytest.mark.filterwarnings("ignore::gmmselect.WeakInstrumentWarning")
def test_a_parameter_that_runs_off_adds_no_piece_to_a_set():
    """Far nulls send c to 100 and beyond, where it only rescales the moments."""
    residual = gs.Residual("y - np.exp(c) * x1 - xb", "z1 + z2 + w1", xb="w1")
    fit = gs.GMM.from_equations({"a": residual}, DATA, params={"c": 0}).fit()
    linear = gs.GMM.from_formula("y ~ w1 + [x1 ~ z1 + z2]", DATA).fit()
    theirs = linear.robust_conf_set(target="w1", method="ar")
    assert_allclose(
        fit.robust_conf_set(target="xb.w1", method="ar").intervals, theirs.intervals, atol=0.02
    )
