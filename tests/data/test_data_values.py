import io
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest

from gmmselect.design.subsets import take_rows, without_missing
from gmmselect.errors import DataError, GmmSelectError, GmmSelectWarning

FORMULA = "y ~ center(w) + bs(v, df=4) + b + flag + [x ~ z + suspect(C(q)) + suspect(I(u > 0))]"
OPTIONS = {"weights": "size", "absorb": "g"}


@pytest.mark.parametrize("column", [*"ywvxzuqbg", "size", "flag"])
def test_missing_values_give_the_design_of_clean_input(build, data, assert_same, column):
    gaps = (data.v == data.v.max()) | (data.index % 11 == 3)
    holed = data.convert_dtypes()
    holed[column] = holed[column].mask(gaps)
    design = build(FORMULA, holed, **OPTIONS)
    assert_same(design, build(FORMULA, data[~gaps], **OPTIONS))
    assert_same(design, build(FORMULA, pl.from_pandas(holed), **OPTIONS))
    assert design.sample.n_missing == gaps.sum()
    assert design.sample.index.equals(data.index[~gaps])
    with pytest.raises(DataError, match=f"{column}.*missing='drop'"):
        build(FORMULA, holed, missing="raise", **OPTIONS)


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype({"q": "int8", "b": pd.CategoricalDtype(["a", "d", "f", "m", "z"])}),
        lambda d: d.set_axis(["same"] * len(d)),
        lambda d: d.set_index(["g", "b"]),
        lambda d: {name: column.to_numpy() for name, column in d.items()},
        lambda d: d.to_dict("list"),
        pl.from_pandas,
    ],
)
def test_containers_and_dtypes_do_not_matter(build, data, assert_same, convert):
    assert_same(build(FORMULA, convert(data), **OPTIONS), build(FORMULA, data, **OPTIONS))


def test_integer_arithmetic_does_not_wrap_around(build, matrix, data):
    data = data.assign(small=(40 * data.q).astype("int8"), big=10**7 * data.q)
    design = build("y ~ I(small*small) + I(big**3) + [x ~ z]", data)
    np.testing.assert_allclose(matrix(design)[:, 1:3], np.c_[1600 * data.q**2, 1e21 * data.q**3])


def test_a_lag_reaches_into_a_dropped_row(build, matrix, data):
    data.loc[5, "y"] = np.nan
    design = build("y ~ [x ~ z.shift(1)]", data.assign(t=range(len(data))), time="t")
    np.testing.assert_array_equal(matrix(design)[:, 1], data.z.shift(1).drop([0, 5]))


def test_code_that_handles_missing_values_keeps_its_rows(build, data):
    data.loc[5, "w"] = np.nan
    assert build("y ~ np.where(w.isna(), 0, w > 0) + w.fillna(0) + [x ~ z]", data).nobs == len(data)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda w: w.map("{:.2f}".format).str.replace(".", ","), r"'-?\d,\d\d'"),
        (lambda w: w.map("{:.0%}".format), "%'"),
        (lambda w: w.astype(str).mask(w > 1, "n/a"), "'n/a'"),
        (lambda w: w.map("${:,.2f}".format), r"'\$"),
        (lambda w: w.astype(object).mask(w > 1, "n/a"), "'n/a'"),
    ],
)
@pytest.mark.parametrize("formula", ["y ~ w + [x ~ z]", "w ~ [x ~ z]", "y ~ [x ~ np.exp(w)]"])
def test_text_among_numbers_is_refused(build, data, spoil, message, formula):
    with pytest.raises(DataError, match=f"^w looks like numbers.*{message}"):
        build(formula, data.assign(w=spoil(data.w)))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: pd.read_csv(io.StringIO(d.to_csv(sep=";", index=False))), "Choose from: y;"),
        (lambda d: d.rename(columns={"y": "\ufeffy"}), r"mean '.ufeffy'"),
        (lambda d: d.rename(columns={"z": " z"}), "mean ' z'"),
        (lambda d: d.rename(columns={"u": "z"}), "2 columns named 'z'"),
        (lambda d: d.assign(z=d.z.mask(d.g == 1, np.inf)), "z is infinite in 6 rows"),
        (lambda d: d.assign(size=-d["size"]), "not negative"),
        (lambda d: d.assign(x=np.nan), r"No rows are left.*x \(120 rows\)"),
        (lambda d: d.assign(y=d.b), "y holds text"),
        (lambda d: d.assign(z=pd.Timestamp("2020")), "z holds datetime"),
        (lambda d: d.iloc[:0], "No rows"),
    ],
)
def test_messy_data_is_refused_with_its_cause(build, data, spoil, message):
    with pytest.raises(GmmSelectError, match=message):
        build("y ~ [x ~ z]", spoil(data), weights="size")


def test_logs_of_zero_and_of_negative_numbers(build, data):
    for term in ("np.log(g)", "center(np.log(g))"):
        with pytest.raises(DataError, match="infinite in 6 rows"):
            build(f"y ~ {term} + [x ~ z]", data)
    with pytest.warns(GmmSelectWarning, match=f"undefined in {(data.w < 0).sum()} rows"):
        build("y ~ np.log(w) + [x ~ z]", data)


def test_zero_weights_and_singletons_are_dropped_and_counted(build):
    # Row 0 leaves row 1 alone in its a; that leaves row 2 alone in its b.
    a, b = [0, 0, 1, 1, 1, 1, 1], [0, 1, 1, 2, 2, 3, 3]
    data = pd.DataFrame({"y": range(7), "x": 1.0, "z": 2.0, "a": a, "b": b})
    design = build("y ~ [x ~ z]", data, absorb=["a", "b"], weights=[0, 1, 1, 1, 1, 1, 1])
    sample = design.sample
    assert (list(sample.index), sample.n_zero_weight, sample.n_singletons) == ([3, 4, 5, 6], 1, 2)
    assert [factor.n_levels for factor in design.absorb] == [1, 2]


def test_subset_and_values_beside_the_data_stay_aligned(build, data, assert_same):
    shuffled = data.sample(frac=1, random_state=1)
    formula, mask = "y ~ I(w * k) + [x ~ z]", data.u > 0
    expected = build(formula, data[mask].assign(k=data.v), **OPTIONS)
    for subset in (mask, shuffled.u > 0, mask.to_numpy(), data.index[mask]):
        for k in (shuffled.v, data.v.to_numpy()):
            options = {"weights": shuffled["size"], "absorb": data.g.to_numpy()}
            assert_same(build(formula, data, {"k": k}, subset=subset, **options), expected)


@pytest.mark.parametrize("formula", [FORMULA, "y ~ w + [x ~ z]", "y ~ f(w) + q + [x ~ C(q)]"])
def test_rows_dropped_later_give_the_design_of_clean_input(build, data, assert_same, formula):
    data.loc[7, "z"] = np.nan
    scope = {"f": lambda w: w + 1}
    design = build(formula, data, scope, **OPTIONS)
    for late in (data.b == "d", data.q == 1):
        mask = late[design.sample.index].to_numpy()
        before, design = design, without_missing(design, {"g": mask})
        assert design.sample.n_missing == before.sample.n_missing + mask.sum()
    clean = build(formula, data[(data.b != "d") & (data.q != 1)], scope, **OPTIONS)
    assert_same(design, clean)
    assert design.sample.n_singletons > 0
    for name in ("x", "u"):
        np.testing.assert_array_equal(design.sample.column(name), data[name][clean.sample.index])


def test_taken_rows_may_repeat(build, matrix, data):
    design, rows = build(FORMULA, data, **OPTIONS), np.array([30, 30, 7, 100])
    taken = take_rows(design, rows)
    np.testing.assert_array_equal(matrix(taken), matrix(design)[rows])
    assert list(taken.absorb[0].codes) == [1, 1, 0, 2]
    assert list(taken.predictor.effect_codes(data.iloc[rows])[0]) == [1, 1, 0, 2]
    assert list(taken.sample.index) == list(rows)


def test_the_design_and_the_data_do_not_touch(build, matrix):
    values = np.random.default_rng(0).integers(0, 5, size=(40, 5)).astype(float)
    data, original = pd.DataFrame(values, columns=list("yxzwg"), copy=False), values.copy()

    def double(column):
        column *= 2
        return column

    design = build("y ~ double(w) + [x ~ z]", data, {"double": double})
    np.testing.assert_array_equal(values, original)
    values[:] = 0
    np.testing.assert_array_equal(matrix(design)[:, 1:], original[:, [3, 2, 1, 0]] * [2, 1, 1, 1])
    np.testing.assert_array_equal(design.sample.groupings("g")[0].codes, original[:, 4])


def test_a_large_design_is_one_copy_of_the_data(build):
    names = ["y", "x", *(f"z{j}" for j in range(60))]
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(20_000, 62)), columns=names)
    data.loc[3, "x"] = np.nan
    tracemalloc.start()
    build(f"y ~ [x ~ {' + '.join(names[2:])}]", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * data.memory_usage().sum()
