"""The jackknife AR test and its set."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.slow_jackknife import cases, slow_of

import gmmselect as gs
from gmmselect.moments.linear.jackknife.strength import f_tilde

FORMULA = "y ~ w + [d ~ C(judge)]"
METHOD = {"method": "jackknife-ar"}


@pytest.mark.slow
def test_schooling_gives_the_reference_set_and_f_tilde(schooling):
    formula = (
        "lwage ~ C(yob) + C(sob) + C(division) + black + smsa + married"
        " + [education ~ C(qob) + C(qob):C(yob) + C(qob):C(sob)]"
    )
    results = gs.LinearIV.from_formula(formula, schooling).fit()
    projections = results.record.specification.source.projections
    assert f_tilde(projections, np.eye(1)).item() == pytest.approx(13.42181, abs=1e-5)
    found = results.robust_conf_set(**METHOD)
    assert np.ravel(found.intervals) == pytest.approx([0.007703, 0.201096], abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"weights": "weight", "absorb": ["year"]}])
def test_the_statistic_is_the_slow_one(options):
    data = cases(0)
    results = gs.LinearIV.from_formula(FORMULA, data, **options).fit()
    slow = slow_of(data, ["d"], ["judge"], ["w"], **options)
    for value in (-3, 0.5, 0.7):
        expected = slow.jackknife_ratio(slow.y - value * slow.d[:, 0])
        assert results.robust_test(value, **METHOD).statistic == pytest.approx(expected)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from([0, 0.2, 1]), st.sampled_from([0.01, 0.05, 0.6]))
def test_the_set_holds_the_values_that_the_test_accepts(seed, strength, alpha):
    results = gs.LinearIV.from_formula(FORMULA, cases(seed, strength=strength)).fit(
        estimator="liml"
    )
    found = results.robust_conf_set(alpha, **METHOD)
    ends = [end for end in np.ravel(found.intervals) if np.isfinite(end)]
    for value in [-1e4, 0.5, 1e4, *(end + step for end in ends for step in (-1e-5, 1e-5))]:
        assert (value in found) == (results.robust_test(value, **METHOD).pvalue > alpha)


def test_the_set_follows_the_units_and_a_multiple_of_the_target():
    data = cases(1)
    results = gs.LinearIV.from_formula(FORMULA, data).fit()
    found = results.robust_conf_set(**METHOD)
    doubled = results.robust_conf_set(target={"d": -2}, **METHOD)
    assert [doubled.lower, doubled.upper] == pytest.approx([-2 * found.upper, -2 * found.lower])
    data = data.assign(y=1e8 * (data["y"] + 1000 * data["d"]))
    moved = gs.LinearIV.from_formula(FORMULA, data).fit().robust_conf_set(**METHOD)
    assert moved.lower / 1e8 - 1000 == pytest.approx(found.lower)


def test_it_rests_on_the_baseline_after_a_choice_and_otherwise_on_everything():
    def found(model, instruments):
        results = model.from_formula(f"y ~ w + [d ~ {instruments}]", cases(2)).fit()
        return pytest.approx(np.ravel(results.robust_conf_set(**METHOD).intervals).tolist())

    baseline, both = (found(gs.LinearIV, z).expected for z in ("C(judge)", "C(judge) + z"))
    assert found(gs.FMSC, "C(judge) + suspect(z)") == baseline != both
    assert found(gs.LassoIV, "C(judge) + z") == both
    assert found(gs.LinearIV, "C(judge) + suspect(z)") == both


@pytest.mark.filterwarnings("ignore:The absorbed effects use up")
def test_many_controls_are_warned_of_and_then_refused():
    data = cases(0).assign(week=lambda d: d["day"] // 2)
    results = gs.LinearIV.from_formula(FORMULA, data, absorb="week").fit(estimator="ujive")
    with pytest.warns(gs.GmmSelectWarning, match=r"there are 21.*about [789]% of the time"):
        results.robust_conf_set(**METHOD)
    results = gs.LinearIV.from_formula(FORMULA, data, absorb="day").fit(estimator="ujive")
    for method in (results.robust_conf_set, results.robust_test):
        with pytest.raises(gs.NotAvailableError, match=r"there are 41.*over 10%.*'ujive'"):
            method(**METHOD)


@pytest.mark.parametrize(
    ("formula", "fit", "options", "message"),
    [
        (FORMULA, {"cov_type": "cluster", "cov_kwds": {"groups": "day"}}, {}, "independent rows"),
        ("y ~ [d + d2 ~ C(judge)]", {}, {"target": "d"}, "one endogenous regressor"),
        (FORMULA, {}, {"target": "w"}, "coefficient of d alone"),
        (FORMULA, {}, {"bootstrap": 99}, "bootstrap"),
        (FORMULA, {}, {"form": "wald"}, "form"),
    ],
)
def test_what_it_does_not_cover_is_refused(formula, fit, options, message):
    results = gs.LinearIV.from_formula(formula, cases(0)).fit(**fit)
    with pytest.raises(gs.GmmSelectError, match=message):
        results.robust_conf_set(**METHOD, **options)
