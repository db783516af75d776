"""Slips that Python, patsy or pandas would run without a word."""

import io

import pandas as pd
import pyarrow as pa
import pytest
from support.inputs import assert_same, formula, frame, models, refused, routes

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.UnreliableChoiceWarning")
DATA = frame().assign(age=lambda d: 20 + d.h, b1=lambda d: d.z6 > 0, b2=lambda d: d.q > 1)


def fit(text, data=DATA, **options):
    return gs.FMSC.from_formula(text, data).fit(**options)


@models()
@pytest.mark.parametrize("term", ["I(age^2)", "np.log(age ^ 2)", "I(w1^2)"])
def test_a_caret_inside_a_call_is_refused(model, term):
    with refused("not a power", r"\*\*"):
        model.from_formula(formula(term), DATA)


@pytest.mark.parametrize("term", ["I(b1 + b2)", "I(b1 - b2)", "I(b1 ^ b2)"])
@pytest.mark.parametrize("dtype", ["bool", "boolean"])
def test_booleans_add_up_as_zeros_and_ones(term, dtype):
    by_hand = eval(term[1:], {"b1": DATA.b1.astype(int), "b2": DATA.b2.astype(int)})
    found = fit(formula(term), DATA.astype({"b1": dtype, "b2": dtype}))
    assert_same(found, fit(formula("sum"), DATA.assign(sum=by_hand)))


def test_a_boolean_in_an_interaction_is_a_factor():
    assert_same(fit(formula(b="z5:b1")), fit(formula(b="z5:C(b1)")))
    assert_same(
        fit(formula(b="z5 + z5:b1")), fit(formula(b="z5 + z5:b1"), DATA.astype({"b1": int}))
    )


@models()
@pytest.mark.parametrize("pattern", ["{} years", "{}k", "₹{}"])
def test_numbers_with_units_are_refused(model, pattern):
    data = DATA.assign(text=(DATA.h + 1).map(pattern.format))
    with refused("text looks like numbers", r"C\(text\)"):
        model.from_formula(formula("text"), data)


@pytest.mark.parametrize(("pattern", "column"), [("firm{}", "h"), ("S {}", "h"), ("{} kids", "q")])
def test_numbered_labels_are_still_factors(pattern, column):
    data = DATA.assign(text=DATA[column].map(pattern.format))
    assert_same(fit(formula("text"), data), fit(formula(f"C({column})")), only=["x1"])


@routes()
def test_a_nan_in_an_arrow_column_of_clusters_is_missing(route):
    groups = DATA.g.mask(DATA.g < 5).to_numpy()
    arrow = pd.arrays.ArrowExtensionArray(pa.array(groups, from_pandas=False))
    found = route.fit(DATA.assign(g=arrow), groups="g")
    assert_same(found, route.fit(DATA[DATA.g >= 5], groups="g"))


def test_statas_missing_text_is_warned_of():
    file = io.BytesIO()
    DATA.assign(f=DATA.f.mask(DATA.index < 9).astype(object)).to_stata(file)
    data = pd.read_stata(io.BytesIO(file.getvalue()))
    for text, options in [(formula("f"), {}), (formula(), {"absorb": "f"})]:
        with pytest.warns(gs.GmmSelectWarning, match="f has the level ''"):
            gs.FMSC.from_formula(text, data, **options)


@routes()
@pytest.mark.parametrize("is_sorted", [False, True])
def test_a_line_of_totals_is_refused(route, is_sorted):
    numbers = frame().drop(columns="f").eval("y = y + 9")
    data = pd.concat([numbers, numbers.sum().to_frame().T], ignore_index=True)
    with refused("Row 150 is a line of totals"):
        route.build(data.sort_values("y", ascending=False) if is_sorted else data)


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: fit(formula("poly(age, 2)")), r"I\(x\*\*2\)"),
        (lambda: fit("y ~ w1 [x1 ~ z1]"), "before the bracket"),
        (lambda: fit("y ~ w1 + (x1 = z1)"), "'~' in place of '='"),
        (lambda: gs.FMSC.from_formula(formula(), DATA, absorb="h^q"), "'h:q'"),
        (lambda: gs.FMSC.from_formula(formula(), DATA, DATA.b1.astype(int)[9:]), "bool"),
        (lambda: gs.LinearIV(DATA.y, DATA[["w1", "x1"]], DATA.z1), "in instrument as well"),
        (lambda: fit(formula("bs(age, df=4)")).predict(DATA.assign(age=99)), "from 20 to 44"),
    ],
)
def test_the_message_gives_the_right_remedy(call, remedy):
    with refused(remedy):
        call()
