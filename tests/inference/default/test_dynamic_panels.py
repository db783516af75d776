"""The jackknife score test as a dynamic panel's default."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support.grid.designs import dynamic_panel
from support.slow_panel import simulate, slow_score

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

ONE = "y ~ x + k + [lag(y) ~ gmm(y, 2, 4)]"
TWO = "y ~ k + [lag(y) + x ~ gmm(y, 2, 4) + gmm(x, 1, 2)]"
REGRESSORS = [("y", 1), ("x", 0), ("k", 0)]
LAGS = [("y", 2, 4, False)]


def fitted(formula, data, model=gs.LinearIV, fit=(), **options):
    return model.from_panel(formula, data, "id", "year", **options).fit(**dict(fit))


def pvalue(results, name, value):
    return float(results.t_test((1.0 * (results.params.index == name)[None], [value])).pvalue)


def beta_pvalue(statistic, count):
    return stats.beta.sf(statistic / count, 0.5, (count - 1) / 2)


@pytest.mark.parametrize("system", [False, True])
@pytest.mark.parametrize(
    ("orthogonal", "dummies", "clusters"), [(False, False, 0), (False, True, 9), (True, True, 0)]
)
def test_it_is_the_formula_written_slowly(system, orthogonal, dummies, clusters):
    data = simulate(60, 7, 1, holes=0.05).eval("group = id % 9")
    fit = {"cov_kwds": {"groups": "group"}, "estimator": "one-step"} if clusters else {}
    results = fitted(
        ONE.replace("]", " + levels(y)]") if system else ONE,
        data,
        fit=fit,
        transform="orthogonal" if orthogonal else "difference",
        time_effects=dummies,
    )
    expected = slow_score(
        *(data, REGRESSORS, [int(system)], [0.4], LAGS, [("y", 1, False)] * system),
        iv=[("x", "transformed"), ("k", "transformed")],
        groups=(lambda unit: unit % 9) if clusters else None,
        orthogonal=orthogonal,
        dummies=dummies,
    )
    assert set(results.inference) == {"score"}
    assert_allclose(pvalue(results, "lag(y)", 0.4), beta_pvalue(*expected), rtol=1e-6)


def test_another_endogenous_coefficient_is_profiled_out():
    data = simulate(40, 5, 2)

    def statistic(other):
        lags, own = [*LAGS, ("x", 1, 2, False)], [("k", "transformed")]
        return slow_score(data, REGRESSORS, [0, 1], [0.3, other], lags, iv=own)[0]

    least = optimize.minimize_scalar(statistic, bounds=(0, 2), options={"xatol": 1e-3}).fun
    assert_allclose(pvalue(fitted(TWO, data), "lag(y)", 0.3), beta_pvalue(least, 40), rtol=0.02)


def test_each_set_ends_where_its_test_rejects():
    results = fitted(TWO, simulate(150, 6, 0), time_effects=True)
    for name, ends in results.conf_int().iterrows():
        assert_allclose([pvalue(results, name, end) for end in ends], 0.05, rtol=1e-3)


def test_with_many_units_every_set_is_the_first_steps_conventional_one():
    data, options = simulate(4000, 5, 0), {"estimator": "one-step"}
    score, wald = (
        fitted(TWO, data, fit=options | {"inference": name}, time_effects=True)
        for name in ("score", "conventional")
    )
    assert (score.conf_int() - wald.conf_int()).div(wald.bse, axis=0).abs().max().max() < 0.3


def test_a_controls_units_and_common_trend_change_no_set():
    data = simulate(80, 6, 3)
    moved = data.assign(k=1e4 * data["k"] + (data["year"] - 2000) ** 2)
    before, after = (fitted(ONE, own, time_effects=True).conf_int() for own in (data, moved))
    assert_allclose(after.loc["lag(y)"], before.loc["lag(y)"], rtol=1e-6)
    assert_allclose(1e4 * after.loc["k"], before.loc["k"], rtol=1e-6)


def test_after_a_choice_it_rests_on_the_baseline():
    data = simulate(100, 7, 4)
    chosen = fitted(ONE.replace("]", " + suspect(levels(y))]"), data, gs.MomentSelection)
    baseline = fitted(ONE, data).conf_int()
    assert_allclose(chosen.conf_int().loc[baseline.index], baseline, rtol=1e-6)


def test_a_long_run_effect_is_tested_as_its_linear_restriction():
    results = fitted(ONE, simulate(150, 6, 5), time_effects=True)
    (ends,) = results.robust_conf_set(target=lambda b: b["x"] / (1 - b["lag(y)"])).intervals
    far = results.robust_test(-2000, target=lambda b: b["x"] / (1 - b["lag(y)"]))
    assert_allclose(far.pvalue, results.t_test("x - 2000 * lag(y) = -2000").pvalue, rtol=1e-3)
    for end in ends:
        restriction = results.t_test(f"x + {end:.12f} * lag(y) = {end:.12f}")
        assert_allclose(restriction.pvalue, 0.05, rtol=0.01)


@pytest.mark.slow
def test_it_covers_with_as_many_instruments_as_units():
    covered = []
    for seed in range(120):
        data = dynamic_panel(np.random.default_rng(seed), 36, 10, 0.8)
        model = gs.LinearIV.from_panel("y ~ [lag(y) ~ gmm(y, 2)]", data, "unit", "period")
        results = model.fit(estimator="one-step")
        error = abs(results.params["lag(y)"] - 0.8) / results.bse["lag(y)"]
        covered.append([pvalue(results, "lag(y)", 0.8) > 0.05, error < 1.96])
    default, conventional = np.mean(covered, axis=0)
    assert conventional < 0.7
    assert default >= 0.9
