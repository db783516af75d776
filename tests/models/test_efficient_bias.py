"""FMSC with an estimate of the bias that is net of the baseline's restrictions."""

import numpy as np
import pandas as pd
import pytest
from numpy.linalg import inv
from scipy.linalg import null_space
from support.slow_two_step import COLUMNS, FORMULA, TwoStep, options, sample

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
DATA = sample()
MIXED = DATA.assign(z3=DATA.z3 + 3 * DATA.z1, z4=DATA.z4 - 2 * DATA.z2)
EFFICIENT = {"bias_estimate": "efficient"}


@pytest.mark.parametrize("kind", ["HC0", "cluster", "HAC"])
@pytest.mark.parametrize("target", ["x", "w"])
def test_the_squared_bias_follows_the_formula(kind, target):
    full, base = TwoStep(DATA, kind), TwoStep(DATA, kind, instruments=COLUMNS[:4])
    omega, total = full.omega(full.first), full.z.T @ (full.y - full.x @ base.first)
    psi = np.hstack([-full.z[:, 4:].T @ full.x @ base.loading(inv(base.z.T @ base.z)), np.eye(3)])
    over = np.pad(null_space(base.x.T @ base.z).T, ((0, 0), (0, 3)))
    psi = psi - psi @ omega @ over.T @ inv(over @ omega @ over.T) @ over
    bias = full.loading(inv(full.z.T @ full.z))[1 + (target == "x"), 4:] @ psi
    fit = gs.FMSC.from_formula(FORMULA, DATA).fit(target=target, **EFFICIENT, **options(kind))
    expected = len(DATA) * ((bias @ total) ** 2 - bias @ omega @ bias)
    assert fit.candidates.loc["z3 + pair", "bias_squared"] == pytest.approx(expected)


@pytest.mark.parametrize("control", ["w", "optional(w)"])
@pytest.mark.parametrize("averaging", [None, "exponential", "min-amse"])
def test_only_the_span_matters(averaging, control):
    formula = FORMULA.replace("~ w", f"~ {control}")
    models = [gs.FMSC.from_formula(formula, data) for data in (DATA, MIXED)]
    first, second = (model.fit(averaging=averaging, **EFFICIENT) for model in models)
    pd.testing.assert_frame_equal(first.candidates, second.candidates)
    pd.testing.assert_series_equal(first.params, second.params)
    assert not np.allclose(*(model.fit().candidates["fmsc"] for model in models))
    method = "one-step" if averaging else "two-step"
    ends = (fit.post_selection_conf_int(method=method, draws=512) for fit in (first, second))
    pd.testing.assert_frame_equal(*ends, rtol=1e-4)


def test_a_moment_function_agrees_with_the_linear_model():
    slow = TwoStep(MIXED)
    model = gs.FMSC.from_moments(
        lambda b: slow.z * (slow.y - slow.x @ b)[:, None],
        {"Intercept": 0, "w": 0, "x": 0},
        suspect={"z3": [4], "pair": [5, 6]},
    )
    weight = inv(slow.z.T @ slow.z)
    found = model.fit(target="x", estimator="one-step", start_weights=weight, **EFFICIENT)
    expected = gs.FMSC.from_formula(FORMULA, DATA).fit(**EFFICIENT)
    assert found.candidates["fmsc"].tolist() == pytest.approx(expected.candidates["fmsc"], rel=1e-5)


def test_saved_results_and_the_bootstrap_keep_it(tmp_path):
    fit, plain = (gs.FMSC.from_formula(FORMULA, data).fit(**EFFICIENT) for data in (MIXED, DATA))
    fit.save(tmp_path / "fit")
    loaded = gs.load(tmp_path / "fit")
    assert "efficient" in str(loaded.summary())
    pd.testing.assert_frame_equal(
        *(own.post_selection_conf_int(draws=512) for own in (fit, loaded))
    )
    pd.testing.assert_series_equal(
        *(own.bootstrap(20, n_jobs=1).frequencies for own in (loaded, plain))
    )


def test_a_just_identified_baseline_leaves_nothing_to_net_out():
    model = gs.FMSC.from_formula("y ~ w + [x ~ z1 + suspect(z2) + suspect(z3)]", DATA)
    pd.testing.assert_frame_equal(model.fit().candidates, model.fit(**EFFICIENT).candidates)
    with pytest.raises(gs.GmmSelectError, match="Did you mean 'efficient'"):
        model.fit(bias_estimate="eficient")
