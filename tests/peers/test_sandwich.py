"""Andrews' lags and prewhitening, against the answers of R's sandwich that hac.R stored."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmmselect as gs
from gmmselect.moments.covariance.bandwidth import andrews_bandwidth

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

R = json.loads(Path(__file__).with_name("hac.json").read_text("utf-8"))
DATA = pd.DataFrame(R["data"]).assign(t=lambda data: range(len(data)))
MODEL = gs.LinearIV.from_formula("y ~ w + [x ~ z1 + z2]", DATA, time="t")


@pytest.mark.parametrize("kernel", R["kernels"])
def test_default_lags_and_errors(kernel):
    expected, fit = R["kernels"][kernel], MODEL.fit(cov_kwds={"kernel": kernel})
    assert_allclose(fit.bse[["Intercept", "w", "x"]], expected["bse"], 1e-8)
    scores = fit.record.specification.source.pilot_scores(fit.record.estimation).values
    scores /= (scores**2).sum(axis=0) ** 0.5
    found = andrews_bandwidth(scores[1:], scores[:-1], len(scores), kernel)
    assert_allclose(found, expected["bandwidth"], 1e-8)


@pytest.mark.parametrize("kernel", R["kernels"])
def test_prewhitening(kernel):
    expected = R["kernels"][kernel]
    fit = MODEL.fit(cov_kwds={"kernel": kernel, "prewhiten": True})
    assert_allclose(fit.bse["x"], expected["prewhitened_bse"], 1e-8)
    lags = math.ceil(expected["prewhitened_bandwidth"]) - (kernel != "quadratic-spectral")
    assert f"{lags} lag" in gs.compare({"fit": fit}).to_latex()
    assert "after prewhitening" in gs.compare({"fit": fit}).to_latex()
