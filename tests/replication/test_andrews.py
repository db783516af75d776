"""Andrews' (1999) rules on the malaria data, and on Hall's (2005) asset returns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.designs import MALARIA

import gmmselect as gs

# Hansen's J and Sargan's.
J = {
    "Baseline": [0, 0],
    "Climate": [2.3598, 2.2656],
    "Openness": [3.8925, 2.3768],
    "Europe": [1.0688, 1.0466],
    "Climate + Europe": [3.6837, 3.3070],
    "Climate + Openness": [6.2808, 4.8674],
    "Europe + Openness": [6.0843, 3.8639],
    "Climate + Europe + Openness": [7.6471, 6.0822],
}
# α, δ and J.
EULER = {
    "Baseline": [-0.916871, 0.992794, 8.3100],
    "c2": [-0.878716, 0.992631, 10.1770],
    "r2": [-0.266921, 0.991471, 11.3680],
    "c2 + r2": [-0.344317, 0.991566, 12.1181],
}


@pytest.mark.parametrize(("cov_type", "column"), [("HC0", 0), ("nonrobust", 1)])
def test_malaria_j_statistics(malaria, cov_type, column):
    found = (
        gs.MomentSelection.from_formula(MALARIA, malaria)
        .fit(cov_type=cov_type)
        .candidates.loc[list(J)]
    )
    assert_allclose(found["j"], np.array(list(J.values()))[:, column], atol=5.1e-5)
    assert_allclose(
        found["criterion"], found["j"] - np.log(44) * np.array([0, 3, 2, 2, 5, 5, 4, 7])
    )


@pytest.fixture(scope="module")
def euler(asset_returns):
    growth, returns = asset_returns["consrat"], asset_returns["ewr"]
    lags = {
        "c1": growth.shift(1),
        "r1": returns.shift(1),
        "c2": growth.shift(2),
        "r2": returns.shift(2),
    }
    instruments = pd.DataFrame({"const": 1.0, **lags}).iloc[2:]
    growth, returns = growth.to_numpy()[2:], returns.to_numpy()[2:]
    return lambda p: instruments * (p[1] * returns * growth ** (p[0] - 1) - 1)[:, None]


@pytest.mark.parametrize("start", [[0.5, 0.5], [-3.0, 1.0]])
def test_the_euler_equation_by_iterated_gmm(euler, start):
    start = dict(zip(["alpha", "delta"], start, strict=True))
    model = gs.MomentSelection.from_moments(euler, start, suspect={"c2": "c2", "r2": ["r2"]})
    results, expected = model.fit(), np.array(list(EULER.values()))
    assert_allclose(results.candidate_params.loc[list(EULER)], expected[:, :2], atol=1.5e-6)
    assert_allclose(results.candidates.loc[list(EULER), "j"], expected[:, 2], atol=5.1e-5)
    assert results.nobs == 465


def test_two_steps_from_an_identity_weight_give_a_very_different_j(euler):
    model = gs.GMM.from_moments(lambda p: euler(p).iloc[:, :3], [0.5, 0.5])
    assert model.fit(estimator="gmm").jval == pytest.approx(1.58, abs=0.005)
