"""Untidy input that must give the result of clean input."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from support.inputs import CHOOSERS, assert_same, formula, frame, models, routes

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.UnreliableChoiceWarning")
EXTRAS = {"weights": "wt", "absorb": "q", "groups": "g"}


@routes()
def test_missing_values_in_any_part_leave_one_common_sample(route):
    data = frame()
    parts = ["y", "x1", "w1", "z1", "z3", "z5", "wt", "g", "q"]
    for row, name in enumerate(parts):
        data[name] = data[name].mask(data.index == 7 * row)
    before = data.copy()
    found = route.fit(data, **EXTRAS)
    assert_same(found, route.fit(data.dropna(), **EXTRAS))
    assert found.resid.index.equals(data.dropna().index)
    assert "9 rows" in str(found.summary())
    pd.testing.assert_frame_equal(data, before)


@routes()
def test_the_index_does_not_matter(route):
    data = frame()
    data.loc[5, "z3"] = np.nan
    expected, rows = route.fit(data, **EXTRAS), np.arange(len(data))
    for index in [
        rows[::-1],
        rows // 4,
        [f"unit {row}" for row in rows],
        pd.date_range("2001-01-01", periods=len(data)),
        pd.MultiIndex.from_arrays([rows // 10, rows % 10], names=["firm", "year"]),
    ]:
        labelled = data.set_axis(index)
        found = route.fit(labelled, **EXTRAS)
        assert_same(found, expected)
        assert found.resid.index.equals(labelled.dropna().index)
    assert_same(route.fit(data.sample(frac=1, random_state=0), **EXTRAS), expected)


@routes()
def test_a_series_aligns_by_index_and_an_array_by_position(route):
    data = frame().sample(frac=1, random_state=1)
    data.loc[5, "z3"] = np.nan
    expected = route.fit(data, **EXTRAS)
    for values in (pd.Series.sort_index, pd.Series.to_numpy):
        assert_same(route.fit(data, **{k: values(data[v]) for k, v in EXTRAS.items()}), expected)


@routes()
def test_the_dtype_does_not_matter(route):
    data = frame().drop(columns="f").astype("float32").astype(float)
    data = data.assign(w2=data.w2.round(), z4=(data.z4 > 0) * 1.0)
    data.loc[3, "w2"] = data.loc[4, "z4"] = data.loc[5, "y"] = data.loc[6, "g"] = np.nan
    expected = route.fit(data, **EXTRAS)
    nullable = data.astype("Float64").astype({"w2": "Int64", "z4": "boolean", "g": "Int64"})
    for other in [
        data.astype("float32"),
        nullable,
        nullable.convert_dtypes(dtype_backend="pyarrow"),
        nullable.astype(object),
        data.astype(object).assign(w1=data.w1.map(Decimal)),
        nullable.astype({"g": "string", "q": pd.CategoricalDtype([3.0, 9.0, 2.0, 1.0, 0.0])}),
        pl.from_pandas(nullable),
    ]:
        assert_same(route.fit(other, **EXTRAS), expected)


@models()
def test_text_and_categories_are_dummies_without_unused_levels(model):
    data = frame()
    data.loc[2, "f"] = None
    dummies = data.dropna().assign(s=(data.f == "south") * 1.0, w=(data.f == "west") * 1.0)
    expected = model.from_formula(formula("s + w"), dummies).fit()
    unused = pd.CategoricalDtype(["east", "north", "south", "polar", "west"])
    for other in [
        *(data.astype({"f": kind}) for kind in (object, "string", "string[pyarrow]", unused)),
        pl.from_pandas(data.astype({"f": unused})),
    ]:
        assert_same(model.from_formula(formula("f"), other).fit(), expected)


@routes()
def test_a_boolean_outcome_or_endogenous_regressor_is_zero_or_one(route):
    data = frame()
    data = data.assign(y=data.y > data.y.median(), x1=data.x1 > data.x1.median())
    expected = route.fit(data.astype({"y": float, "x1": float}))
    for kind in (bool, "boolean", object):
        found = route.fit(data.astype({"y": kind, "x1": kind}))
        assert_same(found, expected)
        assert "x1" in found.params


@models()
def test_awkward_names_and_layouts_are_read(model):
    data = frame()
    expected = model.from_formula(formula(), data).fit()
    names = {"y": "log wage", "w1": "âge [années]", "x1": "a ~ b", "z1": "z]", "z3": "suspect"}
    quoted = formula('Q("âge [années]") + w2', "Q('z]') + z2", "suspect + z4", x='Q("a ~ b")')
    quoted = quoted.replace("y ~", 'Q("log wage") ~', 1)
    assert_same(model.from_formula(quoted, data.rename(columns=names)).fit(), expected)
    scope = {"x": [data.w1, data.z1]}
    for text in [
        formula("x[0] + w2", "x[1] + z2"),
        formula().replace(" + ", "\n    + "),
        formula().replace("w1 + w2 + ", "") + " + w1 + w2",
    ]:
        assert_same(model.from_formula(text, data, eval_env=scope).fit(), expected)


@routes()
def test_units_and_origins_do_not_matter(route):
    data = frame()
    expected = route.fit(data)
    for other in [
        data.assign(w1=data.w1 * 1e8, z1=data.z1 * 1e-8, z3=data.z3 * 1e8, z5=data.z5 * 1e-8),
        data.assign(w1=data.w1 * 1e-8, z1=data.z1 * 1e8, z3=data.z3 * 1e-8, z5=data.z5 * 1e8),
        data.assign(w1=data.w1 + 1e6, z1=data.z1 + 1e6, z3=data.z3 - 1e6, z5=data.z5 + 1e6),
    ]:
        assert_same(route.fit(other), expected, "x1", rtol=1e-6)


@routes()
def test_raw_polynomials_in_a_block_equal_centred_ones(route):
    data = frame()
    fits = [
        route.fit(data.assign(p1=v, p2=v**2, p3=v**3, p4=v**4), a="p1 + p2 + p3 + p4")
        for v in (data.z3, 40 + 5 * data.z3)
    ]
    assert_same(*fits, rtol=1e-6)


@routes()
def test_a_redundant_instrument_is_dropped_by_name(route):
    data = frame().eval("again = z1 - 2 * w1").eval("extra = z3 + z2 - w2")
    with pytest.warns(gs.DroppedColumnWarning, match="again, extra"):
        found = route.fit(data, baseline="z1 + z2 + again", a="z3 + z4 + extra")
    expected = route.fit(data)
    assert_same(found, expected)
    assert_allclose(found.jtest(), expected.jtest())


@routes()
def test_a_collinear_or_absorbed_control_is_dropped_by_name(route):
    data = frame().eval("both = w1 + w2").eval("level = q ** 2")
    with pytest.warns(gs.DroppedColumnWarning, match="both"):
        assert_same(route.fit(data, controls="w1 + w2 + both"), route.fit(data))
    with pytest.warns(gs.DroppedColumnWarning, match="absorbed.*level"):
        found = route.fit(data, controls="level + w1 + w2", absorb="q")
    assert_same(found, route.fit(data, absorb="q"))


@routes(CHOOSERS)
def test_each_candidate_of_overlapping_blocks_equals_its_own_formula(route):
    data = frame()
    results = route.build(data, b="z4 + z5").fit(estimator="2sls")
    own = {"A": "z3 + z4", "B": "z4 + z5", "A + B": "z3 + z4 + z5"}
    for label, terms in own.items():
        alone = gs.LinearIV.from_formula(f"y ~ w1 + w2 + [x1 ~ z1 + z2 + {terms}]", data).fit()
        assert_allclose(results.candidate_params.loc[label], alone.params)
        assert_allclose(results.candidate_bse.loc[label], alone.bse)


@routes([gs.LinearIV, gs.DonaldNewey, gs.MA2SLS])
def test_overlap_with_an_earlier_block_adds_nothing(route):
    assert_same(route.fit(frame(), b="z4 + z5"), route.fit(frame()))


@routes([gs.CSA2SLS])
def test_complete_subsets_of_overlapping_blocks_use_their_union(route):
    found = route.build(frame(), b="z4 + z5").fit(k=2)
    assert_allclose(found.params, gs.LinearIV.from_formula(formula(), frame()).fit().params)


@models()
def test_the_reference_level_does_not_matter(model):
    expected = model.from_formula(formula("w1 + C(f)", a="C(q)"), frame()).fit()
    other = formula("w1 + C(f, Treatment('west'))", a="C(q, Treatment(2))")
    assert_same(model.from_formula(other, frame()).fit(), expected, "x1")


@models()
def test_factors_and_interactions_equal_columns_made_by_hand(model):
    data = frame().assign(b=lambda d: d.h % 2)
    cells = {f"c{q}{b}": 1.0 * ((data.q == q) & (data.b == b)) for q in (1, 2, 3) for b in (0, 1)}
    data = data.assign(**cells, **{f"q{q}": 1.0 * (data.q == q) for q in (1, 2, 3)})
    data = data.assign(xw=data.x1 * data.w1, zw=data.z1 * data.w1)
    target = {"target": "x1"} if model is gs.FMSC else {}
    for short, by_hand in [
        (formula(baseline="C(q)"), formula(baseline="q1 + q2 + q3")),
        (formula("C(b)", a="C(q):C(b)"), formula("b", a=" + ".join(cells))),
        (formula(x="x1 + x1:w1", baseline="z1 + z1:w1"), formula(x="x1 + xw", baseline="z1 + zw")),
    ]:
        assert_same(*(model.from_formula(text, data).fit(**target) for text in (short, by_hand)))


@models([gs.LinearIV, gs.MomentSelection, gs.ModelAveraging])
def test_a_factor_may_be_the_only_instrument(model):
    data = frame()
    means = data.groupby("q").x1.transform("mean")
    slope = np.cov(means, data.y)[0, 1] / np.cov(means, data.x1)[0, 1]
    assert_allclose(
        model.from_formula("y ~ [x1 ~ C(q)]", data).fit(estimator="2sls").params.x1, slope
    )


@routes()
def test_rows_of_zero_weight_do_not_count(route):
    data = frame()
    data.loc[data.g < 3, ["wt", "y"]] = 0, 1e9
    assert_same(route.fit(data, **EXTRAS), route.fit(data[data.wt > 0], **EXTRAS))
