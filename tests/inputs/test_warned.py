"""Input that is fitted, with a warning. Any other warning of ours is an error."""

import numpy as np
import pandas as pd
import pytest
from support.inputs import CHOOSERS, MANY, formula, frame, models, routes

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.UnreliableChoiceWarning")


@routes()
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_weak_instruments_come_with_the_f_of_the_fits_covariance(route, cov_type):
    data = frame().assign(x1=np.random.default_rng(5).normal(size=150))
    with pytest.warns(gs.WeakInstrumentWarning, match=f"for x1 .{cov_type}") as caught:
        route.build(data).fit(cov_type=cov_type)
    message = str(caught.pop(gs.WeakInstrumentWarning).message)
    instruments = "z1 + z2 + z3 + z4 + z5" if route.model is gs.LinearIV else "z1 + z2"
    alone = gs.LinearIV.from_formula(f"y ~ w1 + w2 + [x1 ~ {instruments}]", data)
    strength = alone.fit(cov_type=cov_type).first_stage().filter(like="ffective").iloc[0, 0]
    assert f"{strength:.2f} for x1" in message


@routes([gs.MomentSelection, gs.ModelAveraging])
def test_a_j_rule_with_few_clusters(route):
    with pytest.warns(gs.FewClustersWarning, match="25 clusters"):
        route.fit(frame(), groups="h")


@models([gs.DonaldNewey, gs.MA2SLS, *CHOOSERS])
def test_nesting_in_the_order_of_a_factors_levels(model):
    many = model in MANY
    text = "y ~ [x1 ~ z1 + C(q)]" if many else "y ~ [x1 ~ z1 + z2 + suspect(C(q), each='column')]"
    with pytest.warns(gs.OrderWarning, match=r"C\(q\)"):
        model.from_formula(text, frame(), **({} if many else {"candidates": "nested"})).fit()


@pytest.mark.parametrize("arrays", [False, True])
def test_a_near_tie_between_distant_estimates(arrays):
    z = np.random.default_rng(0).normal(size=(300, 6))
    # The halves mirror each other, so A says 1 exactly as firmly as B says −1.
    z = np.vstack([z, z[:, [2, 3, 0, 1, 4, 5]] * [1, 1, 1, 1, 1, -1]])
    data = pd.DataFrame(z[:, :4], columns=["a1", "a2", "b1", "b2"])
    data = data.assign(x=z[:, :5].sum(axis=1), y=z @ [1, 1, -1, -1, 0, 1])
    text = "y ~ 0 + [x ~ suspect(a1 + a2, name='A') + suspect(b1 + b2, name='B')]"
    blocks = {"A": data[["a1", "a2"]], "B": data[["b1", "b2"]]}
    model = (
        gs.MomentSelection(data.y, data.x, None, suspect=blocks)
        if arrays
        else gs.MomentSelection.from_formula(text, data)
    )
    with pytest.warns(
        gs.UnreliableChoiceWarning, match="near tie: [AB] .* chosen [AB], but puts x"
    ):
        model.fit()


@models()
def test_hundreds_of_empty_cells_give_short_warnings(model):
    data = frame().assign(district=lambda d: d.h, birth_cohort=lambda d: d.h // 2 + 20 * (d.g % 2))
    cells = "C(district):C(birth_cohort)"
    with pytest.warns(gs.DroppedColumnWarning, match=r"and \d{3} more") as caught:
        results = model.from_formula(formula(cells, a=f"z3 + {cells}:C(g % 2)"), data).fit()
    assert max(len(str(warning.message)) for warning in caught) < 400
    assert str(results.summary()).count("C(district)") < len(results.params) + 20


@routes()
def test_groups_that_differ_only_in_spelling(route):
    data = frame().assign(firm=lambda d: "firm " + d.g.astype(str))
    data.loc[[0, 1], ["f", "firm"]] = "North ", "Firm 1"
    with pytest.warns(gs.GmmSelectWarning, match="f has .*'North ' and 'north'"):
        route.fit(data, absorb="f")
    with pytest.warns(gs.GmmSelectWarning, match="firm has .*'Firm 1' and 'firm 1'"):
        route.fit(data, groups="firm")


def test_strength_that_cannot_be_judged_is_warned_of():
    model = gs.LinearIV.from_formula("y ~ [x1 + w1 ~ z1 + z2 + z3 + z4 + z5]", frame())
    with pytest.warns(gs.WeakInstrumentWarning, match="may be weak.*4 clusters"):
        model.fit(cov_type="cluster", cov_kwds={"groups": "q"})


@models([gs.MomentSelection, gs.ModelAveraging])
def test_without_a_baseline_the_instruments_used_are_judged(model):
    data = frame().assign(x1=np.random.default_rng(5).normal(size=150))
    with pytest.warns(gs.WeakInstrumentWarning, match="instruments used"):
        model.from_formula("y ~ [x1 ~ z1 + z2 + z3]", data).fit()
