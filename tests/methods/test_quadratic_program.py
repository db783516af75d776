"""The quadratic program behind MA2SLS's bounded weights, against daqp."""

import daqp
import numpy as np
import pytest

from gmmselect.methods.many_instruments.ma2sls_weights import quadratic_program


@pytest.mark.parametrize("size", [1, 2, 5, 30])
def test_the_minimiser_agrees_with_daqp(size):
    rng = np.random.default_rng(size)
    for _ in range(25):
        root, rows = rng.normal(size=(size, size + 2)), rng.normal(size=(2 * size, size))
        quadratic, linear = root @ root.T, rng.normal(size=size) * 10 ** rng.uniform(-1, 3)
        bounds = rows @ rng.normal(size=size) - rng.random(len(rows))
        upper, kinds = np.full(len(rows), 1e30), np.zeros(len(rows), dtype=np.intc)
        expected = daqp.solve(quadratic, -linear, rows, upper, bounds, kinds, primal_tol=1e-11)[0]
        found = quadratic_program(quadratic, linear, rows, bounds)
        assert found == pytest.approx(expected, abs=1e-8)
