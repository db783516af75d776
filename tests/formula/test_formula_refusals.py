import contextlib
import warnings

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gmmselect.errors import FormulaError, GmmSelectError

MANY = "+".join(f"a{j}" for j in range(60))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ w + x", "no bracket"),
        ("y ~ [x ~ z] + [w ~ u]", "one bracket"),
        ("y ~ [x + z]", "needs a '~'"),
        ("y ~ suspect(u) + [x ~ z]", "inside the bracket"),
        ("y ~ [x ~ suspect(u, name='A') + suspect(v, name='A')]", "Two blocks are named 'A'"),
        ("y ~ [x ~ suspect(u, nme='A')]", "Did you mean 'name'"),
        ("y ~ [x ~ suspect(u, v)]", "Join a block's terms"),
        ("y ~ [x ~ z + w:suspect(u)]", "only be added"),
        ("y ~ w | g + [x ~ z]", "absorb="),
        ("y ~ w + [x ~ z] | g", "absorb="),
        ("y ~ w^2 + [x ~ z]", r"I\(w\*\*2\)"),
        ("y ~ w**2 + [x ~ z]", r"I\(w\*\*2\)"),
        ("y ~ w*w + [x ~ z]", r"I\(w\*\*2\)"),
        ("y ~ w - u + [x ~ z]", r"I\(a - b\)"),
        ("y ~ i.q + [x ~ z]", "Stata"),
        ("y ~ log(size) + [x ~ z]", r"np\.log"),
        ("y ~ x + [x ~ z]", "both a control and endogenous"),
        ("y ~ [x ~ z + suspect(Q('y'))]", "outcome y is among the instruments"),
        ("y ~ [x ~ z + x]", r"suspect\(x\)"),
        ("y ~ [x ~ z - 1]", "outside the bracket"),
        ("y + w ~ [x ~ z]", "one outcome"),
        ("y ~ sise + [x ~ z]", "Did you mean 'size'"),
        ("y ~ id + [x ~ z]", "Unknown column 'id'"),
        ("y ~ I(w * pow(9, 9**9)) + [x ~ z]", "too large"),
        ("y ~ exit() + [x ~ z]", "Unknown function"),
        ("y ~ C(q, levels=[1, 1, 2, 3]) + [x ~ z]", "twice"),
        ("y ~ [x ~ z", "never closed"),
        ("y ~ I(w * 9**9**9) + [x ~ z]", "too large"),
        pytest.param(f"y ~ ({MANY})**60 + [x ~ z]", "terms", id="expansion"),
        pytest.param("y ~ " + "(" * 99 + "w" + ")" * 99, "nest", id="nesting"),
        pytest.param("y ~ " + "w + " * 30_000, "longer", id="length"),
    ],
)
def test_bad_formula_is_refused_with_its_remedy(build, data, formula, message):
    with pytest.raises(FormulaError, match=message):
        build(formula, data)


def test_the_error_points_at_the_place(build, data):
    with pytest.raises(FormulaError) as caught:
        build("y ~ [x ~ z] + [w ~ u]", data)
    *_, shown, mark = str(caught.value).splitlines()
    assert shown[mark.index("^") :] == "[w ~ u]"


ATOMS = st.sampled_from(
    [*"wuvqb01", "flag", "C(q)", "C(w)", "center(b)", "bs(w, df=4)", "I(1)", "np", "C()", "Q(1)"]
)
JOINS = ["({} + {})", "{}:{}", "{}*{}", "{}/{}", "({} - {})", "I({}**{})", "C({}, {})"]
CALLS = ["suspect({})", "C({})", "np.log({})", "center({})", "({})**2", "I({} > 0)", "{}[0]"]
TERMS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds(str.format, st.sampled_from(JOINS), inner, inner)
        | st.builds(str.format, st.sampled_from(CALLS), inner)
    ),
    max_leaves=4,
)
NOISE = st.text("yxzw ~+-*/:()[]{},'\"\\.019e=\n\0é²", max_size=12) | st.text(max_size=8)


def test_any_string_gives_a_design_or_our_error(build, data):
    built = []

    @settings(max_examples=300, suppress_health_check=list(HealthCheck))
    @given(NOISE | st.builds("y ~ {} + [x ~ z + {}]".format, TERMS | NOISE, ATOMS | TERMS))
    def attempt(formula):
        with warnings.catch_warnings(), contextlib.suppress(GmmSelectError):
            warnings.simplefilter("ignore")
            design = build(formula, data)
            assert design.nobs + design.sample.n_missing == len(data)
            built.append(formula)

    attempt()
    assert len(built) >= 5
