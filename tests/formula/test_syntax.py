import patsy
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from gmmselect.errors import FormulaError
from gmmselect.formula import syntax
from gmmselect.formula.syntax import Suspect, parse
from gmmselect.formula.terms import term_name


def controls(text):
    return [term_name(term) for term in parse(f"y ~ {text} + [x ~ z]").controls]


EXPRESSIONS = st.recursive(
    st.sampled_from([*"abcde", "C(f,Sum)", "I(a*-b)", "g[0]", "Q('a + [b] ~ c')"]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from("++:*/"), inner)
        | st.builds("({} + {}){}".format, inner, inner, st.sampled_from(["", "**2", "**3"]))
    ),
    max_leaves=6,
)


@settings(max_examples=100)
@given(EXPRESSIONS)
def test_terms_are_patsys_in_its_order_and_spelling(text):
    try:
        found = controls(text)
    except FormulaError as error:
        assume("is just" not in str(error))
        raise
    assert found == [t.name() for t in patsy.ModelDesc.from_formula(f"0 + {text}").rhs_termlist]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("nan + inf + class", ["nan", "inf", "class"]),
        ("आय_कुल:é", ["आय_कुल:é"]),
        ("a\r\n+\u00a0I(b +\n c)", ["a", "I(b + c)"]),
        ("a > 1e-3 + b", ["a > 1e-3", "b"]),
        ("suspect + df.suspect(a) + suspects(a)", ["suspect", "df.suspect(a)", "suspects(a)"]),
        ("a*b + -b:a", ["a", "b"]),
        ("a + b - a + a", ["b", "a"]),
    ],
)
def test_unusual_names_and_spacing_are_read(text, expected):
    assert controls(text) == expected


@pytest.mark.parametrize(
    ("text", "intercept"),
    [("a + -1", False), ("a + (b - 1)", False), ("0 + a + 1", True), ("0 + a - 0", True)],
)
def test_the_last_word_on_the_intercept_counts(text, intercept):
    assert parse(f"y ~ {text} + [x ~ z]").intercept is intercept


@pytest.mark.parametrize(
    ("formula", "message", "place"),
    [
        ("y ~ a * + b + [x ~ z]", "Expected a variable", "+ b"),
        ("y ~ a // b + [x ~ z]", "Expected a variable", "/ b"),
        ("y ~ a, b + [x ~ z]", "Unexpected ','", ", b"),
        ("y ~ w + (x ~ z)", "square brackets", "~ z"),
        ("y ~ w [x ~ z]", "before the bracket", "w ["),
        ("y ~ [x ~ z]  w", "Join terms", "w"),
        ("y - 1 ~ [x ~ z]", "one outcome", "y"),
        ("  y ~ [ x ~ suspect( a + b^3 )]", r"I\(b\*\*3\)", "^3"),
        ("  y ~ [ x ~ suspect( a + 2 )]", "A number", "2"),
        ("y ~ [x ~ suspect(a ~ b)]", "takes variables", "suspect"),
        ("y ~ [x ~ suspect(a + suspect(b))]", "nested", "suspect(b"),
        ("y ~ [x ~ suspect(a, size=1)]", "Choose from: name, each", ", size"),
        ("y ~ [x ~ suspect(a, each=2)]", "each must be", ", each"),
        ("y ~ [x ~ z - suspect(a)]", "only be added", "suspect"),
    ],
)
def test_a_slip_is_named_and_pointed_at(formula, message, place):
    with pytest.raises(FormulaError, match=message) as caught:
        parse(formula)
    *_, shown, mark = str(caught.value).splitlines()
    assert shown[mark.index("^") :].startswith(place)


def test_thousands_of_terms_are_read_in_order():
    names = [f"a{j}" for j in range(3000)]
    assert controls(" + ".join(names)) == names
    assert controls("a:b" + ":a:b" * 1000) == ["a:b"]


def test_a_long_run_of_one_character_is_no_obstacle():
    assert controls("I(a" + " " * 90_000 + ")") == ["I(a)"]
    for text in ["1" * 90_000 + "x", '"' + '\\"' * 40_000, "-" * 90_000 + "1"]:
        with pytest.raises(FormulaError):
            controls(text)


def test_endless_expansion_is_refused(monkeypatch):
    monkeypatch.setattr("gmmselect.formula.terms.MAX_PRODUCTS", 100)
    with pytest.raises(FormulaError, match="over 100 products"):
        controls("(a + b)" + "*c" * 100)


def test_a_new_marker_is_one_row_of_the_table(monkeypatch):
    def lags(terms, /, first, last=None):
        return [(f"L{k}.{term_name(t)}",) for t in terms for k in range(first, (last or first) + 1)]

    row = syntax.Marker(lags, ("controls", "suspect"), "among controls", "lags(a, 1)")
    monkeypatch.setitem(syntax.MARKERS, "lags", row)
    found = parse.__wrapped__("y ~ a + lags(b, 1, 2) + c + [x ~ suspect(lags(d, 3), name='D')]")
    assert found.controls == (("a",), ("L1.b",), ("L2.b",), ("c",))
    assert found.suspects == (Suspect("D", (("L3.d",),), by_column=False),)
    with pytest.raises(FormulaError, match=r"lags\(\) belongs among controls"):
        parse.__wrapped__("y ~ [x ~ lags(d, 3)]")
