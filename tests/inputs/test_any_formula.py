"""A sound formula gives a fitted model, and any other string that or a GmmSelectError."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.inputs import MODELS, frame, refused

import gmmselect as gs

DATA = frame().assign(b=lambda d: d.q > 1, one=1, gap=lambda d: d.z6.mask(d.q == 0))
NAMES = ["w1", "w2", "z1", "z2", "z3", "z4", "z5", "q", "f", "b"]
ODD = [
    *["y", "x1", "one", "gap", "0", "1", "2.5", "nothing", "np", "None", "C", "suspect", "Q('w1')"],
    *["C(q)", "C(f, Sum)", "C(q, Poly)", "C(one)", "C(w1)", "C(gap)", "C()", "C(q, 3)", "I(1)"],
    *["center(w1)", "center(f)", "standardize(one)", "bs(w2, df=4)", "cr(gap, df=3)", "z1[0]"],
    *["np.log(z1)", "I(1 / q)", "I(z1**2)", "I(9**9**9)", "I(z1 * 1e300)", "I(z1 * 1e-300)"],
    *["I(z1 * 1j)", "I(0 * z1)", "w1.shift(59)", "w1.mean()", "I([])", "I(y + x1)", "I(gap > 0)"],
]
UNUSUAL = [
    *["wt", "gap", "np.log(wt)", "wt.shift(1)", "wt.rank()", "I(wt > 1)", "I(wt * 1e-100)"],
    *["cr(wt, df=3, constraints='center')", "C(g % 2)", "center(gap)", "wt.cumsum()", "g"],
]
SIGNS = [*"~+-*/:()[],|^'\"\n\\{}=.#", "**", "suspect(", "name='N'", "each=True", " "]

NUMERIC = [
    *["{}", "Q('{}')", "center({})", "standardize({})", "I({}**2)", "np.exp({} / 4)"],
    *["bs({}, df=3)", "{}.abs()", "I({} * 1e6)"],
]
PAIRS = ["{0}", "{0} + {1}", "{0}:{1}", "{0}*{1}", "{0}/{1}", "({0} + {1})**2", "{0} + {1} - {0}"]
GROUPS = ["", " + f", " + b", " + C(q)", " + C(f, Sum)", " + C(q, Poly)", " + C(q) - 1", " + f:b"]


def sums_of(first, second):
    """Sound terms in two variables, which no other part of the formula uses."""
    one, other = (st.sampled_from([c.format(name) for c in NUMERIC]) for name in (first, second))
    return st.builds(str.format, st.sampled_from(PAIRS), one, other)


sound_parts = st.tuples(
    st.sampled_from(["y", "np.arcsinh(y)", "I(y > 1)"]),
    st.builds(str.__add__, sums_of("w1", "w2"), st.sampled_from(GROUPS)),
    st.sampled_from(["x1", "center(x1)", "I(x1 / 100)"]),
    sums_of("z1", "z2"),
    sums_of("z3", "z4"),
    st.sampled_from(["", ", name='N'", ", each=True"]),
)
SHAPE = "{} ~ {} + [{} ~ {} + suspect({}{}) + suspect(z5 + z6, each='column')]"
odd_terms = st.builds(
    str.format,
    st.sampled_from(["{}", "{}:h", "{}*h", "h/{}", "({} + h)**2", "({} + h - h)"]),
    st.sampled_from(UNUSUAL * 12 + ODD),
)


@st.composite
def with_an_odd_term(draw):
    """A sound formula, with one doubtful term as its outcome or added to one of its sums."""
    parts, odd = list(draw(sound_parts)), draw(odd_terms)
    at = draw(st.sampled_from([1, 1, 3, 3, 4, 4, 2, 0]))
    parts[at] = f"{parts[at]} + {odd}" if at else draw(st.sampled_from([odd, "I(y * 1e200)"]))
    return SHAPE.format(*parts)


formulas = sound_parts.map(lambda parts: SHAPE.format(*parts))
soup = st.lists(st.sampled_from(NAMES + ODD + SIGNS * 2), max_size=12).map("".join)
damaged = st.builds(
    lambda text, at, piece, cut: text[: at % len(text)] + piece + text[at % len(text) + cut :],
    formulas,
    st.integers(0, 200),
    st.sampled_from(SIGNS) | st.text(max_size=2),
    st.integers(0, 2),
)
raw = st.text(st.characters(), max_size=30)


def refusal(model, text):
    """The reason why `text` is refused, or None after a fit with finite estimates and errors."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gs.GmmSelectWarning)
        try:
            results = model.from_formula(text, DATA, eval_env=-1).fit()
        except gs.GmmSelectError as error:
            results = str(error)
    if isinstance(results, str):
        assert 0 < len(results) < 2000
        return results
    assert np.isfinite(results.params).all()
    assert np.isfinite(results.bse).all()
    assert (results.bse > 0).all()
    return None


def share_fitted(texts, examples):
    fitted = []

    @settings(max_examples=examples)
    @given(st.sampled_from(MODELS), texts)
    def attempt(model, text):
        fitted.append(refusal(model, text) is None)

    attempt()
    return np.mean(fitted)


@settings(max_examples=100)
@given(st.sampled_from(MODELS), formulas)
def test_a_sound_formula_is_fitted(model, text):
    assert refusal(model, text) is None


def test_most_doubtful_terms_are_fitted_and_the_rest_refused():
    assert 0.5 < share_fitted(with_an_odd_term(), 250) < 1


def test_a_mistyped_formula_is_fitted_or_refused():
    assert 0 < share_fitted(damaged, 150) < 1


@settings(max_examples=150)
@given(st.sampled_from(MODELS), raw | soup | (raw | soup).map("y ~ {} + [x1 ~ z1]".format))
def test_any_text(model, text):
    refusal(model, text)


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
