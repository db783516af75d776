"""`from_summary`, `estimator="linearized"` and `simulations=`."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.designs import COVARIANCES, block_formula, matrices, random_frame

import gmmselect as gs

DATA = random_frame(8)
y, X, Z = matrices(DATA, 1)
N = len(y)
SUSPECT = {"A": [7, 8], "B": [9], "C": [10, 11]}
LINEAR = gs.FMSC.from_formula(block_formula(), DATA)
RULES = [
    (gs.GMM, {}),
    (gs.FMSC, {"target": "p3"}),
    (gs.FMSC, {"target": ["p3", "p1"], "averaging": "min-amse"}),
    (gs.MomentSelection, {"criterion": "bic"}),
    (gs.MomentSelection, {"criterion": "rmsc"}),
    (gs.MomentSelection, {"criterion": "downward"}),
    (gs.ModelAveraging, {}),
    (gs.ModelAveraging, {"screen": "backward", "screen_size": 2}),
]
pytestmark = pytest.mark.filterwarnings(
    "ignore::gmmselect.FewClustersWarning", "ignore::gmmselect.UnreliableChoiceWarning"
)


def rows(params):
    return Z * (y - X @ params)[:, None]


def summary_at(params):
    return rows(params).mean(axis=0), -Z.T @ X / N, np.cov(rows(params).T, ddof=0), N, params


class Counted:
    """An exponential mean, which counts its calls."""

    def __init__(self):
        self.calls, self.outcome = 0, np.exp(X @ [0.2, 0.1, 0.1, 0.2]) + (y - y.mean()) / 20

    def __call__(self, params):
        self.calls += 1
        return Z * (self.outcome - np.exp(X @ params))[:, None]


@pytest.mark.parametrize("label", ["Baseline", "A + C", "A + B + C"])
def test_a_summary_gives_the_linear_models_two_step_estimates_and_j(label):
    first = LINEAR.fit().candidate(label).params.to_numpy()
    expected = LINEAR.fit(estimator="gmm").candidate(label)
    model = gs.MomentSelection.from_summary(*summary_at(first), suspect=SUSPECT)
    found = model.fit().candidate(label)
    assert_allclose(found.params, expected.params)
    assert_allclose(found.jtest(), expected.jtest())


def test_one_step_under_a_weight_is_2sls_with_its_sandwich():
    expected = LINEAR.fit().candidate("B")
    model = gs.FMSC.from_summary(*summary_at(expected.params.to_numpy()), suspect=SUSPECT)
    weight = np.linalg.inv(Z.T @ Z)
    found = model.fit(target="p3", estimator="one-step", start_weights=weight).candidate("B")
    assert_allclose(found.params, expected.params)
    assert_allclose(found.bse, expected.bse)
    assert_allclose(found.jval, model.fit(target="p3").candidate("B").jval)


@pytest.mark.parametrize(("kind", "options"), RULES)
def test_every_rule_agrees_with_a_function_whose_covariance_is_constant(kind, options):
    start = np.array([5.0, -3, 0, 40])
    noise, slopes = rows(LINEAR.fit().params.to_numpy()), -Z.T @ X / N
    function = kind.from_moments(lambda b: noise + slopes @ b, start, suspect=SUSPECT)
    means, cov = noise.mean(axis=0) + slopes @ start, np.cov(noise.T, ddof=0)
    summary = kind.from_summary(means, slopes, cov, N, start, suspect=SUSPECT)
    expected = function.fit(**options)
    for found in (summary.fit(**options), function.fit(estimator="linearized", **options)):
        pd.testing.assert_frame_equal(found.candidates, expected.candidates, atol=1e-6)
        assert_allclose(found.params, expected.params, atol=1e-7)
        assert_allclose(found.cov_params(), expected.cov_params(), atol=1e-9)
        assert_allclose(found.block_tests(), expected.block_tests(), atol=1e-6)
    if kind is not gs.GMM and not any(own in ("rmsc", "backward") for own in options.values()):
        found, expected = (
            own.post_selection_conf_int(method="one-step", target="p3", draws=256)
            for own in (summary.fit(**options), expected)
        )
        assert_allclose(found, expected, atol=1e-6)


def test_the_efficient_bias_estimate_ignores_how_suspects_are_written():
    means, slopes, cov, n, params = summary_at(np.zeros(4))
    mix = np.eye(12)
    mix[7:, :7] = np.random.default_rng(0).normal(size=(5, 7))
    scores = [
        gs.FMSC.from_summary(
            own @ means, own @ slopes, own @ cov @ own.T, n, params, suspect=SUSPECT
        )
        .fit(target="p3", bias_estimate="efficient")
        .candidates["fmsc"]
        for own in (np.eye(12), mix)
    ]
    assert_allclose(*scores)


def test_labels_align_and_the_callers_data_stay_apart():
    means, slopes, cov, n, params = summary_at(np.ones(4))
    names, order = [f"g{j}" for j in range(12)], np.random.default_rng(0).permutation(12)
    given = pd.Series(means, names, copy=True)
    model = gs.GMM.from_summary(
        given,
        pd.DataFrame(slopes, names, list("abcd")).iloc[order, ::-1],
        pd.DataFrame(cov, names, names).iloc[order, order[::-1]],
        float(n),
        dict(zip("abcd", params, strict=True)),
    )
    given[:] = 0
    plain = gs.GMM.from_summary(means[:, None], slopes, cov, n, params).fit()
    assert_allclose(model.fit().params, plain.params)
    assert model.fit().params.index.tolist() == list("abcd")
    assert model.fit().selected_instruments == names


@pytest.mark.parametrize("moved", [0, 1, 2, 4])
def test_numbers_for_labels_align_when_only_one_object_is_reordered(moved):
    means, slopes, cov, n, params = summary_at(np.arange(4.0))
    given = [pd.Series(means), pd.DataFrame(slopes), pd.DataFrame(cov), n, pd.Series(params)]
    given[moved] = given[moved].iloc[::-1]
    found = gs.FMSC.from_summary(*given, suspect=SUSPECT).fit(target=lambda b: b.sum())
    plain = gs.FMSC.from_summary(means, slopes, cov, n, params, suspect=SUSPECT).fit(target=[1] * 4)
    assert_allclose(found.candidate_params.sort_index(axis=1), plain.candidate_params)


def test_a_plain_array_is_refused_among_labels_in_different_orders():
    means, slopes, cov, n, params = summary_at(np.ones(4))
    names = list("abcdefghijkl")
    means, cov = pd.Series(means, names), pd.DataFrame(cov, names, names)
    assert gs.GMM.from_summary(means, slopes, cov, n, params).fit().selected_instruments == names
    with pytest.raises(gs.DataError, match="moments of jacobian have no labels, and their order"):
        gs.GMM.from_summary(means.iloc[::-1], slopes, cov, n, params)


def test_sets_that_do_not_identify_are_left_out():
    model = gs.MomentSelection.from_summary(
        [0.0, 0.01, 0.02], [[1, 0], [2, 0], [1, 1]], np.eye(3), 100, [0, 0]
    )
    assert model.fit().candidates.index.tolist() == ["m0 + m2", "m1 + m2", "m0 + m1 + m2"]


GOOD = {
    "means": pd.Series([0.0, 0.1], ["a", "b"]),
    "jacobian": [[1.0], [2.0]],
    "cov": np.eye(2),
    "nobs": 100,
    "params": [0.0],
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"means": np.ones((5, 2))}, "means must be a vector"),
        ({"means": [0, np.nan]}, "means has 1 missing"),
        ({"means": pd.Series([0, 0], ["a", "a"])}, "Two moments are named 'a'"),
        ({"jacobian": [[1.0, 2.0]]}, "jacobian must have a row for each of the 2 moments"),
        ({"jacobian": pd.DataFrame([1, 2], ["a", "c"])}, "jacobian lacks b, and also has c"),
        ({"jacobian": [[0], [0]]}, "do not identify p0"),
        ({"jacobian": np.ones((2, 3)), "params": [0, 0, 0]}, "2 moments cannot identify"),
        ({"cov": np.eye(3)}, "cov must have a row for each"),
        ({"cov": pd.DataFrame(np.eye(2), ["a", "b"], ["a", "x"])}, "cov lacks b, and also has x"),
        ({"cov": [[1, 0.5], [0, 1]]}, "cov is not symmetric"),
        ({"cov": [[1e-20, 2e-10], [2e-10, 1]]}, "cov is not positive semidefinite"),
        ({"cov": [[-1, 0], [0, 1]]}, "negative variance to a"),
        ({"cov": np.ones((2, 2))}, "singular"),
        ({"cov": "cov.csv"}, "cov must hold real numbers"),
        ({"nobs": 10.5}, "nobs must be a whole number"),
        ({"suspect": {"A": ["c"]}}, "Unknown moment 'c'"),
    ],
)
def test_bad_summaries_are_refused(change, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        gs.GMM.from_summary(**GOOD | change).fit()


def test_what_needs_rows_says_so():
    model = gs.ModelAveraging.from_summary(**GOOD, suspect={"A": ["b"]})
    results = model.fit()
    for call in (
        lambda: model.fit(cov_type="HC1"),
        lambda: model.fit(cov_kwds={"groups": np.arange(100)}),
        lambda: model.fit(center=False),
        lambda: model.fit(estimator="cue"),
        lambda: model.fit(screen="split"),
        lambda: model.momcond([0]),
        lambda: results.bootstrap(),
        lambda: results.robust_conf_set(bootstrap=99),
    ):
        with pytest.raises(gs.GmmSelectError, match="row"):
            call()
    with pytest.warns(gs.GmmSelectWarning, match="not for weak identification"):
        found = results.robust_conf_set()
    assert_allclose(found.intervals, results.candidate("Baseline").conf_int(), atol=1e-6)


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_saved_summary_can_still_do_everything(remove_data):
    results = gs.FMSC.from_summary(**GOOD, suspect={"A": ["b"]}).fit()
    results.save(file := io.BytesIO(), remove_data=remove_data)
    loaded = gs.load(file)
    assert str(loaded.summary()) == str(results.summary())
    assert loaded.bias_aware(0.1).lower == results.bias_aware(0.1).lower
    assert str(loaded.sensitivity_table(0.1)) == str(results.sensitivity_table(0.1))


def test_linearized_candidates_cost_no_calls():
    counts = []
    for suspect in ({"all": range(7, 12)}, {str(j): [j] for j in range(7, 12)}):
        function = Counted()
        model = gs.FMSC.from_moments(function, np.zeros(4), suspect=suspect)
        results = model.fit(target="p3", estimator="linearized", inference="conventional")
        counts.append(function.calls)
    results.summary(), results.fmsc_table(), results.block_tests()
    results.post_selection_conf_int(method="one-step", draws=256)
    assert counts == [function.calls] * 2
    # Its check of strength needs the rows and their central differences in four parameters.
    results.bias_aware(0.01)
    assert function.calls == counts[0] + 9

    baseline = model.fit(target="p3").candidate("Baseline").params.to_numpy()
    values = function(baseline)
    slopes = -(Z.T * np.exp(X @ baseline)) @ X / N
    parts = (values.mean(axis=0), slopes, np.cov(values.T, ddof=0), N, baseline)
    by_hand = gs.FMSC.from_summary(*parts, suspect=suspect).fit(target="p3")
    pd.testing.assert_frame_equal(results.candidates, by_hand.candidates, rtol=1e-5)


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("groups", [None, DATA.index % 90, np.c_[DATA.index % 90, DATA.index // 5]])
def test_the_linearized_first_set_is_the_iterated_one(center, groups):
    model = gs.GMM.from_moments(lambda b: rows(b)[:, :7], np.zeros(4))
    options = COVARIANCES["HC1"]
    if groups is not None:
        options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    found, expected = (
        model.fit(estimator=name, center=center, **options) for name in ("linearized", "iterated")
    )
    assert_allclose(found.params, expected.params, rtol=1e-7)
    assert_allclose(found.cov_params(), expected.cov_params(), rtol=1e-6)
    assert_allclose(found.jtest(), expected.jtest(), rtol=1e-6)


def test_a_linearized_fit_keeps_its_function_for_what_needs_rows():
    model = gs.FMSC.from_moments(rows, np.zeros(4), suspect=SUSPECT)
    found, exact = (model.fit(target="p3", estimator=name) for name in ("linearized", "iterated"))
    assert_allclose(found.robust_test(0.5).pvalue, exact.robust_test(0.5).pvalue, rtol=1e-5)
    assert len(found.bootstrap(reps=3).params.drop_duplicates()) == 3


def test_linearized_estimates_outside_the_bounds_are_refused():
    noise = np.random.default_rng(0).normal(size=(100, 2))
    values = noise - noise.mean(axis=0) + [0.05, -0.1]
    model = gs.FMSC.from_moments(lambda b: values - b, [1], suspect={"A": [1]}, bounds=[(0, 2)])
    with pytest.raises(gs.GmmSelectError, match="p0 lie outside the bounds"):
        model.fit(estimator="linearized")
    with pytest.warns(gs.GmmSelectWarning, match="on its bound"):
        assert model.fit(estimator="iterated").params["p0"] >= 0


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"estimator": "linearized", "cov_type": "HAC", "cov_kwds": {"maxlags": 2}},
        {"estimator": "gmm", "cov_kwds": {"windmeijer": True}},
    ],
)
def test_simulations_multiply_the_covariance(options):
    plain, simulated = (
        gs.GMM.from_moments(rows, np.zeros(4), simulations=count).fit(
            **options, inference="conventional"
        )
        for count in (None, 4)
    )
    assert_allclose(simulated.params, plain.params)
    assert_allclose(simulated.cov_params(), 1.25 * plain.cov_params(), rtol=1e-6)
    assert_allclose(simulated.jval, plain.jval / 1.25)
    assert "variances times 1 + 1/4" in " ".join(str(simulated.summary()).split())
    with pytest.raises(gs.GmmSelectError, match="simulations must be"):
        gs.GMM.from_moments(rows, np.zeros(4), simulations=0)


def test_simulations_multiply_the_floor_of_conley_errors_too():
    lat, lon = np.random.default_rng(0).uniform(0, 20, (2, N))
    plain, simulated = (
        gs.GMM.from_moments(rows, np.zeros(4), simulations=count).fit(
            cov_kwds={"lat": lat, "lon": lon, "cutoff": 100}
        )
        for count in (None, 4)
    )
    assert_allclose(simulated.cov_params(), 1.25 * plain.cov_params(), rtol=1e-5)


def test_bootstraps_are_refused_since_they_lack_the_noise_of_the_simulations():
    values = DATA[["z1", "z2"]].to_numpy()
    results = gs.GMM.from_moments(lambda b: values - b[0], [0.0], simulations=1).fit()
    with pytest.raises(gs.NotAvailableError, match="noise of the simulations"):
        results.bootstrap(3)
    with pytest.raises(gs.NotAvailableError, match="noise of the simulations"):
        results.robust_test(0, target="p0", bootstrap=99)


def test_iterated_gmm_takes_a_third_of_the_first_releases_calls():
    function = Counted()
    results = gs.FMSC.from_moments(function, np.zeros(4), suspect=SUSPECT).fit(target="p3")
    assert function.calls < 3089 / 3
    params = results.candidate("A + B + C").params.to_numpy()
    values, slopes = function(params), -(Z.T * np.exp(X @ params)) @ X / N
    again = gs.GMM.from_summary(values.mean(axis=0), slopes, np.cov(values.T), N, params).fit()
    assert_allclose(again.params, params, rtol=1e-7)
