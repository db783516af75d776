"""Which test each parameter gets, and that every way of asking gives that test's answer."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gmmselect as gs
from gmmselect.errors import GmmSelectError, NotAvailableError, SingularCovarianceError
from gmmselect.inference.default.inference import inference_of, parameters
from gmmselect.inference.default.trusted import trusted_moments
from gmmselect.inference.robust.problem import RobustProblem

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.errors.GmmSelectWarning")

SUSPECT = "y ~ w + [x ~ z0 + z1 + suspect(z2)]"


def sample(nobs=300, strength=0.3, direct=0.0, k=3, seed=0):
    rng = np.random.default_rng(seed)
    z, (w, u, v, v2) = rng.normal(size=(nobs, k)), rng.normal(size=(4, nobs))
    data = pd.DataFrame(z).add_prefix("z")
    x = strength * z.sum(axis=1) + 0.5 * w + 0.6 * u + 0.8 * v
    return data.assign(w=w, x=x, y=x + w + direct * z[:, 0] + u, noise=v2)


def iv(data, formula=None, **options):
    formula = formula or f"y ~ w + [x ~ {' + '.join(data.filter(regex='^z'))}]"
    return gs.LinearIV.from_formula(formula, data).fit(**options)


def clustered(data, count):
    return {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(len(data)) % count}}


def reloaded(results, remove_data=True):
    file = io.BytesIO()
    results.save(file, remove_data=remove_data)
    file.seek(0)
    return gs.load(file)


@pytest.mark.parametrize(
    ("design", "clusters", "expected"),
    [
        ({"nobs": 1000, "strength": 1}, None, ["conventional", "conventional"]),
        ({"nobs": 1000, "strength": 0.4}, None, ["clr", "score"]),
        ({"k": 1}, None, ["ar", "score"]),
        ({"direct": 1}, None, ["score", "score"]),
        ({"k": 11}, None, ["score", "score"]),
        ({"nobs": 59}, None, ["score", "score"]),
        ({"nobs": 90, "strength": 5}, None, ["clr", "score"]),
        ({"nobs": 3000, "strength": 1}, 150, ["conventional", "conventional"]),
        ({"nobs": 3000, "strength": 1}, 80, ["clr", "score"]),
        ({"nobs": 3000, "strength": 1}, 30, ["score", "score"]),
    ],
)
def test_the_test_follows_strength_number_and_pieces(design, clusters, expected):
    data = sample(**design)
    results = iv(data, **(clustered(data, clusters) if clusters else {}))
    assert results.inference[["x", "w"]].tolist() == expected


def test_a_rare_control_is_judged_by_its_own_pieces():
    data = sample(3000, 1).assign(rare=lambda d: 1.0 * (d.index < 30))
    names = iv(data, "y ~ w + rare + [x ~ z0]").inference
    assert names["x"] == names["w"] == "conventional" != names["rare"]


def test_many_controls_rule_out_the_conventional_test():
    data = sample(1000, 1).assign(g=lambda d: d.index % 25)
    assert iv(data, "y ~ C(g) + [x ~ z0]").inference["x"] == "ar"


def test_the_weaker_of_two_regressors_decides():
    data = sample(2000, 1).assign(strong=lambda d: d.z1 * 2 + d.noise, weak=lambda d: d.noise)
    assert iv(data, "y ~ w + [x + strong ~ z0 + z1 + z2]").inference["x"] == "conventional"
    assert iv(data, "y ~ w + [x + weak ~ z0 + z1 + z2]").inference["x"] == "score"


@pytest.mark.parametrize("clusters", [None, 17])
def test_effective_pieces_match_the_weights_written_out(clusters):
    data = sample(120)
    fit = iv(data, **(clustered(data, clusters) if clusters else {})).record
    z, x = (
        data.assign(c=1)[names].to_numpy() for names in (["c", "w", "z0", "z1", "z2"], list("cwx"))
    )
    fitted = z @ np.linalg.solve(z.T @ z, z.T @ x)
    squares = pd.DataFrame(fitted @ np.linalg.inv(fitted.T @ x)) ** 2
    sums = squares.groupby(data.index % (clusters or 120)).sum()
    found = trusted_moments(fit).effective_pieces(parameters(fit, ["Intercept", "w", "x"]))
    np.testing.assert_allclose(found, 1 / ((sums / sums.sum()) ** 2).sum())


@pytest.mark.parametrize("strength", [0.3, 2])
@pytest.mark.parametrize("model", [gs.FMSC, gs.MomentSelection, gs.ModelAveraging])
def test_after_judging_validity_the_test_is_the_baselines(model, strength):
    data, options = sample(1000, strength), {"estimator": "2sls"}
    results = model.from_formula(SUSPECT, data, left_out="drop").fit(**options)
    baseline = iv(data, "y ~ w + [x ~ z0 + z1]")
    pd.testing.assert_series_equal(results.inference, baseline.inference)
    pd.testing.assert_frame_equal(results.conf_int(), baseline.conf_int())
    assert "the 2 baseline instruments" in inference_of(results.record).line


def test_after_judging_relevance_the_test_is_that_of_all_the_instruments():
    data = sample()
    for results in (
        gs.MomentSelection.from_formula(SUSPECT, data).fit(criterion="rmsc"),
        gs.DonaldNewey.from_formula("y ~ w + [x ~ z0 + z1 + z2]", data).fit(),
    ):
        pd.testing.assert_frame_equal(results.conf_int(), iv(data).conf_int())


def test_an_optional_regressor_stays_in_the_model_that_is_tested():
    data = sample()
    results = gs.MomentSelection.from_formula(
        "y ~ optional(w) + optional(noise) + [x ~ z0 + suspect(z1)]", data
    ).fit()
    assert results.params.index.tolist() == ["Intercept", "w", "x"]
    whole = iv(data, "y ~ w + noise + [x ~ z0]").conf_int()
    pd.testing.assert_frame_equal(results.conf_int(), whole.drop("noise"))


@settings(max_examples=8)
@given(st.integers(0, 99), st.sampled_from([(1000, 1, 3), (300, 0.3, 3), (300, 0.2, 12)]))
def test_intervals_p_values_and_t_tests_agree(seed, design):
    results = iv(sample(design[0], design[1], k=design[2], seed=seed))
    for name in ("w", "x"):
        assert results.t_test(f"{name} = 0").pvalue == pytest.approx(results.pvalues[name])
        for end in results.conf_int(0.1).loc[name]:
            assert results.t_test({name: end}).pvalue == pytest.approx(0.1, abs=1e-5)
    contrast = results.t_test("x - w = 0")
    assert results.t_test(([0, -1, 1], contrast.conf_int()[0, 1])).pvalue == pytest.approx(
        0.05, 1e-3
    )
    assert "c0" in str(contrast)
    assert len(contrast.summary_frame()) == 1


def test_conventional_inference_is_the_textbooks_and_candidates_keep_it():
    results = gs.FMSC.from_formula(SUSPECT, sample()).fit(inference="conventional")
    for own in (results, results.candidate([]), reloaded(results)):
        assert set(own.inference) == {"conventional"}
        np.testing.assert_allclose(own.conf_int(0.2)[1], own.params + 1.2815515655 * own.bse)
    assert results.robust_conf_set() == results.robust_conf_set(method="clr")


@pytest.mark.parametrize("name", ["clr", "ar", "score", "guided"])
def test_a_named_test_is_used_whatever_the_rule_says(name):
    model = gs.FMSC.from_formula(SUSPECT, sample(1000, 2))
    results = model.fit(inference=name)
    assert results.inference["x"] == name
    found = model.fit().robust_conf_set(method=name)
    assert results.conf_int().loc["x"].tolist() == pytest.approx([found.lower, found.upper])


@pytest.mark.parametrize("name", ["guided", "union", "wald"])
def test_a_test_that_the_fit_cannot_have_is_refused(name):
    with pytest.raises(GmmSelectError, match="inference"):
        iv(sample(), inference=name)


def test_the_robust_set_is_the_default_one_unless_that_is_conventional():
    many, strong = iv(sample(k=12)), iv(sample(1000, 1))
    assert many.robust_conf_set().intervals == [tuple(many.conf_int().loc["x"])]
    assert many.robust_test().pvalue == many.pvalues["x"]
    assert strong.robust_conf_set() == strong.robust_conf_set(method="clr")


def test_the_post_selection_interval_is_two_step_only_on_a_strong_baseline():
    weak, strong = (
        gs.FMSC.from_formula(SUSPECT, sample(1000, s), left_out="drop").fit() for s in (0.1, 2)
    )
    assert weak.post_selection_conf_int().loc["x"].tolist() == weak.conf_int().loc["x"].tolist()
    with pytest.warns(gs.GmmSelectWarning, match="takes no draws, seed.*method='two-step'"):
        assert weak.post_selection_conf_int(draws=512, seed=1).equals(
            weak.post_selection_conf_int()
        )
    two_step = strong.post_selection_conf_int(method="two-step", draws=512)
    assert strong.post_selection_conf_int(draws=512).equals(two_step)


def test_a_test_that_fails_gives_way_to_the_next_and_never_to_the_conventional(monkeypatch):
    def fail(*_):
        raise SingularCovarianceError("It is singular.")

    monkeypatch.setattr(RobustProblem, "require_testable", fail)
    assert iv(sample()).inference["x"] == "score"
    monkeypatch.setattr(type(iv(sample()).record.moments), "score_forms", fail)
    results = iv(sample())
    assert results.inference["x"] == "not available"
    assert np.isnan([results.pvalues["x"], *results.conf_int().loc["x"]]).all()
    assert "It is singular." in str(results.summary())
    with pytest.raises(NotAvailableError, match="singular"):
        results.robust_conf_set()


def test_a_file_without_rows_keeps_three_levels_and_refuses_others():
    results = gs.FMSC.from_formula(SUSPECT, sample()).fit(target={"factor": lambda p: np.exp(p.x)})
    loaded = reloaded(results)
    assert loaded.inference.equals(results.inference)
    assert loaded.pvalues.equals(results.pvalues)
    for alpha in (0.1, 1 - 0.95, 0.01):
        pd.testing.assert_frame_equal(loaded.conf_int(alpha), results.conf_int(alpha))
    assert (
        loaded.robust_conf_set()
        == reloaded(results, False).robust_conf_set()
        == results.robust_conf_set()
    )
    for ask in (
        lambda: loaded.conf_int(0.2),
        lambda: loaded.t_test("x = 1"),
        lambda: loaded.t_test("x = w"),
    ):
        with pytest.raises(NotAvailableError, match="90%, 95% and 99% sets"):
            ask()
    pd.testing.assert_frame_equal(reloaded(results, False).conf_int(0.2), results.conf_int(0.2))


def test_results_pickle_after_their_tests_were_read():
    results = iv(sample())
    before = results.conf_int()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(results)).conf_int(), before)


def test_a_study_counts_the_estimators_own_interval():
    design, seen = gs.simulation.OLSvsIV(nobs=100, rho=0.3), []

    def fit(data):
        seen.append(gs.FMSC.from_formula(design.formula, data).fit())
        return seen[-1]

    found = gs.simulation.run(design, {"FMSC": fit}, reps=5, n_jobs=1)
    widths = [np.ptp(own.conf_int().loc[design.target].to_numpy()) for own in seen]
    assert found.set_index("statistic")["value"]["mean_width"] == pytest.approx(np.mean(widths))
