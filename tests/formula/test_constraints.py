import numpy as np
import pandas as pd
import pytest

from gmmselect.errors import GmmSelectError
from gmmselect.formula.constraints import linear_constraint

NAMES = ["educ", "C(q)[T.2]", "educ:w"]


@pytest.mark.parametrize(
    "spec",
    [
        "educ:w = 1, C(q)[T.2] = 0",
        ["educ:w - 1", "C(q)[T.2]"],
        {"educ:w": 1, "C(q)[T.2]": 0},
        ([[0, 0, 1], [0, 1, 0]], [1, 0]),
        (pd.DataFrame(np.eye(2), columns=["educ:w", "C(q)[T.2]"]), [1, 0]),
    ],
)
def test_every_form_of_a_hypothesis_agrees(spec):
    R, q = linear_constraint(spec, NAMES)
    assert (R.tolist(), q.tolist()) == ([[0, 0, 1], [0, 1, 0]], [1, 0])


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("edu = 1", "Did you mean 'educ'"),
        ("educ * educ:w = 1", "Cannot read"),
        ("", "Cannot read"),
        ("educ / 0 = 1", "infinite"),
        ([1, 0], "3 parameters"),
        ([0, 0, 0], "involve a parameter"),
        ((np.eye(3), [1, 2]), "q has 2 values"),
    ],
)
def test_a_bad_hypothesis_is_refused(spec, message):
    with pytest.raises(GmmSelectError, match=message):
        linear_constraint(spec, NAMES)
