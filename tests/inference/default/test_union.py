"""The default interval of a choice with no baseline, or with two readings of one."""

from itertools import combinations

import numpy as np
import pytest
from support import invalid
from support.designs import linear_moments

import gmmselect as gs
from gmmselect.moments.linear.own_estimates import Instruments

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

TEN = invalid.formula(10)
WIDENED = "Stating left_out="


def fit(formula, data, **options):
    return gs.MomentSelection.from_formula(formula, data, **options).fit()


def pvalue(results, value, name="x"):
    return float(results.t_test((1.0 * (results.params.index == name)[None], [value])).pvalue)


def text(results):
    return " ".join(str(results.summary()).split())


@pytest.mark.parametrize("left_out", ["drop", "control", None])
def test_it_spans_the_intervals_of_every_large_candidate_that_j_accepts(left_out):
    data, names, ends = invalid.ten_instruments(2, (0.15,), 600), invalid.names(5), []
    for kept in (kept for size in (3, 4, 5) for kept in combinations(names, size)):
        others = "".join(f"{name} + " for name in names if name not in kept)
        for controls in {"drop": {""}, "control": {others}, None: {"", others}}[left_out]:
            model = gs.LinearIV.from_formula(f"y ~ {controls}[x ~ {' + '.join(kept)}]", data)
            if (own := model.fit(estimator="gmm")).jtest()[1] >= 0.01:
                found = own.robust_conf_set()
                ends += [found.lower, found.upper]
    results = fit(invalid.formula(5), data, left_out=left_out)
    assert len(ends) > 10
    assert set(results.inference) == {"union"}
    assert results.conf_int().loc["x"].tolist() == pytest.approx([min(ends), max(ends)])


@pytest.mark.parametrize("candidates", ["all", "search"])
@pytest.mark.parametrize("alpha", [0.01, 0.2])
def test_each_set_agrees_with_its_test(candidates, alpha):
    results = fit(invalid.formula(6), invalid.ten_instruments(3, nobs=1500), candidates=candidates)
    assert results.inference["x"] == {"all": "union", "search": "sampling"}[candidates]
    for name, ends in results.conf_int(alpha).iterrows():
        assert [pvalue(results, end, name) for end in ends] == pytest.approx([alpha] * 2, rel=1e-3)
        assert pvalue(results, ends.mean(), name) == pytest.approx(1)


def test_it_is_not_available_if_j_rejects_every_large_candidate():
    data = invalid.ten_instruments(0, effects=(1, -1, 0.3))
    model = gs.MomentSelection.from_formula(
        invalid.formula(3), data, candidates=[["z1", "z2"], ["z2", "z3"]]
    )
    results = model.fit()
    assert results.conf_int().isna().all(axis=None)
    assert results.pvalues.isna().all()
    assert "J rejects at 1% every candidate with at least 2 of the 3 blocks" in text(results)


@pytest.mark.parametrize(
    ("formula", "candidates"),
    [(TEN, "all"), (TEN, "search"), ("y ~ [x ~ z3 + z4 + z5 + suspect(z1 + z2)]", "all")],
)
def test_unless_left_out_is_stated_it_spans_both_readings_and_says_so(formula, candidates):
    data = invalid.ten_instruments(1)
    both, drop, control = (
        fit(formula, data, candidates=candidates, left_out=name)
        for name in (None, "drop", "control")
    )
    assert both.params.equals(drop.params)
    assert pvalue(drop, 1) < 0.001 < 0.05 < pvalue(both, 1)
    ends = np.array([own.conf_int().loc["x"] for own in (drop, control)])
    # A strong baseline's interval is two-step GMM's by itself, and 2SLS's in a union.
    assert both.conf_int().loc["x"].tolist() == pytest.approx([ends.min(), ends.max()], abs=1e-3)
    assert WIDENED in text(both)
    assert WIDENED not in text(drop)


def test_a_valid_baseline_has_two_readings_one_time_in_twenty():
    formula = "y ~ [x ~ z3 + z4 + z5 + suspect(z1 + z2)]"
    counts = [
        len(fit(formula, invalid.ten_instruments(seed, (0,), 800)).record.trusted_candidates)
        for seed in range(120)
    ]
    assert 2 <= counts.count(2) <= 12


def test_a_regressor_that_may_instrument_itself_has_one_reading():
    data, formula = invalid.ten_instruments(1), "y ~ [x ~ z3 + z4 + suspect(x) + suspect(z1)]"
    assert fit(formula, data).conf_int().equals(fit(formula, data, left_out="drop").conf_int())


def test_a_function_of_the_parameters_spans_both_readings_too():
    data = invalid.ten_instruments(1, nobs=1000)
    model = gs.MomentSelection.from_formula(invalid.formula(5), data)
    results = model.fit()
    found = results.robust_conf_set(target=lambda params: np.exp(params.iloc[-1]))
    assert np.log([found.lower, found.upper]) == pytest.approx(results.conf_int().loc["x"], 1e-4)


def test_it_serves_a_moment_function():
    data = invalid.ten_instruments(4, effects=(0.15,), nobs=600)
    names = invalid.names(4)
    moments = linear_moments(data.y, data[["x"]], data[names])
    model = gs.MomentSelection.from_moments(moments, {"x": 0.5})
    linear = fit(f"y ~ 0 + [x ~ {' + '.join(names)}]", data, left_out="drop")
    results = model.fit()
    assert results.inference["x"] == "union"
    np.testing.assert_allclose(results.conf_int(), linear.conf_int(), atol=0.01)


def test_each_instruments_own_moment_has_the_covariance_of_its_rows():
    data = invalid.ten_instruments(0, nobs=300)
    moments = fit(invalid.formula(3), data).record.moments
    found, data = Instruments(moments, "This").own_moments(), data - data.mean()
    z = data[invalid.names(3)].to_numpy()
    rows = np.hstack([z * data[[name]].to_numpy() for name in "yx"])
    np.testing.assert_allclose(np.append(found.g, found.p), rows.mean(axis=0))
    np.testing.assert_allclose(found.cov, np.cov(rows.T, ddof=0) / 300)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (gs.ModelAveraging, {"screen": "backward"}),
        (gs.MomentSelection, {"criterion": ("bic", "rmsc")}),
    ],
)
def test_a_screen_or_a_later_rule_leaves_the_union_as_it_is(kind, options):
    data, formula = invalid.ten_instruments(0, (0.1,), 1000), invalid.formula(6)
    results = kind.from_formula(formula, data).fit(**options)
    np.testing.assert_allclose(results.conf_int(), fit(formula, data).conf_int())
