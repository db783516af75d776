import numpy as np
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from support.designs import COVARIANCES, block_formula, random_frame

import gmmselect as gs

DATA = random_frame(19)
FITS = {
    "OLS": sm.OLS(DATA["y"].to_numpy(), DATA[["x1"]].to_numpy())
    .fit()
    .get_robustcov_results("cluster", groups=DATA["h"]),
    "Peer": IV2SLS.from_formula("y ~ 1 + [x1 ~ z1]", DATA).fit(
        cov_type="clustered", clusters=DATA["q"]
    ),
    "FMSC": gs.FMSC.from_formula(block_formula(), DATA, absorb="q").fit(**COVARIANCES["cluster"]),
    "Average": gs.ModelAveraging.from_formula(block_formula(), DATA).fit(criterion="rmsc"),
}


def test_the_foot_describes_each_fit():
    table, fmsc = (
        gs.compare(FITS, extra_rows={"Mine": {"FMSC": 7}, "Yours": list("abcd")}),
        FITS["FMSC"],
    )
    frame = table.to_frame()
    assert frame.index[0] == ("x1", "Coef.")
    assert_allclose(
        frame.loc[("x1", "SE")].astype(float),
        [
            FITS["OLS"].bse[0],
            FITS["Peer"].std_errors["x1"],
            fmsc.bse["x1"],
            FITS["Average"].bse["x1"],
        ],
    )
    foot = frame.xs("", level=1)
    assert foot.loc["Clusters"].tolist()[:3] == [25, 4, DATA["g"].nunique()]
    assert foot["FMSC"].drop(["Clusters", "Yours", "Mean of outcome"]).to_dict() == {
        "N": 400,
        "Outcome": "y",
        "q effects": "Yes",
        "Choice": fmsc.selected,
        "Instruments": len(fmsc.selected_instruments),
        "First-stage F": fmsc.first_stage()["f"].iloc[0],
        "Effective F": fmsc.first_stage()["effective_f"].iloc[0],
        "Baseline effective F": fmsc.candidate("Baseline").first_stage()["effective_f"].iloc[0],
        "J p-value": fmsc.jpvalue,
        "Mine": 7,
    }
    assert "allow for selection" in table.to_latex()


def test_intervals_appear_only_for_fits_that_have_them():
    table = gs.compare(FITS, intervals="one-step")
    lower = table.to_frame().loc[("x1", "One-step 95% interval lower")].astype(float)
    assert (
        lower["FMSC"] == FITS["FMSC"].post_selection_conf_int(method="one-step").loc["x1", "lower"]
    )
    assert np.isnan(lower.drop("FMSC")).all()
    assert "no one-step 95% interval for Average" in table.to_markdown()


@pytest.mark.parametrize(
    ("fits", "options", "message"),
    [
        (FITS["FMSC"], {}, "dict of name to results"),
        ({"Unfitted": FITS["FMSC"].model}, {}, "not a fitted model"),
        (FITS, {"params": ["x_1"]}, "Did you mean 'x1'"),
        (FITS, {"extra_rows": {"N": [1, 2, 3, 4]}}, "already has a row"),
        (FITS, {"extra_rows": {"R": [1, 2]}}, "needs 4 values"),
    ],
)
def test_bad_requests_are_refused(fits, options, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        gs.compare(fits, **options)


def test_the_frame_has_its_rows_in_the_printed_order():
    table = gs.compare({"FMSC": FITS["FMSC"]}, extra_rows={"Mine": [7]})
    rows = table.to_frame().index.get_level_values(0)[-5:].tolist()
    assert rows == ["First-stage F", "Effective F", "Baseline effective F", "J p-value", "Mine"]
    text = table.to_text()
    assert text.index("Effective F") < text.index("J p-value")


def test_a_users_own_effective_f_takes_the_place_of_ours():
    table = gs.compare({"FMSC": FITS["FMSC"]}, extra_rows={"Effective F": [7]})
    assert table.to_frame().loc["Effective F", "FMSC"].tolist() == [7]
