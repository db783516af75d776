"""The confidence-interval method."""

import io
from itertools import combinations

import numpy as np
import pytest
from support import invalid
from support.automobiles import FORMULAS

import gmmselect as gs
from gmmselect.methods.selection.cim import shrinking_groups

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.WeakInstrumentWarning")
TEN = invalid.formula(10)


def model_of(data, formula=TEN, **options):
    return gs.MomentSelection.from_formula(formula, data, **{"left_out": "control"} | options)


def test_it_matches_ciiv_on_the_automobiles(automobiles):
    model = model_of(automobiles, FORMULAS["original"])
    gmm = model.fit(criterion="cim", center=False)
    assert gmm.selected == "z2 + z3 + z5 + z7"
    assert (gmm.params["price"], gmm.jpvalue) == pytest.approx((-0.0180799, 0.0306516), abs=1e-7)
    two = model.fit(criterion="cim", center=False, estimator="2sls", inference="conventional")
    assert (two.params["price"], two.bse["price"]) == pytest.approx(
        (-0.0185708, 0.0157842), abs=1e-7
    )
    plain = model.fit(criterion="cim", cov_type="nonrobust")
    assert plain.selected == "z2 + z5 + z7 + z9"
    assert plain.params["price"] == pytest.approx(-0.0356132, abs=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_groups_are_the_largest_that_overlap_in_pairs(seed):
    rng = np.random.default_rng(seed)
    estimates, errors = rng.normal(size=7), rng.uniform(0.1, 1, 7)
    breaks = np.abs(estimates[:, None] - estimates) / (errors[:, None] + errors)
    subsets = [own for size in range(2, 8) for own in combinations(range(7), size)]
    widest = {own: breaks[np.ix_(own, own)].max() for own in subsets}
    expected, psi = [], np.inf
    while overlapping := [own for own in subsets if widest[own] < psi]:
        expected.append({own for own in overlapping if len(own) == len(overlapping[-1])})
        psi = min(widest[own] for own in expected[-1])
    steps = shrinking_groups(estimates, errors)
    assert [{tuple(np.flatnonzero(row)) for row in groups} for groups in steps] == expected


def test_the_choice_is_linear_iv_with_controls_and_is_saved():
    data = invalid.ten_instruments(0, (0.4, 0.4), nobs=3000, clusters=500)
    data["weight"], data["block"] = 1 + np.arange(3000) % 3, np.arange(3000) % 7
    shared = {"weights": "weight", "absorb": "block"}
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": "group"}, "inference": "conventional"}
    results = model_of(data, **shared).fit(criterion="CIM", **errors)
    formula = f"y ~ z1 + z2 + [x ~ {' + '.join(invalid.names(10)[2:])}]"
    own = gs.LinearIV.from_formula(formula, data, **shared).fit(estimator="gmm", **errors)
    np.testing.assert_allclose(results.bse[own.bse.index], own.bse)
    np.testing.assert_allclose(results.jtest(), own.jtest())
    results.save(file := io.BytesIO(), remove_data=True)
    loaded = gs.load(io.BytesIO(file.getvalue()))
    assert loaded.summary().as_text() == results.summary().as_text()
    assert f"{own.params['x']:.3f}" in str(gs.compare({"CIM": results, "Own": own}))
    assert len(results.criterion_table().to_frame()) == len(results.candidates)
    with pytest.raises(gs.NotAvailableError, match="no one-step or two-step"):
        results.post_selection_conf_int()


def test_test_level_sets_where_it_stops():
    model = model_of(invalid.ten_instruments(0))
    assert len(model.fit(criterion="cim").selected_blocks) == 8
    assert len(model.fit(criterion="cim", test_level=1e-300).selected_blocks) == 10


def test_two_groups_that_pass_are_warned_of():
    model = model_of(invalid.ten_instruments(1, [0.5] * 5, nobs=20_000))
    with pytest.warns(gs.UnreliableChoiceWarning, match="near tie"):
        model.fit(criterion="cim")


def test_it_refuses_when_no_two_agree():
    data = invalid.hundreds(3, 0, 5000).eval("y = y + z1 - z2")
    with pytest.raises(gs.GmmSelectError, match="no two instruments that agree"):
        model_of(data, invalid.formula(3)).fit(criterion="cim")


@pytest.mark.parametrize(
    ("formula", "built", "fitted", "message"),
    [
        (TEN, {"left_out": "drop"}, {}, "left_out='control'"),
        (TEN, {"candidates": "search"}, {}, "leave candidates= out"),
        (TEN, {}, {"penalty": 2}, "penalty"),
        (TEN, {}, {"criterion": ("cim", "bic")}, "works alone"),
        ("y ~ [x ~ z1 + suspect(z2) + suspect(z3)]", {}, {}, "mark z1 as suspect"),
        ("y ~ [x ~ suspect(z1 + z2) + suspect(z3)]", {}, {}, "each='column'"),
        ("y ~ [x ~ z1]", {}, {}, "two or more"),
        ("y ~ [x + z9 ~ z1 + z2 + z3]", {}, {}, "2 endogenous regressors"),
        ("y ~ optional(z9) + [x ~ suspect(z1 + z2 + z3, each=True)]", {}, {}, "optional"),
    ],
)
def test_what_it_is_not_defined_for_is_refused(formula, built, fitted, message):
    model = model_of(invalid.ten_instruments(0, nobs=200), formula, **built)
    with pytest.raises(gs.GmmSelectError, match=message):
        model.fit(**{"criterion": "cim"} | fitted)
