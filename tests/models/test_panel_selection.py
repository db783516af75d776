"""Choosing and averaging a panel's moments and lags, and what can be asked afterwards."""

import io
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.slow_panel import simulate

import gmmselect as gs

pytestmark = [
    pytest.mark.filterwarnings(f"ignore::gmmselect.{name}Warning")
    for name in ("SerialCorrelation", "FewClusters", "UnreliableChoice")
]
BLOCKS = {
    "Near": "gmm(x, 1, 1)",
    "Overlap": "gmm(x, 1, 3, collapse=True) + gmm(y, 3, 4)",
    "Levels": "levels(y) + levels(x, 0)",
}
BASE = "gmm(y, 2, 3) + gmm(x, 2, 2)"


def formula(blocks, lags="lag(y) + optional(lag(y, 2))"):
    suspects = "".join(f" + suspect({BLOCKS[name]}, name={name!r})" for name in blocks)
    return f"y ~ k + [{lags} + x ~ {BASE}{suspects}]"


def long_run(params):
    return params["x"] / (1 - params["lag(y)"] - params["lag(y, 2)"])


@pytest.fixture(scope="module")
def data():
    return simulate(300, 7, 0, holes=0.05).eval("group = id // 2")


@pytest.fixture(scope="module")
def focused(data):
    model = gs.FMSC.from_panel(formula(["Near", "Levels"]), data, "id", "year")
    return model.fit(target=long_run)


@pytest.mark.parametrize(
    ("blocks", "building", "fitting"),
    [
        (["Near", "Levels"], {"time_effects": True}, {}),
        (list(BLOCKS), {"transform": "orthogonal"}, {"center": True}),
        (["Near", "Overlap"], {}, {"estimator": "one-step"}),
        (["Near", "Levels"], {}, {"cov_kwds": {"groups": "group", "use_correction": False}}),
    ],
)
def test_every_candidate_is_its_own_formulas_fit(data, blocks, building, fitting):
    chosen = gs.MomentSelection.from_panel(formula(blocks), data, "id", "year", **building)
    chosen = chosen.fit(**fitting)
    assert len(chosen.candidates) == 2 ** (len(blocks) + 1)
    # The rows that have the second lag, whether or not a candidate uses it.
    keys = data.set_index(["id", "year"]).index
    same = keys.map(lambda key: (key[0], key[1] - 2)).isin(keys)
    for label, has in chosen.membership.iterrows():
        # Without level moments this is difference GMM, whose N may be smaller.
        if "Levels" in blocks and not has["Levels"] and fitting.get("center"):
            continue
        lags = "lag(y)" if has["no lag(y, 2)"] else "lag(y) + lag(y, 2)"
        own = formula([name for name in blocks if has[name]], lags)
        own = gs.LinearIV.from_panel(own, data, "id", "year", subset=same, **building)
        own = own.fit(**fitting)
        assert_allclose(chosen.candidate_params.loc[label, own.params.index], own.params, 1e-7)
        assert_allclose(chosen.candidate_bse.loc[label, own.params.index], own.bse, rtol=1e-7)
        assert_allclose(chosen.candidates.loc[label, ["j", "df"]].tolist(), own.jtest()[::2], 1e-7)
        alone = chosen.candidate(label)
        assert_allclose(*(fit.serial_correlation_test().statistic for fit in (alone, own)), 1e-6)


def test_an_optional_exogenous_regressor_stays_an_instrument(data):
    model = gs.FMSC.from_panel(f"y ~ k + optional(z) + [lag(y) + x ~ {BASE}]", data, "id", "year")
    found = model.fit(target="x").candidate("no z")
    own = gs.LinearIV.from_panel(f"y ~ k + [lag(y) + x ~ {BASE} + z]", data, "id", "year").fit()
    assert_allclose(found.params, own.params)
    assert_allclose(found.jtest(), own.jtest())


def test_without_marks_each_term_is_a_block(data):
    found = gs.ModelAveraging.from_panel(formula([], "lag(y)"), data, "id", "year").fit()
    assert found.block_weights.index.tolist() == ["gmm(y, 2, 3)", "gmm(x, 2, 2)"]
    assert_allclose(found.params, found.model_weights @ found.candidate_params)
    assert "AR(2) (full set)" in str(found.summary())


def test_fmsc_is_its_formula_on_the_units_moments(data):
    model = gs.FMSC.from_panel(formula(["Near"], "lag(y)"), data, "id", "year")
    found = model.fit(target="x", bias_estimate="written")
    first = model.fit(target="x", estimator="one-step").candidate_params.to_numpy()
    (baseline, full), slopes = found.candidate_params.to_numpy(), -model.gradient_momcond(first[0])
    n, size = model.momcond(full).shape
    trusted = found.candidate("Baseline").n_instruments

    def loading(count, at):
        rows = model.momcond(at)[:, :count]
        weighted = slopes[:count].T @ np.linalg.inv(rows.T @ rows / n)
        bread = np.linalg.inv(weighted @ slopes[:count])
        return bread @ weighted, bread[2, 2]

    (k0, v0), (k1, v1) = loading(trusted, first[0]), loading(size, first[1])
    psi = np.hstack([-slopes[trusted:] @ k0, np.eye(size - trusted)])
    tau, on_tau = n**0.5 * model.momcond(baseline)[:, trusted:].mean(axis=0), k1[2, trusted:]
    noise = on_tau @ psi @ np.cov(model.momcond(full).T, bias=True) @ psi.T @ on_tau
    assert_allclose(found.candidates["fmsc"], [v0, (on_tau @ tau) ** 2 - noise + v1], rtol=1e-7)


def test_by_default_fmsc_depends_only_on_the_span_of_a_block(data):
    blocks = "suspect(gmm(x, 1, 1, True))", "suspect(gmm(I(x + lag(x)), 1, 1, True))"
    balanced = simulate(300, 7, 1)
    scores = [
        gs.FMSC.from_panel(f"y ~ k + [lag(y) + x ~ {BASE} + {block}]", balanced, "id", "year").fit(
            target="x"
        )
        for block in blocks
    ]
    assert_allclose(*(own.candidates["fmsc"] for own in scores), rtol=1e-7)


def test_intervals_after_selection_hold_the_long_run_effect(focused):
    assert focused.target_estimate == pytest.approx(2, abs=0.5)
    intervals = {
        method: focused.post_selection_conf_int(method=method, draws=500).iloc[0]
        for method in ("two-step", "one-step", "naive")
    }
    assert all(ends.lower < focused.target_estimate < ends.upper for ends in intervals.values())
    assert intervals["two-step"].lower < intervals["one-step"].lower
    table = " ".join(str(focused.fmsc_table()).split())
    assert "long_run" in table
    assert "FMSC estimates the number of units times" in table


def test_the_ar_test_is_the_least_continuously_updated_j():
    model = gs.LinearIV.from_panel(
        "y ~ [x ~ gmm(z, 0, 1)]", simulate(200, 4, 2, rho=(0,)), "id", "year"
    )
    rows, found = model.momcond([1.0]), model.fit()
    expected = rows.sum(axis=0) @ np.linalg.solve(rows.T @ rows, rows.sum(axis=0))
    assert found.robust_test(1, method="ar").statistic == pytest.approx(expected)
    assert found.params["x"] in found.robust_conf_set()


def test_a_bound_on_a_mean_moment_gives_the_bias_that_it_would_cause(data):
    text = f"y ~ k + [lag(y) + x ~ {BASE} + suspect(z)]"
    model = gs.FMSC.from_panel(text, data, "id", "year")
    first = model.fit(target="x", estimator="one-step").candidate_params.loc["z"]
    rows, slopes = model.momcond(first), model.gradient_momcond(first)
    weighted = slopes.T @ np.linalg.inv(rows.T @ rows)
    loading = np.linalg.solve(weighted @ slopes, weighted)[2, -1]
    assert_allclose(model.sensitivity("x", 0.1)["max_bias"], [0, 0.1 * abs(loading)], atol=1e-12)
    trusting, doubting = (model.bias_aware("x", bound) for bound in (0, 100))
    fits = model.fit(target="x").candidate_params["x"]
    assert_allclose([doubting.estimate, trusting.estimate], fits, atol=0.2 * trusting.std_err)
    assert trusting.upper - trusting.lower < doubting.upper - doubting.lower


def test_the_bootstrap_draws_whole_units(data):
    model = gs.MomentSelection.from_panel(formula(["Levels"]), data, "id", "year")
    found = model.fit(inference="conventional")
    draws = found.bootstrap(reps=40)
    assert (draws.unit, draws.failed) == ("clusters of id", 0)
    assert 0.6 < draws.params["x"].std() / found.bse["x"] < 2


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_saved_result_reads_the_same(focused, remove_data):
    file = io.BytesIO()
    focused.save(file, remove_data=remove_data)
    loaded = gs.load(io.BytesIO(file.getvalue()))
    assert str(loaded.summary()) == str(focused.summary())
    assert str(gs.compare({"a": loaded})) == str(gs.compare({"a": focused}))
    assert loaded.serial_correlation_test() == focused.serial_correlation_test()
    if not remove_data:
        assert loaded.resid.equals(focused.resid)
        assert_allclose(loaded.block_tests(), focused.block_tests())
        assert pickle.loads(pickle.dumps(focused)).params.equals(focused.params)


def test_compare_has_the_rows_of_a_panel(focused):
    text = str(gs.compare({"Panel": focused}))
    for row in ("Units", "System", "Instruments", "AR(1) p-value", "AR(2) p-value", "J p-value"):
        assert row in text


@pytest.mark.parametrize(
    ("rho", "shift", "expected"),
    [((0.5,), 0, "no lag(y, 2) + Near + Levels"), ((0.4, 0.2), 8, "Near")],
)
def test_bic_finds_the_true_lags_and_moments_with_2000_units(rho, shift, expected):
    text = formula(["Near", "Levels"]).replace("]", " + suspect(gmm(x, 0, 0), name='Strict')]")
    choices = [
        gs.MomentSelection.from_panel(text, simulate(2000, 7, seed, rho, 0.5, shift), "id", "year")
        .fit()
        .selected
        for seed in range(20)
    ]
    assert choices.count(expected) >= 18


def test_every_table_counts_the_same_instruments(focused):
    sizes = focused.weight_table().to_frame().filter(like="Instruments").dropna().iloc[:, 0]
    labels = focused.candidates.index
    assert sorted(sizes) == sorted(focused.candidate(label).n_instruments for label in labels)
    assert "Criteria take the number of units" in " ".join(str(focused.summary()).split())


def test_compare_tells_a_systems_transform(data):
    model = gs.LinearIV.from_panel(
        formula(["Levels"], "lag(y)"), data, "id", "year", transform="orthogonal"
    )
    assert "System, orthogonal" in str(gs.compare({"Panel": model.fit()}))


def test_finer_clusters_are_advised_only_where_there_are_any(data):
    model = gs.MomentSelection.from_panel(formula(list(BLOCKS)), data, "id", "year")
    for groups, advice in [("id", r"Use fewer moments\."), ("group", "finer clusters")]:
        with pytest.warns(gs.FewClustersWarning, match=advice):
            model.fit(cov_kwds={"groups": groups})
