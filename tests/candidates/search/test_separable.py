"""The choice among associations, against every subset and against MRcML."""

import io
import pickle
import tracemalloc
from itertools import compress, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.association_choice import NOBS, exhaustive, many, varied
from support.associations import chain

import gmmselect as gs
from gmmselect.candidates.search.bisection import CappedSum

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
SELECT, AVERAGE = gs.MomentSelection.from_associations, gs.ModelAveraging.from_associations
EXACT, LOCAL = "was found exactly", "The search is not exhaustive"


def names(count):
    return [f"z{j}" for j in range(count)]


def subsets(blocks):
    return [list(compress(blocks, row)) for row in product([0, 1], repeat=len(blocks))]


def printed(results):
    return " ".join(str(results.summary()).split())


@pytest.mark.parametrize("seeds", [range(25), pytest.param(range(25, 500), marks=pytest.mark.slow)])
@pytest.mark.parametrize("overdispersion", [False, True])
def test_the_choice_is_the_best_of_all_subsets(seeds, overdispersion):
    for seed in seeds:
        arguments, suspect, kappa = varied(seed)
        model = SELECT(*arguments, suspect=suspect)
        results = model.fit(penalty=kappa, overdispersion=overdispersion)
        if overdispersion:
            sy = np.sqrt(arguments[3] ** 2 + results.record.moments.bulk[1])
            arguments = (*arguments[:3], sy, NOBS)
        blocks, criterion = exhaustive(arguments, suspect, kappa)
        assert list(results.selected_blocks) == blocks, seed
        assert results.candidates["criterion"].min() == pytest.approx(criterion, abs=1e-6)
        assert len(results.candidates) < 16


def test_it_makes_the_choices_of_mrcml(blood_pressure):
    def fit(data):
        columns = (data[name] for name in ("exposure", "exposure_se", "outcome", "outcome_se"))
        results = SELECT(*columns, 152_893).fit(overdispersion=False)
        return results.params.iloc[0], set(data.index) - set(results.selected_instruments)

    estimate, dropped = fit(blood_pressure)
    assert (estimate, len(dropped)) == (pytest.approx(0.5612467, abs=1e-7), 10)
    estimate, dropped = fit(blood_pressure.query("p_selection < 5e-8"))
    assert (estimate, dropped) == (pytest.approx(0.3287323, abs=1e-7), {"rs10182181", "rs7574359"})


@pytest.mark.parametrize("seed", range(20))
def test_no_bound_is_above_the_sum_within_its_arc(seed):
    rng = np.random.default_rng(seed)
    exposure, outcome = rng.choice([1, 5]) * rng.normal(size=(2, 4))
    ratio = np.exp(rng.choice([0.1, 3]) * rng.normal(size=4))
    total = CappedSum(exposure, outcome, ratio, np.array([0, 1, 2]), np.array([2, 10, 300]))
    for arcs in (8, 200):
        nodes = np.linspace(-np.pi / 2, np.pi / 2, arcs + 1)
        inside = np.linspace(nodes[:-1], nodes[1:], 30)
        values = np.minimum(total.j(inside), total.caps).sum(axis=-1).min(axis=0)
        assert (total._on_arcs(nodes[None], total._curvature())[1][0] <= values + 1e-12).all()


@pytest.mark.parametrize("effect", [-3e4, 1e-3, 0.7])
def test_a_narrow_dip_is_found_anywhere_on_the_line(effect):
    # Five instruments that agree exactly, and are so strong that they do so at no nearby value.
    bx = np.append(1e5 * np.arange(1, 6), [5, 6, 7, 8])
    by = bx * np.append(np.full(5, effect), np.full(4, -1))
    results = SELECT(bx, np.ones(9), by, np.ones(9), NOBS).fit()
    assert list(results.selected_blocks) == names(5)
    assert results.params.iloc[0] == pytest.approx(effect)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.floats(-8, 8), st.floats(-8, 8))
def test_the_choice_ignores_alleles_units_order_and_which_trait_is_the_outcome(seed, first, second):
    (bx, sx, by, sy, _), _, kappa = varied(seed, 30)
    rng = np.random.default_rng(seed)
    signs, x, y = rng.choice([-1, 1], 30), 10**first, 10**second
    plain = pd.DataFrame({"bx": bx, "sx": sx, "by": by, "sy": sy}, index=names(30))
    other = (plain * np.column_stack([signs * x, [x] * 30, signs * y, [y] * 30])).iloc[::-1]

    def chosen(data, columns="bx sx by sy", **options):
        model = SELECT(*(data[c] for c in columns.split()), NOBS)
        return set(model.fit(penalty=kappa, **options).selected_blocks)

    assert chosen(plain) == chosen(other)
    # Direct effects are on the outcome, so only without them may the traits change places.
    assert chosen(plain, overdispersion=False) == chosen(other, "by sy bx sx", overdispersion=False)


@pytest.mark.parametrize(
    "options", [{"criterion": "hqic"}, {"estimator": "ivw"}, {"penalty": 0}, {"penalty": 1e9}]
)
def test_the_result_is_that_of_a_list_of_every_subset(options):
    arguments = varied(4, 8)[0]
    found, every = (SELECT(*arguments, candidates=c) for c in ("all", subsets(names(8))[::-1]))
    found, every = found.fit(**options), every.fit(**options)
    pd.testing.assert_frame_equal(found.candidates, every.candidates.loc[found.candidates.index])
    assert found.candidates["criterion"].min() == pytest.approx(every.candidates["criterion"].min())
    if options != {"penalty": 0}:
        np.testing.assert_allclose(found.conf_int(), every.conf_int())


def test_one_block_is_kept_where_none_earns_its_bonus():
    bx, errors = np.full(14, 20.0), np.ones(14)
    by = np.repeat([30, 25, 40, 12, 50, 35, 20], 2) * np.tile([1.0, -1], 7)
    arguments, pairs = (
        (bx, errors, by, errors, NOBS),
        {f"B{j}": [2 * j, 2 * j + 1] for j in range(7)},
    )
    results = SELECT(*arguments, suspect=pairs).fit(overdispersion=False)
    assert list(results.selected_blocks) == exhaustive(arguments, pairs, np.log(NOBS))[0] == ["B3"]


def test_a_distant_group_as_large_as_the_chosen_one_is_warned_of():
    rng = np.random.default_rng(0)
    bx, errors = rng.uniform(20, 30, 40), np.ones(40)
    by = bx * np.repeat([1, -1], 20) + rng.normal(size=40)
    with pytest.warns(gs.UnreliableChoiceWarning, match="A near tie"):
        SELECT(bx, errors, by, errors, NOBS).fit()


@pytest.mark.parametrize(("exposures", "said"), [(1, EXACT), (2, LOCAL)])
def test_ten_thousand_instruments_need_no_square_matrix(exposures, said):
    model = SELECT(*many(10_000, exposures))
    tracemalloc.start()
    results = model.fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    kept = np.isin(names(10_000), results.selected_instruments)
    assert peak < 8 * 10_000**2 / 5
    assert kept[:1000].sum() == 0
    assert kept[1000:].mean() > 0.995
    np.testing.assert_allclose(results.params, 0.3, atol=0.02)
    assert said in results.record.procedure.candidates.notes(6, 10_000)[0]


def test_alternating_finds_what_the_general_search_does(monkeypatch):
    model = SELECT(*many(60, 2), suspect=names(57))
    general = model.fit()
    monkeypatch.setattr("gmmselect.models.association_candidates._DENSE", 0)
    alternating = model.fit()
    assert len(alternating.candidates) < len(general.candidates)
    assert alternating.selected == general.selected
    assert pickle.loads(pickle.dumps(alternating)).selected == general.selected


CHAIN = chain(8, 0.5)
OVERLAPPING = {name: [j, j // 2] for j, name in enumerate(names(8))}


@pytest.mark.parametrize(
    ("exposures", "model", "fit"),
    [
        (1, {"correlation": CHAIN}, {}),
        (2, {}, {}),
        (1, {"suspect": OVERLAPPING}, {}),
        (1, {}, {"penalty": lambda overid, nobs: 8 * overid**0.9}),
    ],
)
def test_other_designs_are_listed_or_searched_and_say_which(exposures, model, fit):
    bx, sx, by, sy, _ = many(8, exposures)
    arguments = bx, sx, by + 10 * sy * (np.arange(8) > 5), sy, NOBS
    found, every = (SELECT(*arguments, **model, candidates=c).fit(**fit) for c in ("search", "all"))
    assert set(found.selected_instruments) == set(every.selected_instruments) == set(names(6))
    assert len(every.candidates) > 240
    assert LOCAL in printed(found)
    assert LOCAL not in printed(every)


def test_many_correlated_instruments_are_searched_by_default():
    correlation = chain(30, 0.3)
    results = SELECT(*many(30), correlation=correlation).fit()
    assert list(results.selected_blocks) == names(30)[3:]
    assert LOCAL in printed(results)


def test_a_few_blocks_are_all_shown_and_more_say_that_the_choice_is_exact():
    assert len(SELECT(*many(40), suspect=names(6)).fit().candidates) == 64
    results, file = SELECT(*many(40), suspect=names(7)).fit(), io.BytesIO()
    assert f"The best of all 2^7 sets {EXACT}" in printed(results)
    results.save(file)
    file.seek(0)
    assert printed(gs.load(file)) == printed(results)


@pytest.mark.parametrize(("seed", "sharpness"), [(0, 1), (1, 0.2), (2, 0), (4, 1), (5, 30)])
def test_a_sampled_average_is_that_of_all_sets(seed, sharpness, monkeypatch):
    monkeypatch.setattr("gmmselect.candidates.search.sampled._MOST", 400)
    arguments, suspect, _ = varied(seed, 11)
    found, every = (
        AVERAGE(*arguments, suspect=suspect, candidates=c).fit(criterion="aic", sharpness=sharpness)
        for c in ("search", "all")
    )
    error = float(printed(found).split("Simulation error: ")[1].split()[0])
    assert len(found.candidates) < min(480, len(every.candidates))
    # The stated error cannot show a rare set with a wild estimate, such as seed 1's −148.
    pulls = every.model_weights * (every.candidates["estimate"] - every.params.iloc[0]).abs()
    unseen = pulls.drop(found.candidates.index).max()
    assert abs(found.params - every.params).iloc[0] < 3 * (error + unseen) + 1e-9
    np.testing.assert_allclose(found.block_weights, every.block_weights, atol=0.07)
    np.testing.assert_allclose(found.conf_int(), every.conf_int())


@pytest.mark.parametrize(("criterion", "expected"), [("bic", 0.407), ("aic", 0.453)])
def test_the_average_of_144_variants_is_that_of_metropolis(blood_pressure, criterion, expected):
    columns = (blood_pressure[c] for c in ("exposure", "exposure_se", "outcome", "outcome_se"))
    results = AVERAGE(*columns, 152_893).fit(criterion=criterion)
    assert results.params.iloc[0] == pytest.approx(expected, abs=0.01)


def test_a_sampled_average_ignores_the_order_of_the_rows_and_the_alleles():
    bx, sx, by, sy, _ = many(20)
    signs = np.tile([1, -1], 10)
    other = (own[::-1] for own in (signs * bx[:, 0], sx, signs * by, sy))
    np.testing.assert_allclose(AVERAGE(*other, NOBS).fit().params, AVERAGE(*many(20)).fit().params)


@pytest.mark.filterwarnings("error::gmmselect.FewClustersWarning")
def test_a_sampled_average_says_so_once_and_counts_no_rows():
    table = AVERAGE(*many(20)[:4], 150).fit().weight_table()
    assert " ".join(str(table).split()).count("is estimated from") == 1


def test_an_average_that_can_be_neither_listed_nor_sampled_is_refused():
    with pytest.raises(gs.NotAvailableError, match="at most 16 blocks, and there are 17"):
        AVERAGE(*many(17, 2)).fit()
    grouped = AVERAGE(*many(17, 2), suspect={"A": names(8), "B": names(17)[8:]}).fit()
    assert len(grouped.candidates) == 3


@pytest.mark.parametrize(
    ("model", "count", "options", "message"),
    [
        (SELECT, 23, {"criterion": "downward"}, "Downward testing needs every subset"),
        (SELECT, 23, {"criterion": ("bic", "rmsc")}, "GMM-BIC and then RMSC needs every subset"),
        (AVERAGE, 23, {"screen": "trim"}, "screen='trim' needs every subset"),
        (AVERAGE, 501, {"screen": "backward"}, "at most 500 blocks"),
        (SELECT, 2001, {"penalty": lambda overid, nobs: overid}, "at most 2,000 instruments"),
    ],
)
def test_what_cannot_be_done_at_a_size_is_refused_and_the_default_works(
    model, count, options, message
):
    model = model(*many(count))
    with pytest.raises(gs.NotAvailableError, match=message):
        model.fit(**options)
    assert model.fit().params.iloc[0] == pytest.approx(0.3, abs=0.2)


def test_a_testing_rule_takes_many_instruments_in_fewer_blocks():
    suspect = {name: slice(10 * j, 10 * j + 10) for j, name in enumerate("ABCDE")}
    assert SELECT(*many(100), suspect=suspect).fit(criterion="downward").selected == "B + C + D + E"
