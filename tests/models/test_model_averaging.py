import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from support import slow
from support.designs import (
    BLOCKS,
    COVARIANCES,
    block_formula,
    blocks_of,
    matrices,
    random_frame,
    terms,
)

import gmmselect as gs
from gmmselect.simulation import ChoosingIVs, Estimate, MartinsGabriel, run

DATA = random_frame(15, n_endog=2)
MODEL = gs.ModelAveraging.from_formula(block_formula(2), DATA)
pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.UnreliableChoiceWarning")


@pytest.mark.parametrize("criterion", ["bic", "aic", "hqic", "rmsc", "ccic", "gr2", "amse"])
def test_weights_are_exponential_in_moment_selections_criteria(criterion):
    results = MODEL.fit(criterion=criterion, sharpness=3)
    scores = (
        gs.MomentSelection.from_formula(block_formula(2), DATA)
        .fit(criterion=criterion, estimator="2sls")
        .candidates["criterion"]
    )
    assert_allclose(
        results.model_weights, softmax(1.5 * (scores if criterion == "gr2" else -scores))
    )
    assert_allclose(results.params, results.model_weights @ results.candidate_params)
    assert results.effective_models == pytest.approx(1 / (results.model_weights**2).sum())
    assert results.selected is None


@pytest.mark.parametrize("estimator", ["2sls", "gmm"])
@pytest.mark.parametrize("cov", COVARIANCES)
def test_the_covariance_is_the_sandwich_of_the_weighted_loadings(cov, estimator):
    results, weights = (
        MODEL.fit(criterion="rmsc", estimator=estimator, **COVARIANCES[cov]),
        slow.kernel(DATA, cov),
    )
    influence = 0
    for label, weight in results.model_weights.items():
        y, X, Z = matrices(DATA, 2, blocks_of(label))
        K = slow.tsls(y, X, Z)[1] if estimator == "2sls" else slow.two_step(y, X, Z, weights)[1]
        influence = influence + weight * Z @ K.T
    groups = DATA["g"].nunique()
    factor = {
        "nonrobust": 400 / 395,
        "HC1": 400 / 395,
        "cluster": groups / (groups - 1) * 399 / 395,
    }
    expected = slow.omega(influence, y - X @ results.params.to_numpy(), weights, center=False) / 400
    assert_allclose(results.cov_params(), factor.get(cov, 1) * expected)
    assert results.jval == pytest.approx(slow.two_step(*matrices(DATA, 2), weights)[2])


@pytest.mark.parametrize(("estimator", "cov"), [("2sls", "nonrobust"), ("gmm", "cluster")])
def test_the_summary_says_that_the_errors_take_the_weights_as_fixed(estimator, cov):
    results = MODEL.fit(criterion="rmsc", estimator=estimator, **COVARIANCES[cov])
    assert "take the weights as fixed" in str(results.summary())


@pytest.mark.parametrize("estimator", ["2sls", "gmm", "iterated", "liml", "cue"])
@pytest.mark.parametrize("cov", COVARIANCES)
def test_all_weight_on_one_set_reproduces_its_fit(cov, estimator):
    model = gs.ModelAveraging.from_formula(block_formula(2), DATA, candidates=[[], ["A", "C"]])
    results = model.fit(
        model_weights={"A + C": 1},
        estimator=estimator,
        inference="conventional",
        **COVARIANCES[cov],
    )
    alone = results.candidate("A + C")
    assert_allclose(results.params, alone.params)
    assert_allclose(results.cov_params(), alone.cov_params())


def test_criteria_in_the_thousands_do_not_overflow():
    results = gs.ModelAveraging.from_formula(
        block_formula(), random_frame(1, n=20_000, invalid=2)
    ).fit(criterion="ccic")
    assert results.candidates["criterion"].max() < -2000
    assert results.model_weights.max() == pytest.approx(1)


@pytest.mark.slow
def test_with_fixed_weights_the_standard_error_matches_the_spread():
    design = MartinsGabriel(nobs=2000, n_instruments=3, r2=0.5, gamma=0.1, phi=1)
    fits = [
        gs.ModelAveraging.from_formula(
            design.formula, design.draw(seed), candidates=[["z1"], ["z2", "z3"], ["z1", "z2"]]
        ).fit(model_weights=[0.5, 0.2, 0.3], inference="conventional")
        for seed in range(500)
    ]
    spread = np.std([fit.params["x"] for fit in fits])
    assert np.mean([fit.bse["x"] for fit in fits]) == pytest.approx(spread, rel=2.5 / np.sqrt(1000))


def test_a_moment_function_gives_the_linear_average():
    y, X, Z = matrices(DATA, 2)
    suspect = {"A": [7, 8], "B": [9], "C": [10, 11]}
    model = gs.ModelAveraging.from_moments(
        lambda p: Z * (y - X @ p)[:, None], np.zeros(5), suspect=suspect
    )
    found, expected = model.fit(criterion="aic"), MODEL.fit(criterion="aic", estimator="iterated")
    assert list(BLOCKS) == found.membership.columns.tolist()
    assert_allclose(found.model_weights, expected.model_weights, rtol=1e-6)
    assert_allclose(found.cov_params(), expected.cov_params(), rtol=1e-6)


def test_trimming_keeps_the_best_root_of_the_candidates():
    model = gs.ModelAveraging.from_formula(f"y ~ w1 + w2 + [x1 + x2 ~ {terms('z', 1, 6)}]", DATA)
    for criterion, size, kept in [("bic", None, 7), ("gr2", 4, 4)]:
        heaviest = model.fit(criterion=criterion).model_weights.nlargest(kept)
        trimmed = model.fit(criterion=criterion, screen="trim", screen_size=size).model_weights
        pd.testing.assert_series_equal(
            trimmed[trimmed > 0].sort_values(ascending=False), heaviest / heaviest.sum()
        )


def test_backward_elimination_drops_the_least_useful_block_at_each_step():
    model = gs.ModelAveraging.from_formula(f"y ~ w1 + w2 + [x1 + x2 ~ {terms('z', 1, 8)}]", DATA)
    scores, kept = (
        model.fit(criterion="ccic").candidates["criterion"],
        [f"z{j}" for j in range(1, 9)],
    )
    while len(kept) > 3:
        kept.remove(min(kept, key=lambda gone: scores[" + ".join(z for z in kept if z != gone)]))
    results = model.fit(criterion="ccic", screen="backward", screen_size=3)
    direct = gs.ModelAveraging.from_formula(
        f"y ~ w1 + w2 + [x1 + x2 ~ {' + '.join(kept)}]", DATA
    ).fit(criterion="ccic")
    pd.testing.assert_series_equal(results.model_weights, direct.model_weights)
    assert_allclose(results.bse, direct.bse)


def test_backward_elimination_copes_with_fifty_instruments_and_the_table_shows_the_heaviest():
    data = random_frame(16, n=2000, n_instruments=50, invalid=0.5)
    results = gs.ModelAveraging.from_formula(f"y ~ w1 + w2 + [x1 ~ {terms('z', 1, 50)}]", data).fit(
        screen="backward", inference="conventional"
    )
    assert len(results.candidates) == 1023
    assert "z50" in str(results.summary()).split("Eliminated:")[1].split(",")[0]
    table = results.weight_table(top=5)
    assert table.to_frame().index[:5].tolist() == results.model_weights.nlargest(5).index.tolist()
    assert_allclose(
        table.to_frame(part=1).iloc[:, 0], results.model_weights @ results.membership.astype(float)
    )


@pytest.mark.filterwarnings("ignore::gmmselect.DroppedColumnWarning")
def test_sample_splitting_follows_the_paper():
    data, formula, options = (
        DATA.head(61),
        f"y ~ [x1 ~ z1 + suspect({terms('z', 2, 5)}, each=True)]",
        {"criterion": "rmsc", "cov_type": "nonrobust"},
    )

    def weights(rows):
        return gs.ModelAveraging.from_formula(formula, rows).fit(**options).model_weights

    kept, total = weights(data[:30]).nlargest(4).index, 0
    for end in range(31, 62):
        own = weights(data[30:end])[kept] if end > 36 else pd.Series(1, kept)
        total += own / own.sum() / 31
    results = gs.ModelAveraging.from_formula(formula, data).fit(screen="split", **options)
    assert_allclose(results.model_weights[kept], total)
    assert_allclose(results.params, total @ results.candidate_params.loc[kept])


@pytest.mark.slow
def test_two_step_intervals_cover_after_j_based_weights():
    design = ChoosingIVs(1000, 0.4**0.5, 0.09)

    def intervals(data):
        results = gs.ModelAveraging.from_formula(design.formula, data).fit(
            criterion="bic", inference="conventional"
        )
        return {
            "naive": results,
            "two-step": Estimate(0, *results.post_selection_conf_int(draws=512).loc["x"]),
        }

    study = run(design, {"rule": intervals}, reps=300).set_index(["statistic", "estimator"])[
        "value"
    ]
    assert study["coverage", "naive"] < 0.75
    assert study["coverage", "two-step"] > 0.95 - 2 * np.sqrt(0.95 * 0.05 / 300)


def test_limit_forms_of_trimmed_sharp_and_fixed_weights():
    def interval(fit):
        return fit.post_selection_conf_int(method="one-step")

    chosen = gs.MomentSelection.from_formula(block_formula(2), DATA).fit(
        criterion="aic", estimator="2sls"
    )
    for options in ({"screen": "trim", "screen_size": 1}, {"sharpness": 1e6}):
        assert_allclose(
            interval(MODEL.fit(criterion="aic", **options)), interval(chosen), rtol=1e-4
        )
    baseline = MODEL.fit(model_weights={"Baseline": 1}, inference="conventional")
    assert_allclose(interval(baseline), baseline.conf_int().iloc[3:], rtol=0.05)
    with pytest.raises(gs.NotAvailableError, match="no limit form"):
        interval(MODEL.fit(screen="backward"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "downward"}, "one score for each candidate"),
        ({"model_weights": [0.5, 0.4]}, "sum to 0.9"),
        ({"model_weights": [0.5, 0.5]}, "2 numbers, for 8 candidates"),
        ({"model_weights": {"A+B": 1}}, r"Did you mean 'A \+ B'"),
        ({"model_weights": {"A": 1}, "screen": "trim"}, "screen has no effect"),
        ({"screen_size": 3}, "needs a screen"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        MODEL.fit(**options)


def test_only_fits_of_one_model_stand_side_by_side():
    other = gs.ModelAveraging.from_formula(block_formula(2), DATA, weights="wt").fit()
    with pytest.raises(gs.GmmSelectError, match="fits of one model"):
        MODEL.fit().weight_table(other)


def test_fixed_weights_follow_their_labels_whatever_their_order():
    weights = np.arange(8) / 28
    by_label = dict(zip(MODEL.fit().candidates.index, weights, strict=True))
    by_blocks = {tuple(blocks_of(label)): weight for label, weight in by_label.items()}
    for given in (
        pd.Series(weights)[::-1],
        pd.Series(by_label)[::-1],
        by_blocks,
        weights.astype("float32"),
    ):
        assert_allclose(MODEL.fit(model_weights=given).model_weights, weights, atol=1e-7)


@pytest.mark.filterwarnings("ignore::gmmselect.FewClustersWarning")
def test_splitting_refuses_a_half_that_cannot_judge_the_candidates():
    data = DATA.assign(
        early=DATA["z9"] * (DATA.index < 200),
        lumps=DATA.index.where(DATA.index < 200, 200 + DATA.index % 2),
    )
    model = gs.ModelAveraging.from_formula("y ~ [x1 ~ z1 + z2 + suspect(early)]", data)
    with pytest.raises(gs.GmmSelectError, match=r"second half.*early does not vary"):
        model.fit(screen="split", screen_size=2)
    with pytest.raises(gs.GmmSelectError, match=r"second half.*2 clusters"):
        model.fit(screen="split", cov_type="cluster", cov_kwds={"groups": "lumps"})


def test_backward_elimination_leaves_something_to_average():
    model = gs.ModelAveraging.from_formula(f"y ~ [x1 + x2 ~ {terms('z', 1, 4)}]", DATA)
    assert len(model.fit(screen="backward").candidates) == 4


def test_fixed_weights_may_not_name_a_candidate_twice():
    with pytest.raises(gs.GmmSelectError, match=r"named 'A \+ B'"):
        MODEL.fit(model_weights={"A + B": 0.5, ("B", "A"): 0.5})


def test_diagnostics_leave_out_a_block_that_no_candidate_has():
    model = gs.ModelAveraging.from_formula(block_formula(2), DATA, candidates=[["A"], ["B"]])
    found, expected = model.fit(), MODEL.fit().candidate("A + B")
    assert found.jtest() == pytest.approx(expected.jtest())
    pd.testing.assert_frame_equal(found.first_stage(), expected.first_stage())


def test_the_amse_pilot_ignores_the_order_of_equally_large_candidates():
    first, second = (
        gs.ModelAveraging.from_formula(block_formula(2), DATA, candidates=sets).fit(
            criterion="amse"
        )
        for sets in ([["A"], ["C"]], [["C"], ["A"]])
    )
    assert_allclose(first.params, second.params)
