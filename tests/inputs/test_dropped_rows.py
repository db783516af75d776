"""The count of dropped rows names the variables that caused it."""

import io

import numpy as np
import pytest
from support.inputs import frame, routes

import gmmselect as gs


def gappy():
    data = frame().assign(t=np.arange(150.0)).astype({"g": float})
    data.loc[[1, 2, 3], "w1"] = data.loc[[3, 4], "z5"] = np.nan
    data.loc[9, "g"] = data.loc[[11, 12], "t"] = np.nan
    return data


def notes(results):
    return " ".join(str(results.summary()).split())


@routes([gs.LinearIV, gs.FMSC])
@pytest.mark.parametrize("remove_data", [False, True])
def test_summaries_and_saved_results_name_them(route, remove_data):
    results = route.fit(gappy(), groups="g")
    results.save(file := io.BytesIO(), remove_data=remove_data)
    for each in (results, gs.load(file)):
        assert "5 rows with missing values (w1: 3, z5: 2, g: 1)" in notes(each)


@pytest.mark.parametrize("controls", ["w1", "center(w1)"])
def test_a_missing_time_is_named(controls):
    model = gs.LinearIV.from_formula(f"y ~ {controls} + [x1 ~ z1]", gappy())
    results = model.fit(cov_type="HAC", cov_kwds={"time": "t"})
    assert f"5 rows with missing values ({controls}: 3, t: 2)" in notes(results)


def test_variables_that_share_a_name_each_drop_their_rows():
    data = gappy().rename(columns={"w1": "weights"})
    model = gs.LinearIV.from_formula("y ~ weights + [x1 ~ z1]", data, weights=data.wt.to_numpy())
    assert model.nobs == 147
