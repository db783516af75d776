"""The exact average projection, which takes large subsets by their complements."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmmselect as gs


@pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
@pytest.mark.parametrize("gap", [1, 1e-3, 1e-6])
@pytest.mark.parametrize("k", [3, 4, 5, 6, 7])
def test_nearly_collinear_instruments_cost_no_more_digits_than_a_qr_of_each_subset(k, gap):
    rng = np.random.default_rng(0)
    Z, (e, v) = rng.normal(size=(200, 7)), rng.normal(size=(2, 200))
    x = Z.sum(axis=1) / 2 + e + v
    Z[:, 1], Z[:, 5] = Z[:, 0] + gap * Z[:, 1], Z[:, 2] - Z[:, 3] + gap * Z[:, 5]
    bases = [np.linalg.qr(Z[:, own])[0] for own in itertools.combinations(range(7), k)]
    fitted = np.mean([basis @ (basis.T @ x) for basis in bases], axis=0)
    results = gs.CSA2SLS(e, x[:, None], Z).fit(k=k)
    assert_allclose(results.params.iloc[0], fitted @ e / (fitted @ x), rtol=0, atol=1e-15 / gap)
