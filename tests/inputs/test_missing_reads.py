"""A row that lacks a value which a term reads is dropped, unless the term says what to do."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.inputs import frame

import gmmselect as gs

GAPS = [20, 50, 51, 90]
DATA = frame().assign(t=range(150), w=lambda d: d.w1.drop(GAPS), v=lambda d: d.w2.drop([7, 20]))
w, v = DATA.w, DATA.v
SIGN = (w > 0).astype(float).where(w.notna())


def signed(values):
    return np.where(values > 0, 1.0, 0.0)


def earlier(values):
    return values.shift(1)


def fit(term, data=DATA):
    return gs.LinearIV.from_formula(f"y ~ {term} + [x1 ~ z1 + z2]", data, time="t").fit()


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("C(np.digitize(w, [0]))", SIGN),
        ("np.where(w > 0, 1, 0)", SIGN),
        ("np.fmax(Q('w'), 0)", w.clip(0)),
        ("signed(w)", SIGN),
        ("w.map(lambda x: int(x > 0))", SIGN),
        ("np.digitize(w, np.nanquantile(w, [0.5]))", (w >= w.median()).where(w.notna())),
        # A lag's gaps are in other rows than its column's.
        ("np.digitize(lag(w), [0])", SIGN.shift(1)),
        ("lag(np.digitize(w, [0]))", SIGN.shift(1)),
        ("lag(w > 0)", SIGN.shift(1)),
        ("lead(signed(w), 2)", SIGN.shift(-2)),
        ("diff(signed(w))", SIGN.diff()),
        ("np.fmax(w.shift(1), 0)", w.clip(0).shift(1)),
        ("signed(earlier(w))", SIGN.shift(1)),
        # On purpose.
        ("w.fillna(0)", w.fillna(0)),
        ("np.nan_to_num(w)", w.fillna(0)),
        ("lag(w).fillna(0)", w.shift(1).fillna(0)),
        ("w.ffill()", w.ffill()),
        ("w.combine_first(v)", w.combine_first(v)),
        ("np.where(w.isna(), v, w)", w.combine_first(v)),
        ("w.where(pd.notnull(w), v)", w.combine_first(v)),
        ("I(w.isna() | (np.exp(w) > 1))", SIGN.fillna(1)),
        # What is not filled stays missing.
        ("signed(w.fillna(v))", (w.fillna(v) > 0).where(w.notna() | v.notna())),
        ("I((w > 0) * v.fillna(1))", SIGN * v.fillna(1)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_term_equals_its_column_made_by_hand(term, column):
    found, expected = fit(term), fit("made", DATA.assign(made=pd.to_numeric(column).astype(float)))
    assert found.nobs == column.count()
    assert_allclose(found.params, expected.params, rtol=1e-9)


def test_such_a_row_has_no_prediction():
    with pytest.warns(gs.GmmSelectWarning, match="NaN for 4 rows"):
        predicted = fit("C(np.digitize(w, [0]))").predict(DATA)
    assert predicted.index[predicted.isna()].tolist() == GAPS


def test_a_variable_from_the_callers_scope_is_read_too():
    assert fit("np.digitize(w, [0])", DATA.drop(columns="w")).nobs == 146
