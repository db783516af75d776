"""With many instruments, QR takes the place of Gram-Schmidt, and changes no result."""

import pytest
from numpy.testing import assert_allclose
from support.designs import random_frame, terms

import gmmselect as gs
from gmmselect.moments.linear import nested, projection

DATA = random_frame(1, n_endog=2, n_instruments=14, invalid=0)
BLOCKS = f"z1 + suspect(z2 + z3) + suspect({terms('z', 4, 14)}, each=True)"
FITS = {
    "backward": (gs.ModelAveraging, {"screen": "backward", "screen_size": 3}),
    "nested": (gs.DonaldNewey, {"order": "strength", "estimator": "liml"}),
    "subsets": (gs.CSA2SLS, {"max_subsets": 20}),
}


@pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
@pytest.mark.parametrize("name", FITS)
def test_both_routes_agree(name, monkeypatch):
    kind, options = FITS[name]
    found = []
    for threshold in (2, 1000):
        for module in (nested, projection):
            monkeypatch.setattr(module, "MANY_VECTORS", threshold)
        results = kind.from_formula(f"y ~ w1 + [x1 + x2 ~ {BLOCKS}]", DATA).fit(**options)
        found.append([results.candidates.astype(float), results.candidate_bse, results.params])
    for ours, plain in zip(*found, strict=True):
        assert_allclose(ours, plain, rtol=1e-8, atol=1e-12)
