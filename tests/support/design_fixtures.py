import numpy as np
import pandas as pd
import pytest

from gmmselect.design.from_formula import design_from_formula


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    n = 120
    frame = pd.DataFrame(rng.normal(size=(n, 6)), columns=list("ywxzuv"))
    return frame.assign(
        q=rng.integers(1, 4, n),
        b=rng.choice(["m", "f", "d"], n),
        g=np.arange(n) // 6,
        flag=rng.random(n) > 0.5,
        size=rng.uniform(1, 2, n),
    )


@pytest.fixture(scope="session")
def build():
    def build(formula, data, scope=None, **options):
        return design_from_formula(formula, data, scope=scope or {}, **options)

    return build


@pytest.fixture(scope="session")
def matrix():
    def matrix(design, columns=None):
        every = np.arange(len(design.columns.names))
        return design.columns.array(every if columns is None else np.array(columns, dtype=int))

    return matrix


@pytest.fixture(scope="session")
def assert_same(matrix):
    def assert_same(left, right):
        assert left.columns.names == right.columns.names
        np.testing.assert_allclose(matrix(left), matrix(right), rtol=1e-12, atol=1e-12)
        assert left.blocks == right.blocks
        assert (left.n_controls, left.param_order) == (right.n_controls, right.param_order)
        np.testing.assert_array_equal(left.weights, right.weights)
        for one, other in zip(left.absorb, right.absorb, strict=True):
            np.testing.assert_array_equal(one.codes, other.codes)

    return assert_same
