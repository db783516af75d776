"""Dropping an invalid instrument against making it a control."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support.doubtful import TEN, direct_effects

import gmmselect as gs


def test_controls_remove_the_bias_that_dropping_leaves():
    fits = [
        gs.MomentSelection.from_formula(TEN, direct_effects(seed=seed), left_out="control").fit(
            inference="conventional"
        )
        for seed in range(12)
    ]
    assert not any({"z1", "z2"} & {*fit.selected_blocks} for fit in fits)
    errors = np.array([(fit.params["x"] - 1) / fit.bse["x"] for fit in fits])
    assert abs(errors.mean()) < 3 / np.sqrt(len(fits))
    assert list(fits[1].params.index) == ["Intercept", "z1", "z2", "x"]


def judges():
    """The first of eight judges has a direct effect, and the true coefficient is 1."""
    rng = np.random.default_rng(0)
    judge, (u, v) = rng.integers(8, size=3000), rng.normal(size=(2, 3000))
    x = np.array([0, 1, -1, 2, -2, 0.9, 1.1, -1.5])[judge] + 0.5 * u + v
    data = pd.DataFrame({"judge": judge, "x": x, "y": x + (judge == 0) + u})
    return data.join(pd.get_dummies(data.judge, prefix="d", dtype=float))


def test_a_reference_judge_whom_nobody_chose_is_warned_of():
    data, formula = judges(), "y ~ [x ~ suspect({}, each='column')]"
    with pytest.warns(gs.UnreliableChoiceWarning, match=r"levels of C\(judge\) are each compared"):
        gs.MomentSelection.from_formula(formula.format("C(judge)"), data, left_out="control")
    plain = gs.LinearIV.from_formula("y ~ [x ~ C(judge)]", data.eval("y = y - d_0")).fit()
    with pytest.warns(gs.UnreliableChoiceWarning, match="reference is taken as valid"):
        plain.post_selection_conf_int(method="searching")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        gs.MomentSelection.from_formula("y ~ [x ~ C(judge)]", data, left_out="control")
        named = formula.format("C(judge, Treatment(3))")
        results = gs.MomentSelection.from_formula(named, data, left_out="control").fit()
        lower, upper = results.post_selection_conf_int(method="searching").iloc[0]
    assert lower < 1 < upper
    assert list(results.params.index[1:-1]) == ["C(judge, Treatment(3))[T.0]"]


@pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
def test_the_remedy_for_dummies_that_add_up_to_one_works():
    data = judges()

    def fit(reference):
        dummies = " + ".join(f"d_{j}" for j in range(8) if j != reference)
        formula = f"y ~ [x ~ {dummies}]"
        return gs.MomentSelection.from_formula(formula, data, left_out="control").fit()

    with pytest.raises(gs.IdentificationError, match=r"remove any one.*keep the lowest criterion"):
        fit(None)
    invalid, valid, another = fits = [fit(j) for j in (0, 1, 7)]
    lowest = [each.candidates["criterion"].min() for each in fits]
    assert lowest[0] > lowest[1] == pytest.approx(lowest[2])
    assert valid.params["x"] == pytest.approx(another.params["x"])
    assert abs(valid.params["x"] - 1) < 0.05 < 0.5 < abs(invalid.params["x"] - 1)


@pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
def test_the_remedy_for_judges_within_courts_works():
    data, options = judges().eval("court = judge // 4"), {"absorb": "court", "left_out": "control"}
    formula = "y ~ [x ~ suspect(C(judge, Treatment(3)), each='column')]"
    with pytest.raises(gs.IdentificationError, match="one in each court"):
        gs.MomentSelection.from_formula(formula, data, **options)
    formula = "y ~ [x ~ d_0 + d_1 + d_2 + d_4 + d_5 + d_6]"
    params = gs.MomentSelection.from_formula(formula, data, **options).fit().params
    assert params.to_dict() == pytest.approx({"d_0": 1, "x": 1}, abs=0.1)
