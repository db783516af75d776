"""Stata's and SPSS's value labels, which pandas reads as categories."""

import io

import numpy as np
import pandas as pd
import pytest
from support.inputs import assert_same, frame, refused

import gmmselect as gs


def stata(**options):
    data = frame()
    data["miles"] = (12 + 6 * data.z1).clip(1, 20).astype("int8")
    data["treated"] = (data.w1 > 0).astype("int8")
    labels = {"miles": {20: "20 or more"}, "treated": {0: "no", 1: "yes"}}
    data.to_stata(file := io.BytesIO(), write_index=False, value_labels=labels)
    return pd.read_stata(io.BytesIO(file.getvalue()), **options)


def fit(formula, data=None, **options):
    return gs.LinearIV.from_formula(formula, stata() if data is None else data, **options).fit()


@pytest.mark.parametrize(
    "use",
    [
        lambda: fit("y ~ [x1 ~ miles]"),
        lambda: fit("y ~ miles + [x1 ~ z2]"),
        lambda: fit("y ~ [miles ~ z1]"),
        lambda: fit("miles ~ [x1 ~ z2]"),
        lambda: fit("y ~ [x1 ~ np.log(miles)]"),
        lambda: fit("y ~ [x1 ~ z2]", weights="miles"),
        lambda: gs.LinearIV(stata().y, stata().x1, stata().miles),
    ],
)
def test_a_count_with_one_label_is_refused_with_the_way_to_read_it(use):
    with refused("miles", "'20 or more'", "convert_categoricals=False"):
        use()


def test_a_labelled_outcome_is_refused_with_the_way_to_read_it():
    with refused("treated", "convert_categoricals=False"):
        fit("treated ~ [x1 ~ z2]")


@pytest.mark.parametrize(
    ("controls", "absorb"), [("C(miles)", None), ("treated", None), ("w2", "treated")]
)
def test_labels_serve_as_levels(controls, absorb):
    formula, codes = f"y ~ {controls} + [x1 ~ z2]", stata(convert_categoricals=False)
    assert_same(fit(formula, absorb=absorb), fit(formula, codes, absorb=absorb), only=["x1"])


@pytest.mark.parametrize(
    "test",
    [
        "(treated == 1)",
        "(1 == treated)",
        "~(treated != 1)",
        "treated.eq(1)",
        "treated.isin([1, 2])",
        "np.isin(treated, [1])",
        "(f == 'North')",
        "f.isin(['north', 'suoth'])",
        "(q == '1')",
    ],
)
def test_a_value_that_a_factor_never_takes_is_refused(test):
    with refused("never equals"):
        fit(f"y ~ I({test} | (w2 > 1)) + [x1 ~ z2]")


def test_the_nearest_level_is_named():
    with refused("Did you mean 'south'"):
        fit("y ~ I(f == 'Suoth') + [x1 ~ z2]")


@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_level_may_occur_outside_the_subset_alone(dtype):
    data, text = frame().astype({"f": dtype}), "y ~ f.isin({}) + [x1 ~ z2]"
    both, one = (
        gs.LinearIV.from_formula(text.format(levels), data, data.f != "south").fit()
        for levels in (["north", "south"], ["north"])
    )
    assert np.allclose(both.params, one.params)


def test_new_rows_may_lack_a_level_but_not_change_their_coding():
    data, codes = stata(), stata(convert_categoricals=False)
    results = fit("y ~ I(treated == 'yes') + I((q == 99) | (w2 > 0)) + [x1 ~ z2]")
    rows = data.treated == "no"
    assert np.allclose(results.predict(data[rows]), results.fittedvalues[rows])
    with refused("never equals", "Code the new rows"):
        fit("y ~ I(treated == 1) + [x1 ~ z2]", codes).predict(data)


def test_a_labelled_time_is_refused_with_the_way_to_read_it():
    data = frame().assign(wave=pd.Categorical([*range(149), "last"]))
    model = gs.LinearIV.from_formula("y ~ [x1 ~ z1]", data)
    with refused("wave", "'last'", "convert_categoricals=False"):
        model.fit(cov_type="HAC", cov_kwds={"time": "wave"})
