import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support.designs import BASELINE, BLOCKS, block_formula, linear_moments, matrices, random_frame

import gmmselect as gs
from gmmselect import progress

DATA = random_frame(13, invalid=0.2)
Y, X, Z = matrices(DATA, 1)
NAMES = ["const", "w1", "w2", *BASELINE, *(name for block in BLOCKS.values() for name in block)]
START = dict.fromkeys(["Intercept", "w1", "w2", "x1"], 0.0)
WEIGHT = np.linalg.inv(Z.T @ Z)
COVARIANCES = {
    "HC1": {"cov_type": "HC1"},
    "cluster": {"cov_type": "cluster", "cov_kwds": {"groups": DATA["g"].to_numpy()}},
    "HAC": {"cov_type": "HAC", "cov_kwds": {"maxlags": 3, "time": DATA.index}},
}


linear = linear_moments(Y, X, pd.DataFrame(Z, columns=NAMES))


def poisson(seed=0, units=1.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=500)
    y, x = rng.poisson(np.exp(0.3 + 0.5 * x)), x * units
    return (
        y,
        x,
        lambda p: np.column_stack([np.ones(500), x]) * (y - np.exp(p[0] + p[1] * x))[:, None],
    )


@pytest.mark.filterwarnings("ignore::gmmselect.FewClustersWarning")
@pytest.mark.parametrize("cov", COVARIANCES)
@pytest.mark.parametrize(
    ("estimator", "same"), [("one-step", "2sls"), ("gmm", "gmm"), ("iterated", "iterated")]
)
@pytest.mark.parametrize(
    ("model", "options"), [(gs.FMSC, {"target": "x1"}), (gs.MomentSelection, {"criterion": "aic"})]
)
def test_linear_moments_give_the_linear_models_results(model, options, estimator, same, cov):
    jacobian = (lambda params: -Z.T @ X / 400) if cov == "HAC" else None
    function = model.from_moments(linear, START, suspect=BLOCKS, jacobian=jacobian)
    found = function.fit(estimator=estimator, start_weights=WEIGHT, **options, **COVARIANCES[cov])
    expected = model.from_formula(block_formula(), DATA).fit(
        estimator=same, **options, **COVARIANCES[cov]
    )
    assert found.selected == expected.selected
    pd.testing.assert_frame_equal(found.candidate_params, expected.candidate_params, rtol=1e-6)
    pd.testing.assert_frame_equal(found.candidate_bse, expected.candidate_bse, rtol=1e-6)
    assert found.jtest() == pytest.approx(expected.jtest(), rel=1e-6)
    # Under GMM the controls' own moments are not zero, and the linear τ̂ is net of them.
    if model is gs.MomentSelection or same == "2sls":
        assert_allclose(found.candidates["criterion"], expected.candidates["criterion"], rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "options"), [(gs.FMSC, {"target": "x1"}), (gs.MomentSelection, {"criterion": "aic"})]
)
def test_linear_moments_give_the_linear_models_interval(model, options):
    function = model.from_moments(linear, START, suspect=BLOCKS)
    found = function.fit(estimator="one-step", start_weights=WEIGHT, **options)
    expected = model.from_formula(block_formula(), DATA).fit(estimator="2sls", **options)
    intervals = [
        fit.post_selection_conf_int(method="one-step", target="x1", draws=2**16)
        for fit in (found, expected)
    ]
    assert_allclose(*intervals, atol=0.01 * np.ptp(intervals[1].to_numpy()))


def test_cue_and_rmsc_agree_with_the_linear_ones():
    found = gs.GMM.from_moments(linear, START).fit(estimator="cue")
    expected = gs.LinearIV.from_formula(block_formula(), DATA).fit(estimator="cue")
    pd.testing.assert_frame_equal(found.cov_params(), expected.cov_params(), rtol=1e-5)
    assert_allclose([*found.params, found.jval], [*expected.params, expected.jval], rtol=1e-6)
    found = gs.MomentSelection.from_moments(linear, START, suspect=BLOCKS).fit(criterion="rmsc")
    expected = gs.MomentSelection.from_formula(block_formula(), DATA).fit(
        criterion="rmsc", estimator="iterated"
    )
    assert_allclose(found.candidates["criterion"], expected.candidates["criterion"])


@pytest.mark.parametrize("units", [1e-6, 1, 1e6])
def test_poisson_scores_give_statsmodels_poisson_fit_in_any_units(units):
    import statsmodels.api as sm

    y, x, _ = poisson()
    peer = sm.Poisson(y, sm.add_constant(x)).fit(cov_type="HC0", disp=False)
    results = gs.GMM.from_moments(poisson(units=units)[2], [0, 0]).fit()
    assert_allclose(results.params * [1, units], peer.params, rtol=1e-7)
    assert_allclose(results.bse * [1, units], peer.bse, rtol=1e-6)


def test_without_suspect_each_moment_is_a_block():
    draws = stats.expon.rvs(size=2000, random_state=0)

    def exponential(p):
        return pd.DataFrame(
            {
                "mean": draws - p[0],
                "square": draws**2 - 2 * p[0] ** 2,
                "log": np.log(draws / p[0]) + np.euler_gamma,
                "wrong": draws**3 - p[0] ** 3,
            }
        )

    results = gs.MomentSelection.from_moments(
        exponential, {"scale": 2.0}, bounds=[(0.01, None)]
    ).fit()
    assert results.selected == "mean + square + log"


def test_a_candidate_that_does_not_converge_is_flagged_and_never_chosen():
    draws = np.random.default_rng(0).normal(size=(300, 2)) + 1

    def moments(p):
        # The last moment has no root, and flattens out as the parameter grows.
        return np.column_stack([draws - p[0], np.exp(-p[0]) + 2 + draws[:, 0] * draws[:, 1] / 9])

    model = gs.MomentSelection.from_moments(moments, [0.0], candidates=[["m2"], ["m0", "m1"]])
    with pytest.warns(gs.ConvergenceWarning, match="1 of 2 candidates"):
        results = model.fit(penalty=0)
    assert results.candidates["converged"].tolist() == [False, True]
    assert results.selected == "m0 + m1"
    assert "did not converge" in str(results.summary())
    assert "Converged" in str(results.criterion_table())
    with pytest.raises(gs.ConvergenceError):
        gs.GMM.from_moments(poisson()[2], [3, 3]).fit(maxiter=1)


def test_later_candidates_start_warm_and_show_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    visited, y = [], matrices(random_frame(13, invalid=0), 1)[0]

    def valid(params):
        return pd.DataFrame(Z * (y - X @ params)[:, None], columns=NAMES)

    model = gs.MomentSelection.from_moments(
        lambda p: visited.append(p) or valid(p), dict.fromkeys(START, 50.0), suspect=BLOCKS
    )
    model.fit()
    far = [i for i, params in enumerate(visited) if params[0] > 40]
    assert max(far) < len(visited) / 8
    assert "Fitting candidates" in capsys.readouterr().err


def test_an_estimate_on_a_bound_is_warned_of():
    with pytest.warns(gs.GmmSelectWarning, match="p1 lies on its bound"):
        results = gs.GMM.from_moments(poisson()[2], [0, 0], bounds={"p1": (None, 0.2)}).fit()
    assert results.params["p1"] == 0.2


def test_a_missing_cluster_drops_its_row():
    groups = DATA["g"].mask(DATA.index < 7)
    found = gs.GMM.from_moments(linear, START).fit(cov_type="cluster", cov_kwds={"groups": groups})
    expected = gs.LinearIV.from_formula(block_formula(), DATA[7:]).fit(
        estimator="iterated", cov_type="cluster", cov_kwds={"groups": "g"}
    )
    assert found.nobs == 393
    assert_allclose(found.bse, expected.bse, rtol=1e-6)


def test_results_have_no_residuals_and_survive_saving(tmp_path):
    # Saving inverts three sets for each parameter, so only the last two are estimated.
    given = (lambda p: linear(np.append([1, 0.5], p)), {"w2": 0.0, "x1": 0.0})
    results = gs.FMSC.from_moments(*given, suspect=BLOCKS).fit(target="x1")
    assert not hasattr(results, "resid")
    assert not hasattr(results, "fittedvalues")
    results.save(tmp_path / "fit")
    loaded = gs.load(tmp_path / "fit")
    for copy in (loaded, pickle.loads(pickle.dumps(results))):
        assert (str(copy.summary()), str(copy.fmsc_table())) == (
            str(results.summary()),
            str(results.fmsc_table()),
        )
    with pytest.raises(gs.NotAvailableError, match="moment function"):
        loaded.post_selection_conf_int(method="two-step")


@pytest.mark.parametrize(
    ("moments", "built", "fitted", "message"),
    [
        (lambda p: linear(p).where(Z < 3), {}, {}, "NaN or infinity at Intercept=0"),
        (lambda p: linear(p) * (1 if p[3] < 0.5 else np.nan), {}, {}, "NaN or infinity|converge"),
        (lambda p: linear(p)[: 400 if p[3] == 0 else 399], {}, {}, "changed shape"),
        (lambda p: linear(p).mean().to_numpy(), {}, {}, "not their mean"),
        (lambda p: linear(p * [1, 1, 1, 0]), {}, {}, "do not identify"),
        (lambda p: linear(p).assign(again=lambda m: m["z1"]), {}, {}, "singular"),
        (linear, {"jacobian": lambda p: -Z.T @ X}, {}, "not the derivative"),
        (linear, {"jacobian": lambda p: Z.T @ X / 400}, {}, "not the derivative"),
        (linear, {"jacobian": lambda p: -X.T @ Z / 400}, {}, "12 × 4"),
        (linear, {"suspect": {"A": ["z55"]}}, {}, "Did you mean 'z5'"),
        (linear, {"bounds": {"x1": (1, 2)}}, {}, "bounds of x1"),
        (linear, {}, {"criterion": "ccic"}, "'ccic' has no meaning"),
        (linear, {}, {"cov_type": "nonrobust"}, "'nonrobust' has no meaning"),
        (linear, {}, {"start_weights": np.eye(3)}, "12 × 12"),
    ],
)
def test_bad_functions_and_options_are_refused(moments, built, fitted, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        gs.MomentSelection.from_moments(
            moments, START, **{"suspect": {"B": "z7"} if "mean" not in message else None, **built}
        ).fit(**fitted)


def test_a_misspecified_set_seeds_no_other_candidate():
    x, y, z, w = np.random.default_rng(0).normal([1, 1, 1, -1], [1, 1, 3, 0.3], (500, 4)).T

    def moments(p):
        return np.c_[x - p[0] ** 2, y - p[0] ** 2, z - p[0], w - p[0]]

    results = gs.ModelAveraging.from_moments(moments, [1.0], suspect={"Z": [2], "W": [3]}).fit()
    found, alone = (
        results.candidate("Z"),
        gs.GMM.from_moments(lambda p: moments(p)[:, :3], [1.0]).fit(),
    )
    assert_allclose([*found.params, found.jval], [*alone.params, alone.jval], rtol=1e-6)
    assert results.candidate_params.loc["Baseline"].iloc[0] > 0


def test_moments_in_awkward_units_converge_from_a_poor_start():
    def fit(scale):
        x = scale * np.random.default_rng(0).normal(size=500)
        return gs.GMM.from_moments(
            lambda p: np.c_[
                x - p[0], (x - p[0]) ** 2 - p[1], (x - p[0]) ** 3, (x - p[0]) ** 4 - 3 * p[1] ** 2
            ],
            [0, 1],
        ).fit()

    assert_allclose(fit(1e-3).params / [1e-3, 1e-6], fit(1).params, rtol=1e-5)
    huge = gs.GMM.from_moments(lambda p: Z * (1e12 * Y - X @ p)[:, None], np.zeros(4)).fit()
    assert_allclose(huge.params / 1e12, gs.GMM.from_moments(linear, START).fit().params, rtol=1e-6)


def test_a_moment_that_is_the_same_in_every_row_gives_the_delta_method():
    x, y = np.random.default_rng(0).normal([2, 3], size=(500, 2)).T
    model = gs.GMM.from_moments(
        lambda p: np.c_[x - p[0], y - p[1], np.full(500, p[0] / p[1] - p[2])], [1.1, 1.3, 0.7]
    )
    assert model.fit().bse["p2"] == pytest.approx(
        np.std(x - y * x.mean() / y.mean()) / y.mean() / np.sqrt(500)
    )


def test_one_step_needs_no_inverse_of_the_moments_covariance():
    options = {"cov_type": "cluster", "cov_kwds": {"groups": DATA["q"]}}
    results = gs.GMM.from_moments(linear, START).fit(
        estimator="one-step", start_weights=WEIGHT, **options
    )
    assert_allclose(
        results.bse, gs.LinearIV.from_formula(block_formula(), DATA).fit(**options).bse, rtol=1e-6
    )
    assert "not available: 12 moments, 4 clusters" in str(results.summary())


def test_labels_on_bounds_and_columns_are_honoured():
    bounds = pd.Series({"x1": (-5, 0.5), "w2": (-5, 5), "w1": (-5, 5), "Intercept": (-5, 5)})
    with pytest.warns(gs.GmmSelectWarning, match="of x1 lies on its bound"):
        gs.GMM.from_moments(linear, START, bounds=bounds).fit(estimator="gmm")
    numbered = gs.FMSC.from_moments(
        lambda p: linear(p).set_axis(range(1, 13), axis=1), START, suspect={"A": [11]}
    )
    assert numbered.fit(target="x1").candidate("Baseline").selected_instruments[-2:] == ["10", "12"]


def test_fmsc_under_gmm_is_the_linear_one_once_the_suspects_are_net_of_the_controls():
    net = Z.copy()
    net[:, 7:] -= Z[:, :3] @ np.linalg.lstsq(Z[:, :3], Z[:, 7:], rcond=None)[0]
    found = gs.FMSC.from_moments(
        lambda p: pd.DataFrame(net * (Y - X @ p)[:, None], columns=NAMES), START, suspect=BLOCKS
    ).fit(target="x1")
    expected = gs.FMSC.from_formula(block_formula(), DATA).fit(estimator="iterated")
    assert_allclose(found.candidates["fmsc"], expected.candidates["fmsc"], rtol=1e-6)


@pytest.mark.parametrize("start", [[10, 1], [5, 1], [-10, 1], [20, 1]])
def test_every_candidate_keeps_to_the_baselines_root(start):
    t = np.random.default_rng(0).normal(1, 2, 2000)

    def normal(p):
        e = t - p[0]
        return np.c_[e, e**2 - p[1] ** 2, e**3, e**4 - 3 * p[1] ** 4]

    model = gs.ModelAveraging.from_moments(normal, start, suspect={"A": [2], "B": [3]})
    assert abs(model.fit(criterion="aic").params.iloc[1]) == pytest.approx(2, abs=0.02)


def test_a_continuously_updated_search_that_runs_off_flags_only_its_candidate():
    rng = np.random.default_rng(0)
    z, (v, _, w) = rng.normal(size=(1500, 4)), rng.normal(size=(3, 1500))
    x = np.c_[np.ones(1500), w, 0.4 * z.sum(axis=1) + 0.5 * v]
    y = rng.poisson(np.exp(x @ [1, 0.3, 0.4] + 0.3 * v + 0.3 * z[:, 3]))
    model = gs.MomentSelection.from_moments(
        lambda p: np.c_[x[:, :2], z] * (y * np.exp(-x @ p) - 1)[:, None],
        [0, 0, 0],
        suspect={"A": [3], "B": [4], "Bad": [5]},
    )
    with pytest.warns(gs.ConvergenceWarning):
        assert model.fit(estimator="cue").selected == "A + B"


def test_data_that_change_after_the_fit_are_noticed():
    y = Y.copy()
    model = gs.FMSC.from_moments(lambda p: Z * (y - X @ p)[:, None], START, suspect={"S": [11]})
    results = model.fit(target="x1")
    y *= 2
    for call in (results.post_selection_conf_int, results.bootstrap):
        with pytest.raises(gs.GmmSelectError, match="its data changed"):
            call()
