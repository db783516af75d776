"""`candidates="search"` against the list of all subsets."""

import io

import numpy as np
import pandas as pd
import pytest
from support import invalid

import gmmselect as gs
from gmmselect.candidates.search.relaxation import relax
from gmmselect.candidates.search.sweep import SweptTable

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
LEFT_OUT = ["drop", "control"]
TEN = invalid.formula(10)


@pytest.fixture(scope="module")
def data():
    rows = invalid.ten_instruments(0, (0.4, 0.4), nobs=1200, clusters=200)
    rng = np.random.default_rng(1)
    rows["w"], rows["weight"] = rng.normal(size=1200), rng.uniform(0.5, 2, 1200)
    rows["x2"] = rows["z3"] - rows["z4"] + rows["z9"] + rng.normal(size=1200)
    return rows.assign(period=np.arange(1200) // 200, year=np.arange(1200) // 20)


def both(formula, data, model=gs.MomentSelection, **options):
    return [model.from_formula(formula, data, candidates=c, **options) for c in ("search", "all")]


@pytest.mark.parametrize("left_out", LEFT_OUT)
@pytest.mark.parametrize("seed", range(6))
def test_the_search_makes_the_exhaustive_choice(seed, left_out):
    formula, rows, options = invalid.varied(seed, counts=(10, 11))
    found, every = (model.fit(**options) for model in both(formula, rows, left_out=left_out))
    assert found.selected == every.selected
    assert len(found.candidates) < len(every.candidates)
    pd.testing.assert_frame_equal(found.candidates, every.candidates.loc[found.candidates.index])
    np.testing.assert_allclose(found.bse, every.bse)


@pytest.mark.parametrize("left_out", LEFT_OUT)
@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "HC1", "center": False, "estimator": "liml"},
        {"cov_type": "cluster", "cov_kwds": {"groups": ["group", "year"]}},
        {"cov_type": "hac-panel", "cov_kwds": {"maxlags": 1}},
        {"penalty": lambda overid, nobs: 8 * overid**0.9, "estimator": "iterated"},
    ],
)
def test_it_takes_weights_effects_and_the_options_of_fit(data, left_out, options):
    formula = f"y ~ [x ~ z10 + suspect({' + '.join(invalid.names(8))}, each=True)]"
    shared = {"weights": "weight", "absorb": "period", "unit": "group", "time": "period"}
    found, every = (m.fit(**options) for m in both(formula, data, left_out=left_out, **shared))
    assert found.selected == every.selected


@pytest.mark.parametrize("left_out", LEFT_OUT)
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_the_approximation_is_exact_at_its_own_set_and_everywhere_for_sargan(
    data, left_out, cov_type
):
    formula = (
        "y ~ optional(w) + [x + x2 ~ z10 + suspect(z1 + z2) + suspect(z3) + suspect(z4 + z5 + z6)"
        " + suspect(z7) + suspect(z9)]"
    )
    results = gs.MomentSelection.from_formula(formula, data, left_out=left_out).fit(
        cov_type=cov_type
    )
    scan, moments = results.record.decision.scan, results.record.moments
    own = len(scan) - 3
    state = SweptTable.of(relax(moments, scan.membership[own]), 6, np.zeros_like)
    approximate = np.array([state.at(blocks).score for blocks in scan.membership])
    exact = slice(None) if cov_type == "nonrobust" else own
    np.testing.assert_allclose(approximate[exact], scan["j"][exact], rtol=1e-5, atol=1e-5)
    here, moves = state.at(scan.membership[own]), np.array([[0, -1], [1, 3], [2, 4], [3, 5]])
    swept = [here.at(blocks).score for blocks in here.after(moves)]
    np.testing.assert_allclose(here.scores(moves), swept, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("left_out", LEFT_OUT)
def test_it_chooses_regressors_too(data, left_out):
    formula = TEN.replace("[x ~", "optional(w) + [x + optional(x2) ~ suspect(").replace(
        "]", ", each=True)]"
    )
    found, every = (model.fit() for model in both(formula, data, left_out=left_out))
    assert found.selected == every.selected


def test_overlapping_instruments_reach_the_lowest_criterion(data):
    formula = TEN.replace("]", " + I(z3 + z4) + I(z1 - z5)]")
    found, every = (model.fit().candidates["criterion"].min() for model in both(formula, data))
    assert found == pytest.approx(every)


def test_it_searches_a_moment_function(data):
    z, x, y = (data[name].to_numpy() for name in (invalid.names(5), "x", "y"))

    def moments(params):
        return z * (y - np.exp(params[0]) * x)[:, None]

    found, every = (
        gs.MomentSelection.from_moments(moments, [0.0], candidates=kind).fit(estimator="gmm")
        for kind in ("search", "all")
    )
    assert found.selected == every.selected


@pytest.mark.parametrize("left_out", LEFT_OUT)
def test_it_keeps_no_invalid_instrument_of_sixty(left_out):
    rows = invalid.hundreds(60, 18, 3000)
    model = gs.MomentSelection.from_formula(
        invalid.formula(60), rows, left_out=left_out, candidates="search"
    )
    results = model.fit()
    kept = set(results.selected_instruments)
    assert f"{len(kept) - 3} more" in results.summary().as_text()
    assert not kept & set(invalid.names(18))
    assert len(kept) >= 40
    table = str(results.criterion_table())
    assert f"{len(kept)} of 60 blocks†" in table
    runner_up = results.membership.loc[results.candidates["criterion"].nsmallest(2).index[1]]
    [differs] = kept ^ set(runner_up.index[runner_up])
    assert f"The {len(kept)}, with{'out' if differs in kept else ''} {differs} " in table


def test_units_and_order_do_not_change_the_choice(data):
    scaled = data.assign(z3=data["z3"] * 1e7, x=data["x"] * 1e-6, y=data["y"] * 1e5 + 1e7)
    backwards = f"y ~ [x ~ {' + '.join(invalid.names(10)[::-1])}]"
    for formula, rows in ((TEN, data), (backwards, scaled)):
        results = both(formula, rows, left_out="control")[0].fit()
        assert set(results.selected_blocks) == set(invalid.names(10)[2:])


def test_a_rival_group_is_found_and_warned_of():
    rng = np.random.default_rng(0)
    z, u = rng.normal(size=(3000, 28)), rng.normal(size=3000)
    rows = pd.DataFrame(z, columns=invalid.names(28)).assign(x=z.sum(axis=1) + u)
    rows["x"] += rng.normal(size=3000)
    rows["y"] = rows["x"] + z[:, :14].sum(axis=1) + u
    model = gs.MomentSelection.from_formula(
        invalid.formula(28), rows, left_out="control", candidates="search"
    )
    with pytest.warns(gs.UnreliableChoiceWarning, match="near tie: the set with .* in place of"):
        model.fit()


@pytest.mark.parametrize("left_out", LEFT_OUT)
def test_an_average_is_close_to_that_over_all_subsets(data, left_out):
    found, every = (m.fit() for m in both(TEN, data, gs.ModelAveraging, left_out=left_out))
    assert every.model_weights[found.candidates.index].sum() > 0.99
    assert abs(found.params["x"] - every.params["x"]) < 0.02 * every.bse["x"]


@pytest.mark.parametrize("model", [gs.MomentSelection, gs.ModelAveraging])
def test_results_say_that_it_is_not_exhaustive_and_are_saved(data, model):
    results = both(TEN, data, model, left_out="control")[0].fit()
    said = f"not exhaustive: it fitted {len(results.candidates)} sets of the 2^10"
    results.save(file := io.BytesIO())
    loaded = gs.load(io.BytesIO(file.getvalue()))
    for shown in (loaded.summary(), results.criterion_table(), gs.compare({"Search": results})):
        assert said in " ".join(str(shown).split())
    pd.testing.assert_frame_equal(loaded.model.fit().candidates, results.candidates)


def test_what_cannot_guide_a_search_is_refused_by_name(data):
    selection, averaging = (both(TEN, data, m)[0] for m in (gs.MomentSelection, gs.ModelAveraging))
    for named, call in {
        "FMSC": lambda: both("y ~ [x ~ z1 + suspect(z2)]", data, gs.FMSC),
        "candidates": lambda: both(TEN, data, gs.LinearIV),
        "criterion='ccic'": lambda: averaging.fit(criterion="ccic"),
        "criterion='downward'": lambda: selection.fit(criterion="downward"),
        "a sequence": lambda: selection.fit(criterion=("bic", "ccic")),
        "screen='trim'": lambda: averaging.fit(screen="trim"),
        "model_weights": lambda: averaging.fit(model_weights=[1.0]),
        "two-step interval after a search": lambda: selection.fit().post_selection_conf_int(
            method="two-step"
        ),
    }.items():
        with pytest.raises(gs.GmmSelectError, match=named):
            call()


def test_too_many_candidates_point_to_the_search():
    model = gs.MomentSelection.from_formula(invalid.formula(23), invalid.hundreds(23, 0, 200))
    with pytest.raises(gs.GmmSelectError, match="candidates='search'"):
        model.fit()


def test_too_few_clusters_are_refused_as_without_a_search(data):
    with pytest.raises(gs.SingularCovarianceError, match="6 clusters"):
        both(TEN, data)[0].fit(cov_type="cluster", cov_kwds={"groups": "period"})
