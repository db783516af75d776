"""The columns and lags that a term reads."""

import numpy as np
import pandas as pd
import pytest

from gmmselect.formula.reads import reads

COLUMNS = ["Y", "x", "w", "id", "my x", "lag"]
SCOPE = {
    "np": np,
    "k": np.int64(3),
    "depths": {"x": 2},
    "name": "my x",
    "outside": np.ones(5),
    "Z": np.ones((5, 2)),
    "other": pd.DataFrame({"x": np.ones(5)}),
}


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("x", {("x", 0)}),
        ("Q('my x')", {("my x", 0)}),
        ("lag(Q(name), 2)", {("my x", 2)}),
        ("np.log(lag(Y))", {("Y", 1)}),
        ("lag(np.log(Y), k=2)", {("Y", 2)}),
        ("lag(lead(x, 3), 1)", {("x", -2)}),
        ("lag(diff(x, 2))", {("x", 1), ("x", 3)}),
        ("lag(x, k + 1)", {("x", 4)}),
        ("lag(x, depths['x'])", {("x", 2)}),
        ("lag(x, 1.5)", set()),
        ("I(x**k / lag(w))", {("x", 0), ("w", 1)}),
        (("diff(x)", "C(w, levels=id.unique())"), {("x", 0), ("x", 1), ("w", 0)}),
        ("x.shift(2)", {("x", 2)}),
        ("x.groupby(id).diff()", {("x", 0), ("x", 1)}),
        ("x.shift().rolling(2).mean()", {("x", 1), ("x", 2)}),
        ("I(w > x.quantile(0.5) + np.mean(Y))", {("w", 0)}),
        ("np.max([x, w], axis=0)", {("x", 0), ("w", 0)}),
        ("w.fillna(x)", {("w", 0), ("x", 0)}),
        ("lag(outside)", {("outside", 1)}),
        ("I(Z[:, 0] + other.x)", {("Z[:, 0]", 0), ("other.x", 0)}),
        ((), set()),
    ],
)
def test_a_term_reads_these_columns_at_these_lags(term, expected):
    assert reads(term, COLUMNS, SCOPE) == expected
