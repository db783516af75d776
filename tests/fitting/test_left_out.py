"""Dropping an invalid instrument against making it a control."""

import warnings

import numpy as np
import pytest
from support.doubtful import TEN, direct_effects

import gmmselect as gs

REST = " + ".join(f"z{j}" for j in range(3, 11))


def test_controls_remove_the_bias_that_dropping_leaves():
    fits = [
        gs.MomentSelection.from_formula(TEN, direct_effects(seed=seed), left_out="control").fit()
        for seed in range(12)
    ]
    assert not any({"z1", "z2"} & {*fit.selected_blocks} for fit in fits)
    errors = np.array([(fit.params["x"] - 1) / fit.bse["x"] for fit in fits])
    assert abs(errors.mean()) < 3 / np.sqrt(len(fits))
    assert list(fits[1].params.index) == ["Intercept", "z1", "z2", "x"]


@pytest.mark.parametrize("kind", [gs.MomentSelection, gs.ModelAveraging])
def test_dropping_warns_with_the_estimate_that_controls_give(kind):
    data = direct_effects(seed=1)
    own = gs.LinearIV.from_formula(f"y ~ z1 + z2 + [x ~ {REST}]", data).fit(estimator="gmm")
    message = rf"\(z1, z2\) as controls, x moves from 1\.2\d* to {own.params['x']:.4g}, by"
    with pytest.warns(gs.UnreliableChoiceWarning, match=message):
        results = kind.from_formula(TEN, data).fit(estimator="gmm")
    assert "left_out='control'" in str(results.summary())


def test_clean_data_and_uncorrelated_invalid_instruments_are_not_warned_of():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for seed in range(10):
            data = direct_effects(1000, seed, effect=0)
            gs.MomentSelection.from_formula(TEN, data).fit(criterion="aic")
            data["z1"] = np.random.default_rng([seed, 1]).normal(size=1000)
            results = gs.MomentSelection.from_formula(TEN, data.eval("y = y + 0.3 * z1")).fit()
            assert "z1" not in results.selected_blocks


def test_a_regressor_that_does_not_instrument_itself_is_not_made_a_control():
    formula = f"y ~ [x ~ {REST} + suspect(x) + suspect(z1 + z2)]"
    with pytest.warns(gs.UnreliableChoiceWarning, match=r"instruments \(z1, z2\) as controls"):
        gs.MomentSelection.from_formula(formula, direct_effects()).fit(penalty=0)
