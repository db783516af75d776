import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.designs import random_frame

import gmmselect as gs

DATA = random_frame(7)
CLEAN = gs.LinearIV.from_formula("y ~ w1 + [x1 ~ z1 + z2]", DATA).fit()


@pytest.mark.parametrize(
    ("formula", "dropped"),
    [
        ("y ~ w1 + [x1 ~ z1 + z2 + I(1e8 * (z1 - z2))]", r"z1 - z2"),
        ("y ~ w1 + [x1 ~ I(z1 + 1e6) + I(z2 + 1e6) + I(z1 - z2)]", r"z1 - z2"),
        ("y ~ w1 + [x1 ~ z1 + z2 + I(0 * z3)]", r"0 \* z3"),
        ("y ~ w1 + I(2 * w1 + 1) + [x1 ~ z1 + z2]", r"controls.*2 \* w1"),
        ("y ~ w1 + [x1 ~ z1 + z2 + suspect(I(z1 + w1))]", r"z1 \+ w1"),
    ],
)
def test_a_redundant_column_is_dropped_by_name_and_not_counted(formula, dropped):
    with pytest.warns(gs.DroppedColumnWarning, match=dropped):
        results = gs.LinearIV.from_formula(formula, DATA).fit()
    assert_allclose(results.params, CLEAN.params, rtol=1e-7)
    assert results.jtest() == pytest.approx(CLEAN.jtest(), rel=1e-7)
    assert_allclose(results.predict(DATA.head()), CLEAN.fittedvalues.head(), rtol=1e-7)


def test_raw_polynomials_in_a_year_keep_every_power():
    data = DATA.assign(year=1930 + DATA["h"] % 10)
    fits = [
        gs.FMSC.from_formula(
            f"y ~ [x1 ~ z1 + suspect({t} + I({t}**2) + I({t}**3), name='P')]", data
        ).fit()
        for t in ("I(year + 0.0)", "I(year - 1935.0)")
    ]
    pd.testing.assert_frame_equal(fits[0].candidates, fits[1].candidates, rtol=1e-4)


@pytest.mark.parametrize(
    ("formula", "rows", "message"),
    [
        ("y ~ [x1 + w1 ~ z1]", 400, r"2 endogenous regressors \(x1, w1\) but 1 independent"),
        ("y ~ w1 + [x1 ~ I(3 * w1)]", 400, "adds nothing"),
        ("y ~ [x1 ~ z1 + z2 + z3 + z4]", 5, "no fewer instruments than rows"),
        ("y ~ [I(0 * x1 + 2) ~ z1]", 400, "is constant"),
        ("y ~ w1 + [twice_w1 ~ z1]", 400, "collinear with the controls"),
        ("twice_x1 ~ [x1 ~ z1]", 400, "exact linear function"),
        ("y ~ [x1 ~ z1 + twice_y]", 400, "outcome in another form"),
    ],
)
def test_what_cannot_be_estimated_is_refused(formula, rows, message):
    data = DATA.join(2 * DATA[["w1", "x1", "y"]].add_prefix("twice_"))
    with pytest.raises(gs.GmmSelectError, match=message):
        gs.LinearIV.from_formula(formula, data.head(rows)).fit()


def test_an_instrument_with_no_first_stage_at_all_is_refused():
    x, z = np.tile([1.0, -1.0], 20), np.tile([1.0, 1.0, -1.0, -1.0], 10)
    with pytest.raises(gs.IdentificationError, match="first stages are zero"):
        gs.LinearIV(DATA["y"].to_numpy()[:40], x, z).fit()


def test_too_many_candidates_are_refused_before_any_is_made():
    rng = np.random.default_rng(0)
    model = gs.FMSC(*rng.normal(size=(3, 100)), suspect=rng.normal(size=(100, 60)))
    with pytest.raises(gs.GmmSelectError, match=r"2\^60 candidates.*screen"):
        model.fit()
