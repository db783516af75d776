"""A constant is its own instrument."""

import pytest
from support.inputs import frame

import gmmselect as gs


def test_a_constant_that_is_taken_as_endogenous_is_warned_of():
    data = frame().assign(one=1.0, z2=lambda d: d.z2 + 2)
    with pytest.warns(gs.GmmSelectWarning, match="one is a constant.*Add it to instrument"):
        gs.LinearIV(data.y, data[["one", "x1"]], data[["z1", "z2"]])
    with pytest.warns(gs.GmmSelectWarning, match="one is a constant.*out of the bracket"):
        gs.LinearIV.from_formula("y ~ 0 + [one + x1 ~ z1 + z2]", data)
