"""Formulas that name no unit or time, and yet read neighbouring rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.panels import panel

import gmmselect as gs


def test_a_shift_reads_the_row_that_subset_cuts():
    data = panel(1, 200)
    odd = data.index % 2 == 1
    found = gs.LinearIV.from_formula("y ~ w.shift(1) + [x ~ a]", data, subset=odd)
    expected = gs.LinearIV.from_formula("y ~ l + [x ~ a]", data.assign(l=data.w.shift())[odd])
    assert_allclose(found.fit().params, expected.fit().params)


def test_a_shift_across_firms_is_a_warning_and_a_note():
    with pytest.warns(gs.OrderWarning, match="one row for each firm and year"):
        model = gs.LinearIV.from_formula("y ~ w.shift(1) + [x ~ a]", panel())
    assert "runs across rows" in " ".join(str(model.fit().summary()).split())


def test_hac_across_firms_is_warned_of():
    with pytest.warns(gs.OrderWarning, match="look like a panel"):
        gs.LinearIV.from_formula("y ~ [x ~ a]", panel()).fit(cov_type="HAC")


def test_hac_takes_scattered_day_numbers():
    days = np.sort(np.random.default_rng(0).choice(2000, 400, replace=False))
    model = gs.LinearIV.from_formula("y ~ [x ~ a]", panel(1, 400))
    found = model.fit(cov_type="HAC", cov_kwds={"time": days, "maxlags": 0})
    assert_allclose(found.bse, model.fit().bse)
