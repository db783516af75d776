"""Solving linear constraints for some of the parameters."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gmmselect as gs
from gmmselect.design.constraints import read_constraints

NAMES = ["a", "b", "c", "d"]


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_every_value_of_the_free_parameters_meets_the_constraints(seed, count):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.integers(-6, 7, 4)
    matrix, values = rng.normal(size=(count, 4)) * units, rng.normal(size=count)
    found = read_constraints((matrix, values), NAMES)
    free = rng.normal(size=4 - count) / units[found.free]
    params = found.expand(free)
    np.testing.assert_allclose(matrix @ params, values, atol=1e-9)
    np.testing.assert_array_equal(params[found.free], free)
    assert found.fix(matrix).all()


def test_a_parameter_that_several_constraints_fix_together_is_exactly_fixed():
    found = read_constraints("0.1*a + 0.7*b + 0.3*c = 1, 0.7*b + 0.3*c = 0.5", NAMES)
    assert found.fix(np.eye(4)).tolist() == [True, False, False, False]
    assert not found.spread[0].any()
    assert found.offset[0] == pytest.approx(5)


def test_a_constraint_that_follows_from_others_is_not_counted():
    with pytest.warns(gs.GmmSelectWarning, match="a - c = 0 follows from those before"):
        found = read_constraints("a = b, b = c, a = c", NAMES)
    assert (found.texts, found.free_names) == (("a - b = 0", "b - c = 0"), ("a", "d"))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("a = b, b = 1, a = 2", "a = 2 contradicts those before it: a - b = 0"),
        (dict.fromkeys(NAMES, 1), "fix every parameter"),
        ("a = e", "In constraints: .*'e'"),
        ("a * b = 1", "In constraints: Cannot read"),
    ],
)
def test_slips_are_refused(spec, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        read_constraints(spec, NAMES)


def free_bounds(spec, **bounds):
    lower, upper = np.array([bounds.get(name, (-np.inf, np.inf)) for name in NAMES], float).T
    found = read_constraints(spec, NAMES, np.isin(NAMES, list(bounds)))
    return dict(
        zip(found.free_names, np.transpose(found.free_bounds(lower, upper)).tolist(), strict=True)
    )


def test_bounds_pass_to_the_free_parameters():
    assert free_bounds("a + b + c = 1", c=(0, 1))["c"] == [0, 1]
    assert free_bounds("a + 2*b = 1", a=(0, 3), b=(-0.5, np.inf))["a"] == [0, 2]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("a = 2", "leave a no room within its bounds, 0 to 1"),
        ("a + b = 3", "leave b no room"),
        ("a + b + c = 1", "make c a sum of a, b.*Leave out the bounds of c"),
    ],
)
def test_bounds_that_cannot_be_kept_are_refused(spec, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        free_bounds(spec, a=(0, 1), b=(0, 1), c=(0, 1))
