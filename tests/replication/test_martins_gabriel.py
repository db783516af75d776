"""Martins and Gabriel (2014), section 6: returns to schooling in the 1980 census."""

import pytest
from numpy.testing import assert_allclose
from support.census import BLOCKS, CONTROLS, SETS, with_regions

import gmmselect as gs

PAPER = {"cov_type": "nonrobust", "inference": "conventional"}


def test_four_sets_on_all_rows(schooling):
    model = gs.ModelAveraging.from_formula(
        f"lwage ~ {CONTROLS} + [education ~ {BLOCKS}]", schooling
    )
    results = model.fit(criterion="rmsc", **PAPER)
    assert results.nobs == 329_509
    assert_allclose(
        results.candidates["estimate"], [0.107694, 0.086930, 0.099080, 0.092818], atol=5.1e-7
    )
    assert_allclose(
        results.candidate_bse["education"], [0.019517, 0.015754, 0.009943, 0.009302], atol=5.1e-7
    )
    assert_allclose(
        results.candidates["criterion"], [203.4186, 201.4469, 202.8179, 202.4507], atol=5.1e-5
    )
    robust = model.fit(model_weights={"Y + S": 1}, inference="conventional")
    assert robust.bse["education"] == pytest.approx(0.009664, abs=5.1e-7)


def test_table_5(schooling):
    data, formula = with_regions(schooling)
    model = gs.ModelAveraging.from_formula(formula, data, candidates=SETS)
    rmsc, gr2, amse = (model.fit(criterion=c, **PAPER) for c in ("rmsc", "gr2", "amse"))
    table = rmsc.candidates
    assert table["n_moments"].tolist() == [63, 90, 213, 240, 72, 99, 87, 114]
    assert_allclose(
        table["estimate"],
        [0.1077, 0.0869, 0.0991, 0.0928, 0.0520, 0.0518, 0.0636, 0.0632],
        atol=0.001,
    )
    assert_allclose(
        table["estimate"].iloc[4:], [0.052365, 0.052182, 0.063869, 0.063428], atol=5.1e-7
    )
    assert_allclose(
        rmsc.model_weights, [0.019, 0.050, 0.025, 0.031, 0.215, 0.187, 0.253, 0.220], atol=0.02
    )
    assert_allclose(gr2.model_weights, 0.125, atol=0.001)
    assert_allclose(
        [rmsc.params["education"], gr2.params["education"]], [0.0626, 0.0771], atol=0.001
    )
    assert amse.params["education"] == pytest.approx(0.0637, abs=5.1e-5)
    assert all(0.0039 < fit.bse["education"] < 0.007 for fit in (rmsc, gr2, amse))
    side_by_side = rmsc.weight_table([gr2, amse], digits=4)
    assert all(f"{fit.params['education']:.4f}" in str(side_by_side) for fit in (rmsc, gr2, amse))
