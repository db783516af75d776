"""A constant is its own instrument."""

import pytest
from numpy.testing import assert_allclose
from support.inputs import frame, refused

import gmmselect as gs

DATA = frame().assign(one=1.0, two=2.0, z2=lambda d: d.z2 + 2)
EXPECTED = gs.LinearIV.from_formula("y ~ [x1 ~ z1 + z2]", DATA).fit()


@pytest.mark.parametrize("instruments", [["z1", "z2"], ["two", "z1", "z2"]])
def test_a_constant_in_exog_instruments_itself(instruments):
    found = gs.LinearIV(DATA.y, DATA[["one", "x1"]], DATA[instruments]).fit()
    assert_allclose(found.params, EXPECTED.params)
    assert_allclose(found.jtest(), EXPECTED.jtest())


def test_a_constant_in_the_bracket_is_refused():
    with refused("one is a constant", "out of the bracket"):
        gs.LinearIV.from_formula("y ~ 0 + [one + x1 ~ z1 + z2]", DATA)
    moved = gs.LinearIV.from_formula("y ~ 0 + one + [x1 ~ z1 + z2]", DATA).fit()
    assert_allclose(moved.params, EXPECTED.params)
