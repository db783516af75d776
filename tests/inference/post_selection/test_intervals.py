import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import slow
from support.designs import COVARIANCES, block_formula, matrices, one_suspect, random_frame

import gmmselect as gs
from gmmselect import progress
from gmmselect.simulation import ChoosingIVs, Estimate, OLSvsIV, run

DATA = random_frame(3, n=300)
MODEL = gs.FMSC.from_formula(block_formula(), DATA)
RESULTS = MODEL.fit()
SETS = [
    [*range(7), *more]
    for more in (
        [],
        [7, 8],
        [9],
        [10, 11],
        [7, 8, 9],
        [7, 8, 10, 11],
        [9, 10, 11],
        [7, 8, 9, 10, 11],
    )
]


@pytest.mark.parametrize(("seed", "rho"), [(0, 0.0), (1, 0.1), (2, -0.2), (3, 0.3)])
def test_with_one_suspect_the_simulator_gives_the_limit_experiments_quantiles(seed, rho):
    model, experiment, tau = one_suspect(seed, rho)
    results = model.fit(cov_type="nonrobust")

    def bounds(method):
        interval = results.post_selection_conf_int(method=method, draws=2**16).loc["x"]
        return np.sqrt(500) * (results.params["x"] - interval[["upper", "lower"]])

    assert_allclose(bounds("one-step"), experiment.ppf([0.025, 0.975], tau), rtol=0.005)
    region = tau + np.linspace(-1, 1, 801) * 2.4977 * experiment.sigma
    extremes = experiment.ppf(0.01875, region).min(), experiment.ppf(0.98125, region).max()
    assert_allclose(bounds("two-step"), extremes, rtol=0.005)


@pytest.mark.parametrize(("seed", "rho"), [(0, 0.0), (1, 0.1), (2, -0.2), (3, 0.3)])
def test_min_amse_with_one_suspect_is_equation_13(seed, rho):
    model, experiment, tau = one_suspect(seed, rho)
    results = model.fit(averaging="min-amse", cov_type="nonrobust")
    squared_bias = max(0, tau**2 - experiment.sigma**2) * experiment.c**2
    weight = 1 / (1 + squared_bias / (experiment.c * experiment.sigma) ** 2)
    assert_allclose(results.model_weights, [1 - weight, weight], atol=1e-9)
    assert results.params["x"] == pytest.approx(
        results.candidates["estimate"] @ [1 - weight, weight]
    )
    assert results.selected is None


@pytest.mark.parametrize("cov", COVARIANCES)
@pytest.mark.parametrize(
    ("options", "target"),
    [
        ({}, "x1"),
        ({"positive_part": True}, "w1"),
        ({"averaging": "exponential", "sharpness": 4}, "x1"),
    ],
)
def test_the_one_step_interval_agrees_with_algorithm_4_1_written_slowly(options, target, cov):
    results = MODEL.fit(**options, **COVARIANCES[cov])
    (y, X, Z), weights, n = matrices(DATA, 1), slow.kernel(DATA, cov), len(DATA)
    beta, K = slow.tsls(y, X, Z[:, :7])
    omega = slow.omega(Z, y - X @ (beta if weights is None else slow.tsls(y, X, Z)[0]), weights)
    psi = np.hstack([-Z[:, 7:].T @ X / n @ K, np.eye(5)])
    maps = np.zeros((8, 4, 12))
    for own, columns in zip(maps, SETS, strict=True):
        own[:, columns] = slow.tsls(y, X, Z[:, columns])[1]
    tau, safe = Z[:, 7:].T @ (y - X @ beta) / np.sqrt(n), slow.omega(Z, y - X @ beta, weights)
    invalid = tau @ np.linalg.solve(psi @ safe @ psi.T, tau) > 11.07
    draws = np.random.default_rng(0).multivariate_normal(
        np.zeros(12), safe if invalid else omega, 100_000
    )
    draws[:, 7:] += tau
    on_tau = maps[:, 3, 7:]
    bias = (draws @ psi.T @ on_tau.T) ** 2 - np.diag(on_tau @ psi @ omega @ psi.T @ on_tau.T)
    scores = (bias.clip(0) if "positive_part" in options else bias) + results.candidates[
        "variance"
    ].to_numpy()
    phi = (
        np.exp(-2 * scores)
        if "averaging" in options
        else scores == scores.min(axis=1, keepdims=True)
    )
    errors = (phi * (draws @ maps[:, results.params.index.get_loc(target)].T)).sum(
        axis=1
    ) / phi.sum(axis=1)
    expected = results.params[target] - np.quantile(errors, [0.975, 0.025]) / np.sqrt(n)
    found = results.post_selection_conf_int(method="one-step", target=target, draws=2**15).loc[
        target
    ]
    assert_allclose(found, expected, atol=0.01 * np.ptp(expected))


def test_intervals_repeat_by_seed_and_the_naive_one_is_conventional():
    first, again, other = (
        RESULTS.post_selection_conf_int(method="two-step", draws=500, seed=s) for s in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)
    textbook = MODEL.fit(inference="conventional")
    assert_allclose(
        RESULTS.post_selection_conf_int(0.1, "naive").loc["x1"], textbook.conf_int(0.1).loc["x1"]
    )


def test_the_table_nests_its_intervals_and_shows_the_baselines():
    table = RESULTS.interval_table(draws=1000).to_frame()["x1"]
    assert table.index.tolist() == [
        "Naive",
        "One-step",
        "Two-step",
        "Baseline",
        "CLR",
        "Guided",
        "Jackknife score",
    ]
    assert_allclose(
        table.loc["Baseline", ["Lower", "Upper"]],
        MODEL.fit(inference="conventional").candidate("Baseline").conf_int().loc["x1"],
    )
    assert table.loc["Two-step", "Lower"] < table.loc["One-step", "Lower"]
    assert table.loc["Two-step", "Upper"] > table.loc["One-step", "Upper"]


def test_another_target_changes_what_is_reported_and_not_the_choice():
    own = RESULTS.post_selection_conf_int(method="two-step", draws=500).loc["x1"]
    other = RESULTS.post_selection_conf_int(
        target=["w2", {"x1": 3}, lambda b: 3 * b["x1"] + 1], method="two-step", draws=500
    )
    assert_allclose(other.iloc[2], other.iloc[1] + 1)
    assert_allclose(other.iloc[1], 3 * own, atol=0.1 * np.ptp(3 * own))
    assert other.loc["w2", "lower"] < RESULTS.params["w2"] < other.loc["w2", "upper"]


def test_overlapping_blocks_count_their_bias_by_rank():
    def interval(more, candidates):
        formula = f"y ~ w1 + [x1 ~ z1 + z2 + suspect(z3) + suspect(z4){more}]"
        model = gs.FMSC.from_formula(formula, DATA, candidates=candidates)
        return model.fit().post_selection_conf_int(method="two-step", draws=1000)

    listed = [[], ["z3"], ["z3", "z4"]]
    assert_allclose(interval(" + suspect(I(z3 - z4))", listed), interval("", listed), atol=1e-3)


def test_a_long_search_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    RESULTS.post_selection_conf_int(method="two-step", draws=300)
    assert "Searching the bias region" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delta": 0.05}, "must be below alpha"),
        ({"draws": 100}, "at least draws=267"),
        ({"alpha": 95}, "between 0 and 1"),
        ({"method": "twostep"}, "Did you mean 'two-step'"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        RESULTS.post_selection_conf_int(**{"method": "two-step", **options})


def test_too_few_clusters_are_refused_and_few_are_warned_of():
    with pytest.raises(gs.SingularCovarianceError, match=r"5 suspect moments.*4 clusters"):
        MODEL.fit(cov_type="cluster", cov_kwds={"groups": "q"}).post_selection_conf_int(
            method="two-step"
        )
    with pytest.warns(gs.FewClustersWarning, match="25 clusters"):
        MODEL.fit(cov_type="cluster", cov_kwds={"groups": "h"}).post_selection_conf_int(
            method="two-step", draws=300
        )


def test_a_fixed_set_has_no_post_selection_interval():
    with pytest.raises(gs.NotAvailableError, match="Nothing was selected"):
        RESULTS.candidate("A").post_selection_conf_int(method="two-step")


@pytest.mark.parametrize("design", [OLSvsIV(1000, 0.1**0.5, 0.1), ChoosingIVs(1000, 0.4**0.5, 0.1)])
@pytest.mark.slow
def test_two_step_intervals_cover_where_naive_ones_collapse(design):
    def intervals(data):
        results = gs.FMSC.from_formula(design.formula, data).fit(
            cov_type="nonrobust", inference="conventional"
        )
        honest = results.post_selection_conf_int(method="two-step", draws=512).loc["x"]
        return {"naive": results, "two-step": Estimate(results.params["x"], *honest)}

    study = run(design, {"FMSC": intervals}, reps=300).set_index(["statistic", "estimator"])[
        "value"
    ]
    assert study["coverage", "naive"] < 0.7
    assert study["coverage", "two-step"] > 0.95 - 2 * np.sqrt(0.95 * 0.05 / 300)


@pytest.mark.parametrize("model", [gs.FMSC, gs.MomentSelection])
@pytest.mark.filterwarnings("ignore::gmmselect.UnreliableChoiceWarning")
def test_a_plainly_invalid_suspect_leaves_about_the_baselines_interval(model):
    z, v, u = np.random.default_rng(0).normal(size=(3, 20_000))
    x = 0.35 * z + v
    results = model(x / 2 + 0.9 * v + 0.19**0.5 * u, x, z, suspect={"OLS": x}).fit(
        inference="conventional"
    )
    assert results.selected == "Baseline"
    assert_allclose(
        results.post_selection_conf_int(method="one-step"), results.conf_int(), rtol=1e-3
    )
    assert_allclose(
        results.post_selection_conf_int(method="two-step"), results.conf_int(0.0375), rtol=1e-3
    )


def test_a_block_that_no_candidate_uses_changes_no_weight_or_interval():
    def fit(more):
        formula = f"y ~ w1 + [x1 ~ z1 + suspect(z9){more}]"
        model = gs.FMSC.from_formula(
            formula, DATA.assign(y=DATA["y"] + DATA["z9"] / 3), candidates=[[], ["z9"]]
        )
        return model.fit(averaging="min-amse", cov_type="nonrobust")

    plain, extra = fit(""), fit(" + suspect(C(h))")
    assert_allclose(extra.model_weights, plain.model_weights)
    assert 0 < plain.model_weights.iloc[1] < 1
    assert_allclose(
        extra.post_selection_conf_int(method="two-step"),
        plain.post_selection_conf_int(method="two-step"),
        atol=0.003,
    )


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.slow
def test_the_search_finds_the_extremes_among_150_suspect_moments(seed):
    """With two blocks, Λ depends on three biases: scatter points over their own ellipsoid."""
    rng, n, q = np.random.default_rng(seed), 2000, 150
    z, (u, v) = rng.normal(size=(n, q + 1)), rng.normal(size=(2, n))
    x = 0.3 * z[:, 0] + z[:, 1:] @ rng.uniform(0.05, 0.3, q) + v + 0.5 * u
    y = x + u + z[:, 1:] @ rng.normal(size=q) * 0.5 / n**0.5
    blocks = {"A": z[:, 1::2], "B": z[:, 2::2]}
    results = gs.FMSC(y, x, z[:, 0], suspect=blocks).fit(cov_type="nonrobust")
    K = np.zeros((4, q + 1))
    for row, more in zip(K, [[], range(1, q, 2), range(2, q + 1, 2), range(1, q + 1)], strict=True):
        row[[0, *more]] = slow.tsls(y, x[:, None], z[:, [0, *more]])[1]
    errors = y - x * (K[0] @ z.T @ y / n)
    omega, on_tau = errors @ errors / n * z.T @ z / n, K[:, 1:]
    to_bias = on_tau @ (np.eye(q + 1)[1:] - np.outer(z[:, 1:].T @ x / n, K[0]))
    both, bias = np.vstack([K, to_bias]), on_tau @ z[:, 1:].T @ errors / n**0.5
    joint = both @ omega @ both.T
    draws = rng.multivariate_normal(np.zeros(8), joint, 200_000)
    rest = joint.diagonal()[:4] - joint.diagonal()[4:]
    axes = np.linalg.cholesky(joint[5:, 5:]) * stats.chi2.isf(0.0125, q) ** 0.5
    points = rng.normal(size=(600, 3))
    points *= (rng.random(600) ** 0.2 / np.linalg.norm(points, axis=1))[:, None]

    def upper(sign, point, draws):
        shift = bias + np.r_[0, axes @ point]
        chosen = ((draws[:, 4:] + shift) ** 2 + rest).argmin(axis=1)
        return np.quantile(sign * (draws[np.arange(len(draws)), chosen] + shift[chosen]), 0.98125)

    # The best points are scored on fresh draws, so that their luck does not count.
    best = {sign: max(points, key=lambda p: upper(sign, p, draws[:6000])) for sign in (1, -1)}
    attained = sum(upper(sign, point, draws[6000:]) for sign, point in best.items())
    width = np.ptp(results.post_selection_conf_int(method="two-step").to_numpy()) * n**0.5
    assert 0.99 < width / attained < 1.1
