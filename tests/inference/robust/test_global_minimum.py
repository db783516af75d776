"""The other parameters are profiled out at the global minimum, and their strength is their own."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize

import gmmselect as gs
from gmmselect.inference.robust import problem

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.WeakInstrumentWarning")
HAC = {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}, "inference": "conventional"}
LAGS = {"pi": (2, 3, 4), "gap": (1, 2, 3, 4), "i": (1, 2)}
NAMES = [f"{name}{k}" for name in LAGS for k in LAGS[name]]


def slow_least(variables, z, lags=0):
    """min g'Ω⁻¹g over all combinations of the columns of `variables`, from many random points."""
    scores = np.linalg.qr(variables)[0][:, :, None] * z[:, None]
    distance = np.abs(np.subtract.outer(*[np.arange(len(z))] * 2))
    smoothed = np.tensordot((1 - distance / (lags + 1)).clip(0), scores, 1)
    sums, cov = scores.sum(axis=0), np.einsum("nai,nbj->abij", scores, smoothed)

    def objective(w):
        g, omega = w @ sums, np.tensordot(w[:, :, None] * w[:, None], cov, 2)
        return (g * np.linalg.solve(omega, g[:, :, None])[:, :, 0]).sum(axis=1)

    points = np.random.default_rng(1).normal(size=(2000, len(sums)))
    return optimize.minimize(
        lambda w: objective(w[None])[0], points[objective(points).argmin()]
    ).fun


@pytest.fixture(scope="module")
def phillips():
    """A hybrid Phillips curve's data, and the same net of the controls."""
    macro = sm.datasets.macrodata.load_pandas().data
    data = pd.DataFrame({"pi": 400 * np.log(macro.cpi).diff(), "i": macro.tbilrate})
    data["gap"] = sm.tsa.filters.hpfilter(100 * np.log(macro.realgdp), 1600)[0]
    lagged = {f"{name}{k}": data[name].shift(k) for name in LAGS for k in LAGS[name]}
    data = data.assign(ahead=data.pi.shift(-1), past=data.pi.shift(), **lagged).dropna()
    controls = sm.add_constant(data[["past"]]).to_numpy()
    net = data - controls @ np.linalg.lstsq(controls, data, rcond=None)[0]
    return data.assign(t=range(len(data))), net


def curve(data, regressors="ahead + gap"):
    formula = f"pi ~ past + [{regressors} ~ {' + '.join(NAMES)}]"
    return gs.LinearIV.from_formula(formula, data, time="t").fit(estimator="gmm", **HAC)


@pytest.mark.parametrize("value", [-2.3, -2.4, -2.5, -5])
def test_every_form_of_the_phillips_curve_finds_the_global_minimum(phillips, value):
    data, net = phillips
    z, (y, x) = net[NAMES].to_numpy(), (net.pi.to_numpy(), net[["ahead", "gap"]].to_numpy())
    least = slow_least(np.column_stack([y - value * x[:, 0], x[:, 1]]), z, lags=4)
    linear, start = curve(data), {"ahead": 1.0, "gap": 0.0}
    function = gs.GMM.from_moments(lambda p: z * (y - x @ p)[:, None], start).fit(**HAC)

    def nearly_linear(p):
        return p["ahead"] + 1e-9 * p["gap"]

    expected = linear.robust_test(value, "clr", "ahead").pvalue
    for fit, target in ((linear, "ahead"), (linear, nearly_linear), (function, "ahead")):
        assert fit.robust_test(value, "ar", target).statistic == pytest.approx(least, rel=1e-5)
        assert fit.robust_test(value, "clr", target).pvalue == pytest.approx(expected, rel=1e-3)


def test_the_set_ends_where_the_global_minimum_is_the_critical_value(phillips):
    data, net = phillips
    ((low, high),) = curve(data).robust_conf_set(method="ar", target="gap").intervals
    for end in (low, high):
        variables = np.column_stack([net.pi - end * net.gap, net.ahead])
        assert slow_least(variables, net[NAMES].to_numpy(), 4) == pytest.approx(15.50731, abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_several_weak_regressors_are_profiled_globally(seed):
    rng, p = np.random.default_rng(seed), 2 + seed % 3
    z = rng.standard_t(5, size=(100, p + 5))
    spread = np.exp(0.6 * z.clip(-3, 3))
    u = rng.normal(size=100) * spread[:, 0]
    x = z @ rng.normal(0, 0.1, (p + 5, p)) + rng.normal(size=(100, p)) * spread[:, 1 : p + 1]
    x += 0.6 * u[:, None]
    y = x.sum(axis=1) + u
    xs, zs = [f"x{j}" for j in range(p)], [f"z{j}" for j in range(p + 5)]
    data = pd.DataFrame(np.column_stack([y, x, z]), columns=["y", *xs, *zs])
    fit = gs.LinearIV.from_formula(f"y ~ 0 + [{'+'.join(xs)} ~ {'+'.join(zs)}]", data).fit()
    for value in (-3, 1):
        least = slow_least(np.column_stack([y - value * x[:, 0], x[:, 1:]]), z)
        assert fit.robust_test(value, "ar", "x0").statistic == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize(("target", "other"), [("ahead", "gap"), ("gap", "ahead")])
def test_the_others_strength_is_their_first_stages_with_the_target_fixed(
    phillips, monkeypatch, target, other
):
    expected = curve(phillips[0], other).first_stage().loc[other, "effective_f"]
    assert (expected > 70) == (other == "gap")
    monkeypatch.setattr(problem, "WEAK_F", np.inf)
    fit = curve(phillips[0])
    for form in ("score", "wald"):
        for own in (target, lambda p: np.exp(p[target])):
            with pytest.warns(gs.WeakInstrumentWarning, match=rf"effective F {expected:.2f}\)"):
                fit.robust_test(1, "clr", target=own, form=form)


def test_strong_other_parameters_get_no_warning(phillips, recwarn):
    fit = curve(phillips[0])
    recwarn.clear()
    fit.robust_test(1, target="ahead")
    assert not recwarn.list
