"""Any moments give their mean, Jacobian and covariance at any parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.designs import block_formula, matrices, random_frame

import gmmselect as gs

DATA, AT = random_frame(2, n_endog=2), np.array([0.5, 1.0, -1.0, 0.8, 1.3])
Y, X, Z = matrices(DATA, 2)
MODELS = {
    "formula": lambda: gs.GMM.from_formula(block_formula(2), DATA),
    "function": lambda: gs.GMM.from_moments(
        lambda b: Z * (Y - X @ b)[:, None],
        np.zeros(5),
        suspect={"A": [7, 8], "B": [9], "C": [10, 11]},
    ),
}


@pytest.mark.parametrize("kind", MODELS)
def test_forms_that_ignore_coordinates_match_the_rows(kind):
    moments = MODELS[kind]().fit().record.moments
    pick = moments.moments_of(np.array([False, True, False]))
    ours = np.column_stack([pick @ moments.mean_at(AT), pick @ moments.jacobian_at(AT)])
    z = matrices(DATA, 2, ["B"])[2]
    rows = z * (Y - X @ AT)[:, None]
    slow = np.column_stack([rows.mean(axis=0), -z.T @ X / len(z)])
    assert_allclose(
        ours.T @ np.linalg.solve(pick @ moments.covariance_at(AT) @ pick.T, ours),
        slow.T @ np.linalg.solve(np.cov(rows.T, ddof=0), slow),
        rtol=1e-6,
    )
