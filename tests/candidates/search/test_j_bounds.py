"""Lower bounds on J spare exact fits, and change no choice."""

import numpy as np
import pytest
from support import invalid

import gmmselect as gs
from gmmselect.candidates.search import j_bounds
from gmmselect.methods.averaging import screens
from gmmselect.methods.selection import scoring
from gmmselect.moments.linear import omega

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
ROWS = np.arange(900)
OPTIONS = [
    ({}, {}),
    ({}, {"cov_type": "nonrobust"}),
    ({"weights": "weight", "absorb": "block"}, {"center": False, "estimator": "liml"}),
    ({}, {"cov_type": "cluster", "cov_kwds": {"groups": ROWS % 300}}),
    ({}, {"cov_type": "cluster", "cov_kwds": {"groups": np.c_[ROWS % 300, ROWS // 3]}}),
    ({}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 2, "time": ROWS}}),
]


def both_ways(fit, monkeypatch):
    """With bounds, and with an exact fit of every set."""
    found = []
    for threshold in (2, 1000):
        monkeypatch.setattr(j_bounds, "MANY_BLOCKS", threshold)
        found.append(fit())
    return found


def model_of(kind, seed, **built):
    data = invalid.hundreds(14, 5, len(ROWS), correlation=0.3, seed=seed)
    data = data.assign(weight=1 + ROWS % 3, block=ROWS % 7)
    return kind.from_formula(invalid.formula(14), data, **built)


@pytest.mark.parametrize("left_out", ["drop", "control"])
@pytest.mark.parametrize("seed", range(len(OPTIONS)))
def test_a_bound_is_below_j_and_is_j_at_its_own_covariance(seed, left_out, monkeypatch):
    seen = []

    def keep(moments, score, size):
        seen.append(moments)
        return np.arange(12)

    monkeypatch.setattr(screens, "eliminate_backward", keep)
    monkeypatch.setattr(j_bounds, "MANY_BLOCKS", 2)
    built, fitted = OPTIONS[seed]
    model_of(gs.ModelAveraging, seed, left_out=left_out, **built).fit(screen="backward", **fitted)
    moments, blocks = seen[0], np.arange(14) % 4 > 0
    smaller = (blocks & ~np.eye(14, dtype=bool))[blocks]
    bounds = j_bounds.JBounds.of(moments).at(blocks)
    exact = moments.fit(smaller).j
    for own in (bounds, bounds.tightened()):
        assert (own.without_each() < exact).all()
        assert (own.without_each() > exact / 2).all()
    # From the rows, all variances in one pass are those of a pass for each.
    monkeypatch.setattr(omega.Omega, "_tensor", lambda *_: None)
    alone = [bounds.at(own).here() for own in smaller]
    np.testing.assert_allclose(bounds.without_each(), alone, rtol=1e-7)
    if not moments.covariance.one_ways:
        assert bounds.tightened().here() == pytest.approx(moments.fit_one(blocks).j[0], rel=2e-4)


@pytest.mark.parametrize("seed", range(12))
def test_the_backward_screen_drops_the_same_blocks_in_the_same_order(seed, monkeypatch):
    formula, data, options = invalid.varied(seed)
    model = gs.ModelAveraging.from_formula(formula, data, left_out=["drop", "control"][seed % 2])
    options |= {"screen": "backward", "screen_size": [None, 1, 3][seed % 3]}
    quick, slow = both_ways(lambda: model.fit(**options, inference="conventional"), monkeypatch)
    printed = quick.summary().as_text()
    assert "Eliminated" in printed
    assert printed == slow.summary().as_text()
    np.testing.assert_array_equal(quick.params, slow.params)


def test_the_backward_screen_fits_about_one_set_a_step(monkeypatch):
    sizes, scores_of = [], scoring.scores_of

    def counted(moments, membership, rule):
        sizes.append(len(membership))
        return scores_of(moments, membership, rule)

    monkeypatch.setattr(scoring, "scores_of", counted)
    model = gs.ModelAveraging.from_formula(invalid.formula(45), invalid.hundreds(45, 10, 2000))
    model.fit(screen="backward", screen_size=5)
    assert 40 <= sum(sizes) < 80


@pytest.mark.parametrize("seed", range(len(OPTIONS)))
def test_cim_chooses_the_same_group(seed, monkeypatch, tmp_path):
    built, fitted = OPTIONS[seed]
    fitted = fitted | ({"inference": "conventional"} if seed else {})
    model = model_of(gs.MomentSelection, seed, left_out="control", **built)
    quick, slow = both_ways(lambda: model.fit(criterion="cim", **fitted), monkeypatch)
    assert quick.selected == slow.selected
    np.testing.assert_allclose(quick.params, slow.params)
    np.testing.assert_allclose(quick.conf_int(), slow.conf_int())
    spared = len(slow.candidates) - len(quick.candidates)
    quick.save(tmp_path / "fit", remove_data=True)
    text = " ".join(gs.load(tmp_path / "fit").summary().as_text().split())
    assert f"A lower bound on J rejected {spared} more" in text
