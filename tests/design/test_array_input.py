import numpy as np
import pytest

from gmmselect.design.from_arrays import design_from_arrays
from gmmselect.errors import DataError
from gmmselect.formula import assembly


@pytest.fixture
def data(data):
    return data.assign(one=1.0)


def test_a_regressor_among_the_instruments_is_a_control(data, matrix):
    X, Z = data[["x", "one", "w"]].to_numpy(), data[["w", "z", "one"]].to_numpy()
    design = design_from_arrays(data.y.to_numpy(), X, Z, suspect=data[["u", "v"]].to_numpy())
    assert design.columns.names == ("const", "x2", "z1", "z2", "z3", "x1", "y")
    np.testing.assert_array_equal(matrix(design), data[["one", *"wzuvxy"]])
    assert design.param_order == (2, 0, 1)
    assert [(b.name, b.columns) for b in design.blocks] == [("z2", (1,)), ("z3", (2,))]
    np.testing.assert_array_equal(design.predictor.regressors(X[0])[0], X[:1, [1, 2, 0]])


def test_columns_that_differ_in_one_row_are_not_twins(data):
    almost = data.w.mask(data.index == 1, 0.0).rename("almost")
    assert design_from_arrays(data.y, data.w, almost).n_endog == 1


def test_pandas_input_aligns_and_drops_like_a_formula(data, build, assert_same):
    data.loc[4, "w"] = np.nan
    shuffled = data.sample(frac=1, random_state=0)
    arrays = data.y, shuffled[["one", "w", "x"]], shuffled[["one", "w", "z"]]
    options = {"suspect": {"A": shuffled[["u", "v"]]}, "absorb": shuffled.g, "weights": data.q}
    design = design_from_arrays(*arrays, missing="drop", **options)
    formula = "y ~ w + [x ~ z + suspect(u + v, name='A')]"
    assert_same(design, build(formula, data, absorb="g", weights="q"))
    new = data.iloc[[9, 2]]
    np.testing.assert_array_equal(design.predictor.regressors(new)[0], new[["w", "x"]])
    with pytest.raises(DataError, match=r"w \(1 row\)"):
        design_from_arrays(*arrays, **options)


def test_blocks_without_a_baseline(data):
    by_term = design_from_arrays(data.y, data.x, data[["z", "u"]], term_blocks=True)
    by_suspect = design_from_arrays(data.y, data.x, None, suspect=data[["z", "u"]])
    assert by_term.blocks[0].columns[0] == by_suspect.blocks[0].columns[0] == 0
    assert [b.name for b in by_term.blocks] == [b.name for b in by_suspect.blocks] == ["z", "u"]


def test_a_block_may_be_a_list_of_columns(data, matrix):
    design = design_from_arrays(data.y, data.x, None, suspect={"A": [data.z.to_numpy(), data.u]})
    np.testing.assert_array_equal(matrix(design, design.instruments), data[["z", "u"]])


def test_rare_indicators_are_held_sparse(data, assert_same, monkeypatch):
    Z = np.c_[data.z, np.eye(20)[data.g]]
    dense = design_from_arrays(data.y, data.x, Z)
    monkeypatch.setattr(assembly, "SPARSE_CELLS", 100)
    held = design_from_arrays(data.y, data.x, Z)
    assert held.columns.dummies.shape == (120, 20)
    assert_same(held, dense)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda d: (d.y, d.x, d.z.to_numpy()[1:]), "instrument has 119 rows"),
        (lambda d: (d.y, d.x, d.z[1:]), "index of instrument lacks"),
        (lambda d: (d.y, d.x, d[["z", "y"]]), "outcome y is also"),
        (lambda d: (d[["y", "w"]], d.x, d.z), "one column"),
        (lambda d: (d.y, d[["x", "b"]], d.z), "b holds text"),
        (lambda d: (d.y, d.x, d.z / d.flag), "is infinite"),
        (lambda d: (d.y, d.x, np.ma.masked_less(d.z.to_numpy(), 0)), "missing values"),
        (lambda d: (d.y, d.x, ["z", "u"]), "not their names"),
        (lambda d: ("y ~ [x ~ z]", d, None), "from_formula"),
    ],
)
def test_bad_arrays_are_refused(data, arguments, message):
    with pytest.raises(DataError, match=message):
        design_from_arrays(*arguments(data))
