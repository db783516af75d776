"""Any string gives a fitted model or a GmmSelectError."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.inputs import MODELS, frame, refused

import gmmselect as gs

DATA = frame()[:60].assign(b=lambda d: d.q > 1, one=1, gap=lambda d: d.z6.mask(d.q == 0))
NAMES = ["w1", "w2", "z1", "z2", "z3", "z4", "z5", "q", "f", "b"]
ODD = [
    *["y", "x1", "one", "gap", "0", "1", "2.5", "nothing", "np", "None", "C", "suspect", "Q('w1')"],
    *["C(q)", "C(f, Sum)", "C(q, Poly)", "C(one)", "C(w1)", "C(gap)", "C()", "C(q, 3)", "I(1)"],
    *["center(w1)", "center(f)", "standardize(one)", "bs(w2, df=4)", "cr(gap, df=3)", "z1[0]"],
    *["np.log(z1)", "I(1 / q)", "I(z1**2)", "I(9**9**9)", "I(z1 * 1e300)", "I(z1 * 1e-300)"],
    *["I(z1 * 1j)", "I(0 * z1)", "w1.shift(59)", "w1.mean()", "I([])", "I(y + x1)", "I(gap > 0)"],
]
SIGNS = [*"~+-*/:()[],|^'\"\n\\{}=.#", "**", "suspect(", "name='N'", "each=True", " "]

terms = st.recursive(
    st.sampled_from(NAMES) | st.sampled_from(NAMES + ODD),
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("++::*/-"), inner)
        | inner.map("({})**2".format)
    ),
    max_leaves=2,
)
sums = st.lists(terms, min_size=1, max_size=2).map(" + ".join)
options = st.sampled_from(["", "", ", name='N'", ", each=True", ", each='column'"])
formulas = st.builds(
    "{} ~ {} + [{} ~ {} + suspect({}{})]".format,
    st.sampled_from(["y", "y", "y", "b", "I(y * 1e200)"]),
    sums,
    st.just("x1") | st.just("x1") | terms,
    sums,
    sums,
    options,
)
soup = st.lists(st.sampled_from(NAMES + ODD + SIGNS * 2), max_size=12).map("".join)
damaged = st.builds(
    lambda text, at, piece, cut: text[: at % len(text)] + piece + text[at % len(text) + cut :],
    formulas,
    st.integers(0, 200),
    st.sampled_from(SIGNS) | st.text(max_size=2),
    st.integers(0, 2),
)
raw = st.text(st.characters(), max_size=30)


def fits_or_is_refused(model, text):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gs.GmmSelectWarning)
        try:
            results = model.from_formula(text, DATA, eval_env=-1).fit()
        except gs.GmmSelectError as error:
            results = str(error)
    if isinstance(results, str):
        assert 0 < len(results) < 2000
        return
    assert np.isfinite(results.params).all()
    assert np.isfinite(results.bse).all()
    assert (results.bse > 0).all()


@settings(max_examples=300)
@given(
    st.sampled_from(MODELS), raw | soup | (raw | soup).map("y ~ {} + [x1 ~ z1]".format) | damaged
)
def test_any_text(model, text):
    fits_or_is_refused(model, text)


@settings(max_examples=250)
@given(st.sampled_from(MODELS), formulas)
def test_any_formula_of_the_right_shape(model, text):
    fits_or_is_refused(model, text)


LIMITS = {
    "100,000 characters": "w1 + " * 20_000 + "w1",
    "30 deep": "(" * 31 + "w1" + ")" * 31,
    "10,000 terms": "*".join(f"({' + '.join(f'{v}{j}' for j in range(30))})" for v in "abc"),
    "8 factors": ":".join(NAMES),
    "50,000 columns": "C(w1):C(w2):C(z2)",
}


@pytest.mark.parametrize("limit", LIMITS)
def test_each_limit_is_stated_when_it_is_passed(limit):
    with refused(limit):
        gs.LinearIV.from_formula(f"y ~ {LIMITS[limit]} + [x1 ~ z1]", DATA)
