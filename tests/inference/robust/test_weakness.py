"""Diagnostics of weak identification, and the warnings that rest on them."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.datasets import card
from support.weak_designs import WeakBaseline, exponential_model

import gmmselect as gs
from gmmselect.moments.linear.critical_f import LARGEST_CRITICAL_F, critical_f

STRICT = pytest.mark.filterwarnings("error::gmmselect.WeakInstrumentWarning")


def test_cards_effective_f_has_montiel_olea_and_pfluegers_critical_values():
    formula = "lwage ~ exper + expersq + black + smsa + south + [educ ~ nearc2 + nearc4]"
    with pytest.warns(gs.WeakInstrumentWarning, match=r"9\.64.*value of 19\.44.*biased"):
        results = gs.LinearIV.from_formula(formula, card.load()).fit(cov_type="HC1")
    found = results.weak_identification().loc["educ"]
    assert found.tolist() == pytest.approx([9.642772, 19.442876, 4.058640, True], abs=2e-6)
    assert not results.weak_identification(tau=0.3, alpha=0.1)["weak"].item()


def test_no_critical_value_is_above_that_of_one_instrument():
    assert critical_f(np.eye(1)) == pytest.approx(LARGEST_CRITICAL_F, abs=0.005)
    rng = np.random.default_rng(0)
    roots = (rng.normal(size=(k, k)) * rng.lognormal(0, 2, k) for k in range(1, 30))
    assert all(10 < critical_f(root @ root.T) < LARGEST_CRITICAL_F for root in roots)


@STRICT
def test_the_warning_is_given_between_ten_and_the_critical_value():
    with pytest.warns(gs.WeakInstrumentWarning, match="Montiel Olea"):
        found = WeakBaseline(2000, 8).fit(1).weak_identification().loc["x"]
    assert 10 < found["f"] < found["critical_value"]
    assert not WeakBaseline(2000, 60).fit(1).weak_identification()["weak"].item()


@STRICT
def test_a_moment_function_is_warned_of_when_its_derivative_is_noise():
    with pytest.warns(gs.WeakInstrumentWarning, match=r"baseline moments are weak.* for b"):
        results = exponential_model(0, strength=1).fit(target="b")
    assert results.weak_identification().loc["b", "weak"]
    assert (
        not exponential_model(0, strength=100).fit(target="b").weak_identification()["weak"].any()
    )
    with pytest.raises(gs.GmmSelectError, match="tau has no effect"):
        results.weak_identification(tau=0.2)


def test_the_f_of_linear_moments_is_about_the_first_stages():
    data = pd.DataFrame(WeakBaseline(5000, 6).arrays(np.random.default_rng(0)))
    Z = data[["z1", "z2", "z3"]].assign(one=1.0)
    function = gs.GMM.from_moments(
        lambda p: Z.mul(data["y"] - p[0] - p[1] * data["x"], axis=0), {"one": 0.0, "x": 0.0}
    )
    expected = gs.LinearIV.from_formula("y ~ [x ~ z1 + z2 + z3]", data).fit().first_stage()
    found = function.fit().weak_identification().loc["x", "f"]
    assert found == pytest.approx(expected.loc["x", "effective_f"], rel=0.05)


def test_a_derivative_without_noise_is_never_weak():
    x = np.random.default_rng(0).normal(size=(50, 1))
    results = gs.GMM.from_moments(lambda p: x - p[0], {"mean": 0.0}).fit()
    assert results.weak_identification().loc["mean", "f"] == np.inf


def test_a_many_instrument_fit_without_a_baseline_is_judged_on_all_its_instruments():
    data = pd.DataFrame(WeakBaseline().arrays(np.random.default_rng(0)))
    chosen, whole = (
        model.from_formula("y ~ [x ~ z1 + z2 + z3]", data).fit().weak_identification()
        for model in (gs.DonaldNewey, gs.LinearIV)
    )
    pd.testing.assert_frame_equal(chosen, whole)


@STRICT
def test_a_linearized_fit_is_warned_of_as_its_function_is():
    found = []
    for estimator in ("iterated", "linearized"):
        with pytest.warns(gs.WeakInstrumentWarning, match=r"baseline moments are weak.* for b"):
            results = exponential_model(0, strength=1).fit(target="b", estimator=estimator)
        found.append(results.weak_identification()["f"].tolist())
    assert found[1] == pytest.approx(found[0], rel=1e-3)
