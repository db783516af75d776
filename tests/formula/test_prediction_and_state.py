import io
import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gmmselect.design.from_arrays import design_from_arrays
from gmmselect.design.subsets import without_missing
from gmmselect.errors import DataError, FormulaError, GmmSelectWarning
from gmmselect.formula import assembly
from gmmselect.storage import archive
from gmmselect.storage.encoding import encode
from gmmselect.storage.schema import RECORDS

FORMULA = (
    "y ~ center(w):b + standardize(u) + bs(v, knots=knots) + te(cr(w, df=3), cc(u, df=3))"
    " + C(q, Sum) + flag + I(log(size) * math.pi) + pd.cut(u, [-9, 0, 9]) + [x ~ z + C(g)]"
)
SCOPE = {"knots": [0.0, 0.5], "log": np.log, "math": math, "pd": pd}


def through_a_file(state, arrays=None):
    """The state after a trip through the archive. Its arrays are added to `arrays`."""
    json.dumps(encode(state, RECORDS, [] if arrays is None else arrays), allow_nan=False)
    file = io.BytesIO()
    archive.write(file, state)
    return archive.read(file)


@pytest.mark.parametrize(
    "restore",
    [
        lambda design: design,
        lambda design: pickle.loads(pickle.dumps(design)),
        through_a_file,
    ],
)
def test_new_rows_are_coded_as_the_sample_was(
    build, matrix, data, assert_same, monkeypatch, restore
):
    monkeypatch.setattr(assembly, "SPARSE_CELLS", 100)
    design = build(FORMULA, data, SCOPE, absorb="b:q", weights="size")
    restored, rows = restore(design), [17, 3]
    assert_same(restored, design)
    new = data.iloc[rows].drop(columns=["y", "z", "g"])
    regressors, index = replace(restored.predictor, trusted=True).regressors(new)
    expected = matrix(design, [*design.controls, *design.endogenous])[rows]
    np.testing.assert_allclose(regressors, expected, atol=1e-12)
    assert list(index) == rows
    np.testing.assert_array_equal(
        restored.predictor.effect_codes(new)[0], design.absorb[0].codes[rows]
    )


def test_a_stored_predictor_holds_no_rows(build, data):
    arrays = []
    through_a_file(build(FORMULA, data, SCOPE).predictor, arrays)
    assert 0 < sum(array.size for array in arrays) < len(data)


def test_an_array_predictor_is_restored(data):
    predictor = design_from_arrays(data.y, data[["x", "w"]], data[["w", "z"]]).predictor
    restored = through_a_file(predictor)
    np.testing.assert_array_equal(restored.regressors(data)[0], data[["w", "x"]])


class Unpicklable:
    def __call__(self, w):
        return w - 1

    def __reduce__(self):
        raise TypeError


def test_a_users_function_is_asked_for_by_name(build, data):
    design = build("y ~ center(w) + b + [x ~ C(q)]", data, {"center": lambda w: w - 1})
    locked = build("y ~ center(w) + b + [x ~ C(q)]", data, {"center": Unpicklable()})
    pickled = pickle.loads(pickle.dumps(locked))
    for restored in (pickled, through_a_file(design)):
        with pytest.raises(FormulaError, match=r"needs center\(\)"):
            restored.predictor.regressors(data)
    smaller = without_missing(pickled, {"g": (data.q == 1).to_numpy()})
    np.testing.assert_array_equal(smaller.columns.dense[:, 1], data.w[data.q > 1] - 1)


@pytest.mark.parametrize("column", ["w", "b", "g"])
def test_missing_values_in_new_rows_give_nan(build, data, column):
    predictor = build("y ~ bs(w, df=4) + b + [x ~ z]", data, absorb="g").predictor
    new = data.iloc[:3].assign(**{column: data[column].mask(data.index == 1)})
    with pytest.warns(GmmSelectWarning, match="NaN for 1 row"):
        regressors, _ = predictor.regressors(new)
    assert np.isnan(regressors[1]).all()
    np.testing.assert_allclose(regressors[::2], predictor.regressors(data)[0][[0, 2]])


def test_unseen_levels_and_absent_columns_are_refused(build, data):
    predictor = build("y ~ b + [x ~ z]", data, absorb="g").predictor
    with pytest.raises(DataError, match=r"b has levels.*'new'"):
        predictor.regressors(data.assign(b="new"))
    with pytest.raises(DataError, match=r"g has levels.*99"):
        predictor.effect_codes(data.assign(g=99))
    with pytest.raises(DataError, match="Unknown column 'x'"):
        predictor.regressors(data.drop(columns="x"))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(2, 10, 2, name="row"),
        pd.Index([5, 3, 3, 9]),
        pd.Index(["a", "é", "", "a"]),
        pd.Index([1, "a", (2, 3), 2.5], tupleize_cols=False),
        pd.date_range("2020", periods=4, freq="MS"),
        pd.date_range("2020", periods=4, tz="Europe/Paris"),
        pd.period_range("2020Q1", periods=4, freq="Q"),
        pd.CategoricalIndex(list("baab"), categories=list("ba")),
        pd.MultiIndex.from_product(
            [["a", "b"], pd.date_range("2020", periods=2)], names=["i", "t"]
        ),
    ],
)
def test_row_labels_are_restored(build, data, index):
    design = build("y ~ [x ~ z]", data.iloc[:4].set_axis(index))
    restored = through_a_file(design)
    pd.testing.assert_index_equal(restored.sample.index, index, exact=True)
