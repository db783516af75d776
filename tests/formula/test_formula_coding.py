import itertools

import numpy as np
import patsy
import pytest
from numpy.linalg import matrix_rank

from gmmselect.formula import assembly
from gmmselect.formula.scope import capture_scope


@pytest.mark.parametrize(
    "controls",
    [
        "w + C(q)",
        "0 + b + w",
        "C(q)*b - 1",
        "(w + u + b)**2",
        "b/w + flag",
        "C(q):b",
        "w*b - b",
        "(w + u):(b + C(q))",
        "C(q, Sum) + C(b, Treatment('m')):w",
        "C(q, Poly)*C(b, Helmert)",
        "C(b, levels=['m', 'f', 'd']) + C(q, [[1], [2], [4]])",
        "center(w) + standardize(u, ddof=1) + I(center(center(v)**2)*w)",
        "bs(w, df=4):b + cr(u, df=3, constraints='center') + cc(v, df=3)",
        "te(cr(w, df=3), cc(u, df=3), constraints='center')",
        "np.log( size ) + I(q**2) + I(w>0) + I(1e-3*w)",
    ],
)
def test_controls_are_patsys_columns(build, matrix, data, controls):
    design = build(f"y ~ {controls} + [x ~ z]", data)
    expected = patsy.dmatrix(controls, data, return_type="dataframe")
    names = design.names(design.controls)
    assert sorted(names) == sorted(expected.columns)
    np.testing.assert_allclose(matrix(design, design.controls), expected[names], atol=1e-12)


def n_baseline(design):
    return design.n_instruments - sum(len(block.columns) for block in design.blocks)


def test_written_order_is_kept(build, data):
    design = build("y ~ [x + x:w ~ z:w + z + suspect(u + v) + suspect(x)] + w:b + w + b", data)
    assert design.columns.names == (
        *("Intercept", "w:b[T.f]", "w:b[T.m]", "w", "b[T.f]", "b[T.m]"),
        *("z:w", "z", "u", "v", "x", "x", "x:w", "y"),
    )
    assert [(b.name, b.columns) for b in design.blocks] == [("u, v", (2, 3)), ("x", (4,))]
    assert (design.n_controls, n_baseline(design), design.n_endog) == (6, 2, 2)


@pytest.mark.filterwarnings("ignore:The boolean")
@pytest.mark.parametrize("controls", ["1", "0", "b", "0 + w", "w:b"])
@pytest.mark.parametrize("as_terms", [False, True])
def test_each_candidate_spans_its_own_formula(build, matrix, data, controls, as_terms):
    terms = ["C(q)", "C(q):b", "z:C(q)", "z"]
    if as_terms:
        base, design = (
            [],
            build(f"y ~ {controls} + [x ~ {'+'.join(terms)}]", data, term_blocks=True),
        )
    else:
        blocks = " + ".join(f"suspect({term})" for term in terms)
        base, design = ["flag"], build(f"y ~ {controls} + [x ~ flag + {blocks}]", data)
    assert n_baseline(design) >= len(base)
    always = list(range(design.n_controls + n_baseline(design)))
    for chosen in itertools.chain(*(itertools.combinations(range(4), k) for k in (1, 2))):
        extra = [design.n_controls + j for i in chosen for j in design.blocks[i].columns]
        ours = matrix(design, always + extra)
        theirs = patsy.dmatrix(" + ".join([controls, *base, *(terms[i] for i in chosen)]), data)
        assert matrix_rank(ours) == matrix_rank(theirs) == matrix_rank(np.c_[ours, theirs])


def test_factors_beside_absorbed_effects_omit_a_level(build, data):
    design = build("y ~ 0 + flag + [b ~ C(q)]", data, absorb="g")
    expected = ("flag[T.True]", "C(q)[T.2]", "C(q)[T.3]", "b[T.f]", "b[T.m]", "y")
    assert design.columns.names == expected
    assert design.factor_terms == ("C(q)",)


@pytest.mark.parametrize(
    "terms",
    [
        "[x ~ C(q):C(g)]",
        "[x ~ C(g):C(q) + C(q):b]",
        "[x ~ C(q) + suspect(C(q):C(g)) + suspect(C(g):b:flag)]",
        "C(g):b + C(g):u + [x ~ z]",
    ],
)
def test_interactions_are_coded_beside_an_effect_as_beside_its_dummies(build, data, terms):
    plain = build(f"y ~ C(g) + {terms}", data)
    for absorb in "g", data["g"].to_numpy():
        absorbed = build(f"y ~ {terms}", data, absorb=absorb)
        assert absorbed.columns.names == plain.columns.names[data["g"].nunique() :]
        assert absorbed.blocks == plain.blocks


def test_an_interaction_omits_the_margins_that_finer_effects_span(build, data):
    design = build("y ~ flag:b + [x ~ z]", data, absorb=["flag:q", "b"])
    assert design.names(design.controls) == ["flag[T.True]:b[T.f]", "flag[T.True]:b[T.m]"]


def test_each_makes_blocks_of_terms_or_columns(build, data):
    formula = "y ~ [x ~ z + suspect(u + b, each=True) + suspect(C(q), each='column')]"
    assert [(b.name, b.columns) for b in build(formula, data).blocks] == [
        ("u", (1,)),
        ("b", (2, 3)),
        ("C(q)[T.2]", (4,)),
        ("C(q)[T.3]", (5,)),
    ]


def test_a_block_that_the_controls_span_keeps_columns_to_be_named_by(build, data):
    design = build("y ~ C(q):b + [x ~ z + suspect(b)]", data)
    assert len(design.blocks[0].columns) == 3


def test_a_control_with_one_level_keeps_a_column_to_be_named_by(build, data):
    design = build("y ~ b + [x ~ z]", data[data.b == "f"])
    assert design.names(design.controls) == ["Intercept", "b[f]"]


def test_boolean_outcome_and_endogenous_regressor_are_numbers(build, matrix, data):
    design = build("I(y > 0) ~ [flag + flag:w ~ z + u]", data)
    assert design.names(design.endogenous) == ["flag", "flag:w"]
    np.testing.assert_array_equal(
        matrix(design)[:, -3:], np.c_[data.flag, data.flag * data.w, data.y > 0]
    )


def test_odd_names_and_layouts(build, matrix, data):
    data = data.rename(columns={"w": "a[b] ~ é", "u": "suspect", "v": "class"})
    formula = """y ~ Q("a[b] ~ é")
        + m[0] + [x ~ suspect
                  + suspect(class, name="A, (b]")]"""
    design = build(formula, data, {"m": [data.z.to_numpy()], "Q": np.eye(2)})
    expected = data[["a[b] ~ é", "z", "suspect", "class", "x", "y"]]
    np.testing.assert_array_equal(matrix(design)[:, 1:], expected)
    assert design.blocks[0].name == "A, (b]"


def test_scope_is_the_callers(build, matrix, data):
    def from_formula(eval_env=0):
        return build("y ~ I(w * shift) + [x ~ z]", data, capture_scope(eval_env, reference=1))

    shift = 3
    for env, factor in [(0, shift), ({"shift": 4}, 4), (patsy.EvalEnvironment([{"shift": 5}]), 5)]:
        np.testing.assert_array_equal(matrix(from_formula(env))[:, 1], data.w * factor)


def test_sparse_dummies_equal_dense_ones(build, data, assert_same, monkeypatch):
    data = data.assign(rare=(data.u > 1).astype(int), z=data.z.mask(data.g == 0))
    formula = "y ~ C(b, Sum) + rare + [x ~ z + C(q) + suspect(C(q):C(g)) + suspect(w:b)]"
    dense = build(formula, data)
    monkeypatch.setattr(assembly, "SPARSE_CELLS", 100)
    held = build(formula, data)
    assert dense.columns.dummies is None
    assert held.columns.dense.shape[1] == len(["Intercept", "z", "x", "y"]) + 3
    assert_same(dense, held)
    assert held.sample.groupings("rare")[0].n_levels == 2
