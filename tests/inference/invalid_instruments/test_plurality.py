"""The searching and sampling intervals."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.stats import norm
from support import invalid
from support.automobiles import FORMULAS

import gmmselect as gs
from gmmselect.inference.invalid_instruments import MajorityRule
from gmmselect.moments.linear.own_estimates import JointCoefficients

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.WeakInstrumentWarning")
TEN = invalid.formula(10)


def ends(results, method, **options):
    return results.post_selection_conf_int(method=method, **options).to_numpy()[0]


def test_they_match_robustiv_on_the_automobiles(automobiles):
    results = gs.LinearIV.from_formula(FORMULAS["original"], automobiles).fit()
    assert ends(results, "searching") == pytest.approx([-0.154773, 0.073820], abs=1e-6)
    # The medians of RobustIV's ends, over seeds.
    assert ends(results, "sampling") == pytest.approx([-0.155, 0.068], abs=0.008)


def test_sampling_ignores_the_instruments_order_and_signs_and_hardly_moves_with_the_seed():
    data = invalid.ten_instruments(0)
    results = gs.LinearIV.from_formula(TEN, data).fit()
    drawn = [ends(results, "sampling", seed=seed) for seed in range(6)]
    assert 0 < np.ptp(np.diff(drawn)) < 0.02
    backwards = f"y ~ [x ~ {' + '.join(invalid.names(10)[::-1])}]"
    other = gs.LinearIV.from_formula(backwards, data.eval("z5 = -z5")).fit()
    assert ends(other, "sampling") == pytest.approx(drawn[0], rel=1e-9)


def slow_searching(data, **errors):
    """On a grid, from statsmodels' regressions of y − b·x."""
    z, t = sm.add_constant(data[invalid.names(10)]), np.sqrt(np.log(len(data)))

    def regression(outcome):
        fit = sm.WLS(outcome, z, data["weight"]).fit(**errors)
        return fit.params.to_numpy()[1:], fit.cov_params().to_numpy()[1:, 1:]

    (g, a), (p, b) = regression(data["y"]), regression(data["x"])
    twice_c = a + b - regression(data["y"] - data["x"])[1]
    own, strong = g / p, np.flatnonzero(np.abs(p) > t * np.sqrt(b.diagonal()))

    def omega(value):
        return a - value * twice_c + value**2 * b

    def votes(j, h):
        cov, ratio = omega(own[j]), p[h] / p[j]
        variance = cov[h, h] + ratio**2 * cov[j, j] - 2 * ratio * cov[h, j]
        return j == h or abs(g[h] - own[j] * p[h]) <= t * np.sqrt(variance)

    near = {j: {h for h in strong if votes(j, h) and votes(h, j)} for j in strong}
    most = max(map(len, near.values()))
    v = list({i for j in strong if len(near[j]) == most for h in near[j] for i in near[h]})
    reach = t * np.sqrt([omega(own[j])[j, j] for j in v]) / np.abs(p[v])
    grid = np.arange(-1, 4, 2e-4)[:, None]
    spread = np.sqrt(a.diagonal() - grid * twice_c.diagonal() + grid**2 * b.diagonal())
    passes = (np.abs(g - grid * p) < norm.isf(0.05 / 20) * spread)[:, v]
    kept = grid[(passes.mean(axis=1) > 0.5) & (np.abs(grid - own[v]) <= reach).any(axis=1)]
    return kept.min(), kept.max()


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "cluster", "HAC"])
@pytest.mark.parametrize("left_out", ["drop", "control"])
def test_searching_is_the_formula_on_a_grid(cov_type, left_out):
    data = invalid.ten_instruments(2, (0.5, 0.5, 0.1), nobs=4000, clusters=800)
    data["weight"] = 1 + np.arange(4000) % 3
    cov_kwds = {"cluster": {"groups": data["group"]}, "HAC": {"maxlags": 2}}.get(cov_type)
    model = gs.MomentSelection.from_formula(
        TEN, data, weights="weight", left_out=left_out, candidates=[invalid.names(10)[3:]]
    )
    with gs.errors.quiet():
        results = model.fit(
            cov_type=cov_type,
            cov_kwds=(cov_kwds | {"time": data.index}) if cov_type == "HAC" else cov_kwds,
        )
    expected = slow_searching(data, cov_type=cov_type, cov_kwds=cov_kwds)
    assert ends(results, "searching") == pytest.approx(expected, abs=2e-4)


def test_instruments_that_pass_outside_their_roots_are_counted():
    # The first stages are below the critical value, so each fails only in a bounded range.
    forms = JointCoefficients(
        list("abc"), np.array([9, 8, -30.0]), np.array([2.5, 2, 2.2]), np.eye(6)
    )
    grid = np.arange(-60, 60, 1e-3)[:, None]
    passes = np.abs(forms.g - grid * forms.p) < 3 * np.sqrt(1 + grid**2)
    near = np.abs(grid - forms.estimates) <= np.sqrt(np.log(50)) * forms.errors
    kept = grid[(passes.sum(axis=1) >= 2) & near.any(axis=1)]
    assert MajorityRule(forms, 50, 3.0).searching() == pytest.approx(
        [kept.min(), kept.max()], abs=1e-3
    )


@pytest.mark.parametrize("method", ["searching", "sampling"])
def test_they_follow_the_units(method):
    data = invalid.ten_instruments(0)
    scaled = data.assign(y=data["y"] * 1e5, x=data["x"] / 100, z4=data["z4"] * 1e-6)
    first, second = (gs.LinearIV.from_formula(TEN, rows).fit() for rows in (data, scaled))
    np.testing.assert_allclose(ends(second, method), 1e7 * ends(first, method), rtol=1e-6)
    assert method in str(gs.compare({"2SLS": first}, intervals=method)).lower()


@pytest.mark.slow
def test_they_cover_with_slightly_invalid_instruments_where_2sls_does_not():
    covered = []
    for seed in range(15):
        data = invalid.ten_instruments(seed, (0.2, 0.2, 0.05, 0.05))
        results = gs.LinearIV.from_formula(TEN, data).fit()
        found = [ends(results, method) for method in ("searching", "sampling", "naive")]
        covered.append([lower < 1 < upper for lower, upper in found])
    assert np.sum(covered, axis=0)[:2].min() == 15 > 0 == np.sum(covered, axis=0)[2]


@pytest.mark.parametrize("method", ["searching", "sampling"])
def test_no_majority_gives_an_empty_interval_and_says_so(method):
    data = invalid.hundreds(4, 0, 20_000).eval("y = y + z1 - z2 + 3 * z3")
    results = gs.LinearIV.from_formula(invalid.formula(4), data).fit()
    with pytest.warns(gs.UnreliableChoiceWarning, match="is empty"):
        assert np.isnan(ends(results, method)).all()


def test_without_a_baseline_the_interval_table_has_them_and_errors_point_to_them():
    data = invalid.ten_instruments(0)
    results = gs.MomentSelection.from_formula(TEN, data, left_out="control").fit()
    table = results.interval_table().to_frame()["x"]
    assert table.index.tolist() == ["Naive", "Searching", "Sampling", "Union"]
    assert table.loc["Sampling"].tolist()[:2] == ends(results, "sampling").tolist()
    for call, method in [
        (results.post_selection_conf_int, "two-step"),
        (results.robust_conf_set, "clr"),
    ]:
        with pytest.raises(gs.IdentificationError, match="method='sampling'"):
            call(method=method)


def test_one_strong_instrument_and_few_clusters_are_warned_of():
    data = invalid.ten_instruments(0, ()).assign(
        noise=np.arange(5000) % 2, state=lambda d: d.index % 12
    )
    with pytest.warns(gs.UnreliableChoiceWarning, match="rests on z1 alone"):
        ends(gs.LinearIV.from_formula("y ~ [x ~ z1 + noise]", data).fit(), "searching")
    with gs.errors.quiet():
        model = gs.LinearIV.from_formula(TEN, data)
        results = model.fit(cov_type="cluster", cov_kwds={"groups": "state"})
    with pytest.warns(gs.FewClustersWarning, match="12 clusters"):
        assert np.isfinite(ends(results, "sampling")).all()


@pytest.mark.parametrize(
    ("formula", "target", "message"),
    [
        (TEN, "Intercept", "coefficient of x alone"),
        ("y ~ [x ~ z1 + suspect(x)]", None, "determine x exactly"),
        ("y ~ [x + z9 ~ z1 + z2 + z3]", None, "2 endogenous regressors"),
        ("y ~ [x ~ I(group % 2) + I(group % 3)]", None, "strong on their own"),
    ],
)
def test_what_they_are_not_defined_for_is_refused(formula, target, message):
    results = gs.LinearIV.from_formula(formula, invalid.ten_instruments(0, nobs=500)).fit()
    with pytest.raises(gs.GmmSelectError, match=message):
        ends(results, "searching", target=target)
