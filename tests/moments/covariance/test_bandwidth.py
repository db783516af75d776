"""A HAC kind's lags and prewhitening follow the data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from support.plain import plain

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

FORMULA = "y ~ w + [x ~ a + suspect(b + c, each=True)]"
ROWS = np.arange(600)
DECLARED = [{"time": "row"}, {"unit": "land", "time": "t"}, {"time": "t"}]


def series(rho):
    data = plain(600).apply(lambda column: lfilter([1], [1, -rho], column))
    return data.assign(row=ROWS, land=ROWS // 200, t=ROWS % 200)


def lags(fit):
    return fit.record.covariance.maxlags


@pytest.mark.parametrize("declared", DECLARED)
def test_persistence_raises_the_lags_of_every_candidate_alike(declared):
    calm, persistent = (gs.FMSC.from_formula(FORMULA, series(r), **declared) for r in (0, 0.8))
    fit = persistent.fit()
    assert lags(calm.fit()) <= 3 < 10 <= lags(fit)
    assert_allclose(
        fit.candidate_bse, persistent.fit(cov_kwds={"maxlags": lags(fit)}).candidate_bse
    )


def test_the_lags_ignore_units_order_and_coding():
    data = series(0.8)
    other = data.assign(a=1e4 * data.a + data.b, w=data.w + 50, y=data.y / 1e3).sample(frac=1)
    fits = [gs.LinearIV.from_formula(FORMULA, d, time="row").fit() for d in (data, other)]
    assert lags(fits[0]) == lags(fits[1])


def test_a_moment_function_gets_them_too():
    found = []
    for rho in (0, 0.8):
        y = series(rho).y.to_numpy()
        model = gs.GMM.from_moments(lambda b, y=y: (y - b)[:, None], [0.0])
        found.append(lags(model.fit(cov_type="HAC")))
    assert found[0] <= 3 < 10 <= found[1]


@pytest.mark.parametrize("declared", DECLARED)
def test_prewhitening_is_one_bilinear_form_that_survives_saving(declared, tmp_path):
    data = series(0.8).query("t % 37 != 5")
    model = gs.FMSC.from_formula(FORMULA, data, **declared)
    fit = model.fit(cov_kwds={"prewhiten": True, "maxlags": 1})
    assert (fit.candidate_bse > 1.2 * model.fit(cov_kwds={"maxlags": 1}).candidate_bse).all(
        axis=None
    )
    covariance, scores = fit.record.covariance, data[["a", "b"]].to_numpy()
    expected = scores.T @ covariance.smoothed(scores) / len(data)
    assert_allclose(covariance.meat(lambda rows: scores[rows], 2), expected)
    fit.save(tmp_path / "fit")
    assert gs.load(tmp_path / "fit").record.covariance.prewhitening == covariance.prewhitening


def test_prewhitening_needs_consecutive_periods():
    model = gs.LinearIV.from_formula(FORMULA, series(0).assign(t=ROWS % 3), time="t")
    with pytest.raises(gs.GmmSelectError, match="Prewhitening needs"):
        model.fit(cov_kwds={"prewhiten": True})
