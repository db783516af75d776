"""With no `cov_type`, the covariance follows the model's unit and time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.plain import plain

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

ROWS = np.arange(600)
DATA = plain(600).assign(row=ROWS, firm=ROWS // 20, year=ROWS % 20, land=ROWS // 150, t=ROWS % 150)
FORMULA = "y ~ w + [x ~ a + suspect(b + c, each=True)]"
FIRMS, LANDS = {"unit": "firm", "time": "year"}, {"unit": "land", "time": "t"}
MODELS = ["LinearIV", "FMSC", "MomentSelection", "ModelAveraging"]
MANY = ["DonaldNewey", "MA2SLS", "CSA2SLS", "LassoIV"]


@pytest.mark.parametrize("name", MODELS + MANY)
@pytest.mark.parametrize(
    ("declared", "cov_type", "cov_kwds"),
    [
        ({}, "HC0", None),
        ({"unit": "firm"}, "cluster", {"groups": "firm"}),
        (FIRMS, "cluster", {"groups": "firm"}),
        (LANDS, "hac-panel", None),
        ({"time": "row"}, "HAC", None),
        ({"time": "t"}, "hac-groupsum", None),
    ],
)
def test_every_model_follows_it(name, declared, cov_type, cov_kwds):
    formula = FORMULA if name in MODELS else "y ~ w + [x ~ a + b + c]"
    model = getattr(gs, name).from_formula(formula, DATA, **declared)
    fit = model.fit()
    assert fit.cov_type == cov_type
    assert_allclose(fit.bse, model.fit(cov_type=cov_type, cov_kwds=cov_kwds).bse)
    assert fit.pvalues["x"] < 0.2


@pytest.mark.parametrize(
    ("declared", "cov_kwds", "cov_type"),
    [
        ({}, {"groups": "firm"}, "cluster"),
        ({}, {"time": "row"}, "HAC"),
        ({}, {"time": "t"}, "hac-groupsum"),
        (LANDS, {"groups": "firm"}, "cluster"),
        (FIRMS, {"maxlags": 2}, "hac-panel"),
        (FIRMS, {"use_correction": False}, "cluster"),
        ({"unit": "land"}, None, "cluster"),
    ],
)
def test_keywords_alone_say_which_kind(declared, cov_kwds, cov_type):
    model = gs.LinearIV.from_formula(FORMULA, DATA, **declared)
    assert model.fit(cov_kwds=cov_kwds).cov_type == cov_type


def test_an_index_sets_nothing_and_lags_need_a_time():
    model = gs.LinearIV.from_formula(FORMULA, DATA.set_index(["firm", "year"]))
    assert model.fit().cov_type == "HC0"
    with pytest.raises(gs.GmmSelectError, match=r"maxlags.*belongs to cov_type 'HAC'"):
        model.fit(cov_kwds={"maxlags": 2})


def test_hful_keeps_independent_rows_and_cjive_keeps_clusters():
    model = gs.LinearIV.from_formula(FORMULA, DATA, **LANDS)
    with pytest.warns(gs.GmmSelectWarning, match="HFUL's standard errors take the rows as indep"):
        assert model.fit(estimator="hful").cov_type == "HC0"
    assert model.fit(estimator="cjive").cov_type == "cluster"


def test_the_lasso_says_how_time_enters_its_penalty():
    model = gs.LassoIV.from_formula("y ~ w + [x ~ a + b + c]", DATA, time="row")
    assert "runs of 4 periods" in " ".join(
        str(model.fit(cov_kwds={"maxlags": 3}).summary()).split()
    )
