import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.designs import block_formula, random_frame, terms

import gmmselect as gs
from gmmselect.inference.post_selection import error_bounds


def both_ways(monkeypatch, results, **options):
    found = []
    for threshold in (1, np.inf):
        monkeypatch.setattr(error_bounds, "MANY_CANDIDATES", threshold)
        found.append(results.post_selection_conf_int(**options).to_numpy())
    return found


@pytest.mark.parametrize("positive_part", [False, True])
@pytest.mark.parametrize("unit", [1, 1e30])
def test_the_quick_simulator_gives_the_plain_ones_quantiles(monkeypatch, positive_part, unit):
    data = random_frame(4, n_instruments=10).eval(f"y = y * {unit}")
    formula = f"y ~ w1 + [x1 ~ z1 + z2 + suspect({terms('z', 3, 10)}, each=True)]"
    results = gs.FMSC.from_formula(formula, data).fit(positive_part=positive_part)
    assert_allclose(*both_ways(monkeypatch, results, method="one-step", draws=2000), rtol=1e-10)


def test_the_shortlist_finds_as_wide_an_interval(monkeypatch):
    results = gs.FMSC.from_formula(block_formula(), random_frame(4)).fit()
    quick, plain = map(np.ptp, both_ways(monkeypatch, results, method="two-step", draws=2000))
    assert quick == pytest.approx(plain, rel=0.01)
