"""With many controls, GMM takes their coefficients without forming Ω_wz, and changes no result."""

import pytest
from numpy.testing import assert_allclose
from support.designs import COVARIANCES, block_formula, random_frame

import gmmselect as gs
from gmmselect.moments.linear.estimators import gmm_steps

DATA = random_frame(2, n=600, invalid=0).eval("unit = index % 20").eval("t = index // 20")
KINDS = {name: COVARIANCES[name] for name in ("HC0", "cluster")} | {
    "HAC": {"cov_type": "HAC", "cov_kwds": {"time": DATA.index}},
    "two-way": {"cov_type": "cluster", "cov_kwds": {"groups": ["g", "t2"]}},
    "hac-panel": {"cov_type": "hac-panel", "cov_kwds": {"groups": "unit", "time": "t"}},
    "hac-groupsum": {"cov_type": "hac-groupsum", "cov_kwds": {"time": "t2", "kernel": "qs"}},
}


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_both_routes_agree(kind, center, monkeypatch):
    data, found = DATA.eval("t2 = index // 4"), []
    for threshold in (1, 1000):
        monkeypatch.setattr(gmm_steps, "_MANY_CONTROLS", threshold)
        model = gs.GMM.from_formula(block_formula(), data, weights="wt", absorb="q")
        found.append(model.fit(center=center, **KINDS[kind]).params)
    assert_allclose(*found, rtol=1e-9)
