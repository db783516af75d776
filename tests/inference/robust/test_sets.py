"""Sets agree with their tests, in every shape, and do not depend on what should not matter."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.designs import block_formula, random_frame
from support.weak_designs import TRUTH, WeakBaseline

import gmmselect as gs
from gmmselect.inference.robust.request import robust_problem, robust_set

METHODS = ("ar", "clr", "guided")
DATA = random_frame(1, 200)
RESULTS = gs.FMSC.from_formula(block_formula(), DATA).fit()


def agreeing_set(results, method, alpha=0.05, target=None, points=300, **options):
    """The set, once it has been held against the test all along the line, and beside each end."""
    fit = results.record
    problem = robust_problem(fit, method, fit.specification.targets(target or "x"), **options)
    found = robust_set(problem, alpha)
    ends = [end for piece in found.intervals for end in piece if np.isfinite(end)]
    values = np.append(
        np.tan(np.linspace(-1.5707, 1.5707, points)), np.outer(ends, [1 - 1e-7, 1 + 1e-7])
    )
    assert [value in found for value in values] == (problem.test(values)[1] > alpha).tolist()
    return found


@pytest.mark.parametrize("method", METHODS)
def test_each_set_is_its_test_inverted_in_every_shape(method):
    shapes = Counter()
    for seed in range(24):
        strength = (0, 1.5, 3, 1e7)[seed % 4]
        design = WeakBaseline(90, strength, seed % 2, seed % 3 == 0, 30 * (seed % 5 == 0))
        found = agreeing_set(
            design.fit(seed), method, (0.4, 0.1)[seed % 4 < 3], form=("score", "wald")[seed > 11]
        )
        shapes[len(found.intervals), found.is_bounded] += 1
    assert {(1, True), (1, False), (2, False)} <= set(shapes)
    assert ((0, True) in shapes) == (method == "ar")


def test_a_far_piece_of_the_guided_set_is_found():
    from gmmselect.demo import FORMULA

    results = gs.FMSC.from_formula(FORMULA, gs.datasets.consumption()).fit(inference="conventional")
    far, near = agreeing_set(results, "guided", target="dy").intervals
    assert far[0] == -np.inf
    assert far[1] < -50 < 0 < near[0] < near[1] < 2


@pytest.mark.parametrize("method", METHODS)
def test_profiled_and_bootstrapped_sets_are_their_tests_inverted(method):
    for seed, strength in enumerate((1, 30)):
        agreeing_set(WeakBaseline(200, strength, endogenous=2).fit(seed), method, points=60)
    clustered = WeakBaseline(200, clusters=30).fit(0)
    assert agreeing_set(clustered, method, points=60, bootstrap=99).is_bounded


def test_a_very_strong_baseline_gives_the_conventional_interval():
    results = WeakBaseline(2000, 1e9).fit(0, cov_type="nonrobust")
    found, expected = results.robust_conf_set(), results.candidate("Baseline").conf_int().loc["x"]
    assert np.ravel(found.intervals) - TRUTH == pytest.approx(expected - TRUTH, rel=0.01)


@settings(max_examples=8)
@given(st.floats(-8, 8), st.floats(-8, 8), st.floats(-5, 5), st.sampled_from(METHODS))
def test_sets_follow_units_and_ignore_how_instruments_are_written(y_power, x_power, slope, method):
    y_unit, x_unit = 10**y_power, -(10**x_power)
    changed = DATA.assign(
        y=y_unit * (DATA["y"] + slope * DATA["x1"] + DATA["w1"]),
        x1=x_unit * DATA["x1"],
        z1=1e5 * (DATA["z1"] + DATA["z2"] + DATA["w2"]),
        z7=DATA["z7"] - 3 * DATA["z3"] + DATA["z5"],
    )
    found = (
        gs.FMSC.from_formula(block_formula(), changed[::-1]).fit().robust_conf_set(method=method)
    )
    expected = RESULTS.robust_conf_set(method=method)
    back = np.sort(np.ravel(found.intervals) * x_unit / y_unit) - slope
    assert back == pytest.approx(np.ravel(expected.intervals), rel=1e-6)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: gs.MomentSelection.from_formula(block_formula(), DATA).fit(
            criterion=("bic", "ccic")
        ),
        lambda: gs.ModelAveraging.from_formula(block_formula(), DATA).fit(screen="backward"),
        lambda: gs.ModelAveraging.from_formula(block_formula(), DATA).fit(screen="split"),
        lambda: gs.FMSC.from_formula(block_formula(), DATA).fit(estimator="liml"),
        lambda: RESULTS.candidate("Baseline"),
    ],
)
def test_the_set_is_the_same_after_any_rule_that_judges_validity(fit):
    results = fit()
    for method in ("clr", "guided"):
        assert results.robust_conf_set(method=method) == RESULTS.robust_conf_set(method=method)


def test_a_rule_that_judges_relevance_alone_trusts_all_the_instruments():
    chosen = gs.MomentSelection.from_formula(block_formula(), DATA).fit(criterion="ccic")
    every = gs.LinearIV.from_formula(block_formula(), DATA).fit()
    found, expected = (own.robust_conf_set(method="clr").intervals for own in (chosen, every))
    assert np.ravel(found) == pytest.approx(np.ravel(expected))


def test_a_fit_with_no_suspects_uses_all_its_instruments():
    formula = "y ~ w1 + w2 + [x1 ~ z1 + z2 + z3 + z4 + z7]"
    expected = gs.LinearIV.from_formula(formula, DATA).fit().robust_conf_set().intervals
    assert expected != RESULTS.robust_conf_set().intervals
    for results in (gs.DonaldNewey.from_formula(formula, DATA).fit(), RESULTS.candidate("B")):
        assert results.robust_conf_set().intervals == [pytest.approx(expected[0])]


def test_post_selection_conf_int_gives_each_targets_hull():
    results = WeakBaseline(200, 1, endogenous=2).fit(0)
    for method in ("clr", "guided"):
        frame = results.post_selection_conf_int(0.1, method, ["x", "x2"])
        for name, ends in frame.iterrows():
            found = results.robust_conf_set(0.1, method, name)
            assert ends.tolist() == [found.lower, found.upper]


def test_the_bootstrap_depends_on_its_seed_alone():
    first, again, other = (RESULTS.robust_conf_set(bootstrap=39, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "lm"}, "Unknown method 'lm'"),
        ({"form": "lm"}, "Unknown form"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"seed": 3}, "seed has no effect"),
        ({"bootstrap": True}, "whole number"),
        ({"bootstrap": 19, "alpha": 0.01}, "no p-value is as low"),
        ({"bootstrap": 10**9}, "too many draws"),
        ({"target": ["x1", "w1"]}, "one target at a time"),
        ({"target": lambda params: 1.0}, "does not change"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        RESULTS.robust_conf_set(**options)


@pytest.mark.filterwarnings("ignore::gmmselect.FewClustersWarning")
def test_what_a_fit_cannot_give_is_refused_by_name():
    plain = "y ~ [x1 ~ z1 + z2 + z3 + z4]"
    with pytest.raises(gs.GmmSelectError, match="one finite number"):
        RESULTS.robust_test(np.nan)
    with pytest.raises(gs.NotAvailableError, match="suspect moments"):
        gs.LinearIV.from_formula(plain, DATA).fit().robust_conf_set(method="guided")
    with pytest.raises(gs.IdentificationError, match=r"LinearIV.*sensitivity"):
        gs.MomentSelection.from_formula(plain, DATA).fit().robust_conf_set(method="clr")
    with pytest.raises(gs.GmmSelectError, match="not defined for cov_type='HAC'"):
        gs.LinearIV.from_formula(plain, DATA).fit(
            cov_type="HAC", cov_kwds={"time": DATA.index}
        ).robust_test(bootstrap=99)
    ols = gs.FMSC.from_formula("y ~ [x1 ~ z1 + suspect(x1)]", DATA).fit().candidate("x1")
    with pytest.raises(gs.NotAvailableError, match="this is OLS"):
        ols.robust_conf_set(form="wald")
    few = WeakBaseline(60, clusters=6).fit(0)
    with pytest.raises(gs.NotAvailableError, match="two clusters for each"):
        few.robust_test(form="wald")


def test_strained_assumptions_are_warned_of():
    two = WeakBaseline(400, 0, endogenous=2).fit(0)
    with pytest.warns(gs.WeakInstrumentWarning, match="x2 held fixed, the other parameters"):
        two.robust_test(method="clr", target="x2")


@pytest.mark.filterwarnings("ignore::gmmselect.FewClustersWarning")
def test_two_way_clustering_is_repaired_only_if_it_must_be():
    model = gs.LinearIV.from_formula("y ~ [x1 ~ z1 + z2 + z3 + z4]", DATA)
    results = model.fit(
        cov_type="cluster", cov_kwds={"groups": ["g", "h"]}, inference="conventional"
    )
    scores = DATA[["z1", "z2", "z3", "z4"]].pipe(lambda z: z - z.mean())
    scores = scores.mul((u := DATA["y"] - DATA["x1"]) - u.mean(), axis=0)
    sums = [
        scores.groupby([DATA[way] for way in ways]).sum().to_numpy() for ways in ("g", "h", "gh")
    ]
    omega, g = sum(s * own.T @ own for s, own in zip((1, 1, -1), sums, strict=True)), scores.sum()
    assert results.robust_test(1, "ar").statistic == pytest.approx(g @ np.linalg.solve(omega, g))
    agreeing_set(results, "clr", target="x1", points=20, bootstrap=39)
    model = gs.LinearIV.from_formula("y ~ [x1 ~ z1 + z2 + z3]", DATA.assign(h=DATA["h"] % 5))
    results = model.fit(
        cov_type="cluster", cov_kwds={"groups": ["q", "h"]}, inference="conventional"
    )
    with pytest.warns(gs.FewClustersWarning, match="negative eigenvalues"):
        agreeing_set(results, "clr", target="x1")
