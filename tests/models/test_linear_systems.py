"""Systems of formulas, against linearmodels, single equations, and GMM written slowly."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels.datasets import mroz
from linearmodels.system import IV3SLS, SUR, IVSystemGMM
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import minimize

import gmmselect as gs
from gmmselect.errors import IdentificationError, SingularCovarianceError

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.errors.GmmSelectWarning")

N = 240
PLAIN = {"a": "y1 ~ 1 + w + [x1 ~ z1 + z2 + s1 + s2]", "b": "y2 ~ 1 + [x2 ~ z2 + z3 + s2 + s3]"}
SUSPECT = {
    "a": "y1 ~ w + [x1 ~ z1 + z2 + suspect(s1 + s2, each=True)]",
    "b": "y2 ~ [x2 ~ z2 + z3 + suspect(s2 + s3, each=True)]",
}
NAMES = ["a.Intercept", "a.w", "a.x1", "b.Intercept", "b.x2"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    names = ["w", "z1", "z2", "z3", "s1", "s2", "s3"]
    d = pd.DataFrame(1 + rng.normal(size=(N, 7)), columns=names)
    u, v, e, f = rng.multivariate_normal(np.zeros(4), 0.5 + np.eye(4) / 2, N).T
    d["x1"], d["x2"] = d.z1 + d.z2 + d.s1 / 2 + e, d.z2 + d.z3 + d.s2 / 2 + f
    d["y1"] = 1 + d.w + d.x1 / 2 + u * (1 + d.z1.abs()) / 2
    d["y2"] = 2 - d.x2 + v + d.s3 / 8
    rows = np.arange(N)
    return d.assign(one=1.0, t=rows, g=rows // 4, h=rows % 47, mass=rng.uniform(0.5, 2, N))


@pytest.fixture(scope="module")
def ragged(data):
    return data.assign(y1=data.y1.where(data.index >= 20), y2=data.y2.where(data.index < N - 33))


def fit(equations, data, weights=None, **options):
    model = gs.GMM.from_equations(equations, data, weights=weights)
    return model.fit(**{"estimator": "gmm", "cov_type": "HC0"} | options)


class Slow:
    """`PLAIN`, with zeros in the rows that an equation lacks."""

    def __init__(self, data, homoskedastic):
        self.homoskedastic, self.has = homoskedastic, data[["y1", "y2"]].notna().to_numpy() * 1.0
        d, first, second = data.fillna(0), self.has[:, :1], self.has[:, 1:]
        self.y = d[["y1", "y2"]].to_numpy()
        self.x = d[["one", "w", "x1"]].to_numpy() * first, d[["one", "x2"]].to_numpy() * second
        self.z = (
            d[["one", "w", "z1", "z2", "s1", "s2"]].to_numpy() * first,
            d[["one", "z2", "z3", "s2", "s3"]].to_numpy() * second,
        )
        self.slopes = block_diag(*(z.T @ x / N for z, x in zip(self.z, self.x, strict=True)))
        self.first = self.under(block_diag(*(z.T @ z for z in self.z)))

    def residuals(self, params):
        return self.y - np.column_stack([self.x[0] @ params[:3], self.x[1] @ params[3:]])

    def rows(self, params):
        return np.hstack(
            [z * u[:, None] for z, u in zip(self.z, self.residuals(params).T, strict=True)]
        )

    def omega(self, params):
        if not self.homoskedastic:
            return np.cov(self.rows(params).T, ddof=0)
        u, z, own = self.residuals(params), np.hstack(self.z), np.repeat([0, 1], [6, 5])
        return (u.T @ u / (self.has.T @ self.has))[np.ix_(own, own)] * (z.T @ z) / N

    def loading(self, omega):
        weighted = np.linalg.solve(omega, self.slopes).T
        return np.linalg.solve(weighted @ self.slopes, weighted)

    def under(self, omega):
        return self.loading(omega) @ self.rows(np.zeros(5)).mean(axis=0)

    def j(self, params, weighted_at):
        mean = self.rows(params).mean(axis=0)
        return N * mean @ np.linalg.solve(self.omega(weighted_at), mean)


def test_three_stages_equal_linearmodels_on_mroz():
    women = mroz.load().dropna(subset=["lwage"])
    equations = {
        "hours": "hours ~ 1 + educ + age + kidslt6 + nwifeinc + [lwage ~ exper + expersq]",
        "wage": "lwage ~ 1 + educ + exper + expersq + [hours ~ age + kidslt6 + nwifeinc]",
    }
    ours = fit(equations, women, cov_type="nonrobust")
    peer = IV3SLS.from_formula(equations, women).fit(cov_type="unadjusted")
    names = [name.replace("_", ".") for name in peer.params.index]
    assert_allclose(ours.params[names], peer.params, rtol=1e-9)
    assert_allclose(ours.params["hours.lwage"], 1781.8195, atol=1e-4)
    # Ours divide by n − k, and the equations' k are 6 and 5.
    ratios = ours.bse[names].to_numpy() / peer.std_errors.to_numpy()
    assert_allclose(ratios, np.sqrt(428 / (428 - np.repeat([6, 5], [6, 5]))), rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "peer_model", "peer_fit"),
    [
        ({"center": False}, {}, {}),
        ({"center": True}, {"center": True}, {}),
        ({"estimator": "iterated", "center": False}, {}, {"iter_limit": 200, "tol": 1e-22}),
        (
            {"center": False, "cov_type": "HAC", "cov_kwds": {"maxlags": 3, "time": "t"}},
            {"weight_type": "kernel", "bandwidth": 3},
            {"cov_type": "kernel", "bandwidth": 3},
        ),
    ],
)
@pytest.mark.parametrize("weighted", [False, True])
def test_system_gmm_equals_linearmodels(data, options, peer_model, peer_fit, weighted):
    ours = fit(PLAIN, data, "mass" if weighted else None, **options)
    weights = dict.fromkeys(PLAIN, data.mass) if weighted else None
    peer = IVSystemGMM.from_formula(PLAIN, data, weights=weights, **peer_model).fit(**peer_fit)
    assert_allclose(ours.params[NAMES], peer.params, rtol=1e-7)
    assert_allclose(ours.cov_params().loc[NAMES, NAMES], peer.cov, rtol=1e-6)
    assert_allclose(ours.jval, peer.j_stat.stat, rtol=1e-6)


@pytest.mark.parametrize("kind", ["nonrobust", "HC0", "HC1", "one way", "two ways"])
def test_one_step_is_two_stage_least_squares_by_equation(ragged, kind):
    groups = {"one way": "g", "two ways": ["g", "h"]}.get(kind)
    options = (
        {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if groups else {"cov_type": kind}
    )
    ours = fit(PLAIN, ragged, "mass", estimator="one-step", **options)
    for name, formula in PLAIN.items():
        alone = gs.LinearIV.from_formula(formula, ragged, weights="mass").fit(**options)
        own = [f"{name}.{term}" for term in alone.params.index]
        assert_allclose(ours.params[own], alone.params, rtol=1e-9)
        # Two ways' parts are weighted by the whole system's numbers of clusters.
        assert_allclose(ours.bse[own], alone.bse, rtol=0.01 if kind == "two ways" else 1e-9)


@pytest.mark.parametrize("kind", ["nonrobust", "HC0"])
def test_equations_with_their_own_rows_equal_the_slow_formulas(ragged, kind):
    slow = Slow(ragged, kind == "nonrobust")
    second = slow.under(slow.omega(slow.first))
    ours = fit(PLAIN, ragged, cov_type=kind)
    assert_allclose(ours.params[NAMES], second, rtol=1e-9)
    assert_allclose(ours.jval, slow.j(second, slow.first), rtol=1e-9)

    iterated = fit(PLAIN, ragged, cov_type=kind, estimator="iterated").params[NAMES].to_numpy()
    assert_allclose(iterated, slow.under(slow.omega(iterated)), rtol=1e-8)

    best = minimize(lambda params: slow.j(params, params), second, tol=1e-10)
    updated = fit(PLAIN, ragged, cov_type=kind, estimator="cue")
    assert_allclose(updated.params[NAMES], best.x, atol=1e-5)
    assert_allclose(updated.jval, best.fun, rtol=1e-8)


def test_windmeijers_correction_equals_its_numerical_derivative(ragged):
    slow = Slow(ragged, False)
    omega, first = slow.omega(slow.first), slow.loading(block_diag(*(z.T @ z for z in slow.z)))
    moved = [
        slow.under(slow.omega(slow.first + step)) - slow.under(slow.omega(slow.first - step))
        for step in 1e-5 * np.eye(5)
    ]
    loading = slow.loading(omega) + np.transpose(moved) / 2e-5 @ first
    ours = fit(PLAIN, ragged, cov_kwds={"windmeijer": True})
    assert_allclose(ours.bse[NAMES] ** 2, np.diag(loading @ omega @ loading.T) / N, rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "nonrobust"},
        {"cov_type": "HC0"},
        {"cov_type": "cluster", "cov_kwds": {"groups": "g"}},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 2, "time": "t"}},
    ],
)
def test_each_candidate_equals_its_own_fit(ragged, options):
    """s2 is one block in both equations, and `both` overlaps the first two."""
    d = ragged.assign(both=ragged.s1 - 2 * ragged.s2)
    equations = SUSPECT | {"a": SUSPECT["a"].replace("s1 + s2", "s1 + s2 + both")}
    model = gs.MomentSelection.from_equations(equations, d)
    table = model.fit(estimator="gmm", **options).candidates
    assert len(table) == 16
    for label, first, second in [
        ("Baseline", "", ""),
        ("s2", "+ s2", "+ s2"),
        ("s1 + both + s3", "+ s1 + s2", "+ s3"),
        ("s1 + s2 + both", "+ s1 + s2", "+ s2"),
    ]:
        own = {"a": f"y1 ~ w + [x1 ~ z1 + z2 {first}]", "b": f"y2 ~ [x2 ~ z2 + z3 {second}]"}
        alone = fit(own, d, **options)
        found = table.loc[label, ["estimate[a.x1]", "j"]].astype(float)
        assert_allclose(found, [alone.params["a.x1"], alone.jval], rtol=1e-8)


def test_fmsc_equals_the_slow_formula(ragged):
    """DiTraglia (2016, section 3), with each suspect net of its equation's baseline."""
    slow = Slow(ragged, False)
    for z in slow.z:
        z[:, -2:] -= z[:, :-2] @ np.linalg.lstsq(z[:, :-2], z[:, -2:], rcond=None)[0]
    slopes = block_diag(*(z.T @ x / N for z, x in zip(slow.z, slow.x, strict=True)))
    gram, means = block_diag(*(z.T @ z for z in slow.z)), slow.rows(np.zeros(5)).mean(axis=0)
    block = np.array(["", "", "", "", "s1", "s2", "", "", "", "s2", "s3"])

    def loading(blocks):
        has, found = np.isin(block, ["", *blocks]), np.zeros((5, 11))
        omega = gram
        for _ in range(2):
            weighted = np.linalg.solve(omega[np.ix_(has, has)], slopes[has]).T
            found[:, has] = np.linalg.solve(weighted @ slopes[has], weighted)
            omega = slow.omega(found @ means)
        return found

    suspect, omega = block != "", slow.omega(loading(["s1", "s2", "s3"]) @ means)
    psi = (np.eye(11) - slopes @ loading([]))[suspect]
    tau = np.sqrt(N) * psi @ means
    bias = np.outer(tau, tau) - psi @ omega @ psi.T
    table = (
        gs.FMSC.from_equations(SUSPECT, ragged)
        .fit(target="b.x2", estimator="gmm", cov_type="HC0")
        .candidates
    )
    for blocks in [["s1"], ["s2", "s3"], ["s1", "s2", "s3"]]:
        k = loading(blocks)[4]
        expected = k @ slow.omega(loading(blocks) @ means) @ k + k[suspect] @ bias @ k[suspect]
        assert_allclose(table.loc[" + ".join(blocks), "fmsc"], expected, rtol=1e-8)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    st.integers(-9, 9),
    st.integers(-9, 9),
    st.floats(-1e4, 1e4),
    st.sampled_from(["nonrobust", "HC0"]),
)
def test_units_means_and_the_order_of_equations_do_not_matter(ragged, first, second, shift, kind):
    d, scale = ragged, 10.0**first
    moved = d.assign(y1=d.y1 * scale, s1=(d.s1 + shift) * 10.0**second, w=d.w + shift)
    before = gs.FMSC.from_equations(SUSPECT, d).fit(target="a.x1", cov_type=kind)
    reordered = dict(reversed(SUSPECT.items()))
    after = gs.FMSC.from_equations(reordered, moved).fit(target="a.x1", cov_type=kind)
    assert_allclose(
        np.sort(after.candidates["fmsc"]) / scale**2, np.sort(before.candidates["fmsc"]), rtol=1e-7
    )
    assert_allclose(
        after.bse[["a.x1", "b.x2"]] / [scale, 1], before.bse[["a.x1", "b.x2"]], rtol=1e-7
    )


def test_a_first_stage_of_zero_is_refused_by_name(data):
    both = data[["one", "x2"]].to_numpy()
    d = data.assign(idle=data.z3 - both @ np.linalg.lstsq(both, data.z3, rcond=None)[0])
    with pytest.raises(IdentificationError, match="x2"):
        fit(PLAIN | {"b": "y2 ~ [x2 ~ idle]"}, d)


@pytest.mark.parametrize("scale", ["moment", "correlation", "direct"])
def test_a_just_identified_neighbour_leaves_a_bias_aware_interval_as_it_is(data, scale):
    both = gs.FMSC.from_equations(SUSPECT | {"b": "y2 ~ [x2 ~ z3]"}, data, weights="mass")
    alone = gs.FMSC.from_formula(SUSPECT["a"], data, weights="mass")
    ours = both.fit(target="a.x1", estimator="gmm").bias_aware(0.05, scale=scale)
    expected = alone.fit(target="x1", estimator="gmm").bias_aware(0.05, scale=scale)
    assert_allclose(ours.conf_int(), expected.conf_int(), rtol=1e-6)


def test_slopes_by_row_are_the_derivatives_of_the_rows(ragged):
    moments = fit(SUSPECT, ragged, "mass").record.moments
    rng = np.random.default_rng(0)
    params, direction, weights = rng.normal(size=5), rng.normal(size=5), rng.normal(size=(2, 11))
    moved = moments.rows_at(params + direction) - moments.rows_at(params)
    assert_allclose(
        np.tensordot(direction, moments.contributions_at(params)[1:], 1), moved, atol=1e-10
    )
    assert_allclose(
        moments.slopes_at(params)(direction[None], weights), moved @ weights.T, atol=1e-10
    )
    assert_allclose(moments.jacobian_at(params) @ direction, moved.mean(axis=0), atol=1e-10)


def test_iterations_settle_when_the_terms_dwarf_the_residual(data):
    d = data.assign(year=2000 + data.t / 10)
    equations = PLAIN | {"a": "y1 ~ w + year + I(year**2) + [x1 ~ z1 + z2 + s1]"}
    large = fit(equations, d.assign(y1=d.y1 + 1e3 * d.year**2), estimator="iterated")
    assert_allclose(
        large.params["a.x1"], fit(equations, d, estimator="iterated").params["a.x1"], rtol=1e-4
    )


def test_residuals_that_add_up_are_named(data):
    shares = {name: f"{name} ~ [x1 ~ z1 + z2]" for name in ["y1", "y2", "rest", "w"]}
    d = data.assign(rest=1 - data.y1 - data.y2)
    with pytest.raises(SingularCovarianceError, match=r"residuals of y1, y2(,| and) rest add up"):
        fit(shares, d)
    slopes = fit(shares, d, estimator="one-step").params[["y1.x1", "y2.x1", "rest.x1"]]
    assert_allclose(slopes.sum(), 0, atol=1e-12)


def test_a_part_of_the_rows_is_fitted_alone_or_refused(ragged):
    d = ragged.assign(rare=1.0 * ragged.t.isin([50, 51, 52]))
    equations = PLAIN | {"b": "y2 ~ rare + [x2 ~ z2 + z3]"}
    moments, rows = fit(equations, d).record.moments, np.arange(N)[::-1].repeat(2)[: 2 * N - 9]
    part = moments.take(rows)
    assert_allclose(
        part.full.params[0], fit(equations, d.iloc[rows].reset_index()).params, rtol=1e-9
    )
    without = fit(PLAIN | {"b": "y2 ~ [x2 ~ z2 + z3]"}, d.iloc[60:]).params
    part = moments.take(np.arange(60, N))
    assert part.param_names == tuple(without.index)
    assert_allclose(part.full.params[0], without, rtol=1e-9)
    with pytest.raises(IdentificationError, match="equation 'b' has columns that add nothing"):
        moments.take(np.arange(N - 30, N))


def test_the_bootstrap_survives_the_loss_of_a_level(data):
    d = data.assign(level=np.where(data.t < 2, "a", np.where(data.t % 2, "b", "c")))
    model = gs.FMSC.from_equations(SUSPECT | {"b": SUSPECT["b"] + " + C(level)"}, d)
    draws = model.fit(target="a.x1").bootstrap(reps=20, seed=0)
    lost = draws.params["b.Intercept"].isna()
    assert (draws.failed, lost.any(), draws.params["b.x2"].notna().all()) == (0, True, True)
    # Without the reference level, the constant is another parameter.
    assert model.fit(target="b.Intercept").bootstrap(reps=20, seed=0).failed == lost.sum()


CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}


@pytest.mark.parametrize("estimator", ["gmm", "iterated"])
@pytest.mark.parametrize("scale", [1, 1e8])
def test_dummies_for_the_clusters_are_the_within_transform(data, estimator, scale):
    d = data.assign(y2=scale * data.y2)
    within = (d - d.groupby("g").transform("mean")).assign(g=d.g)
    options = CLUSTERED | {"estimator": estimator}
    found = fit({name: f"{own} + C(g)" for name, own in PLAIN.items()}, d, **options)
    slow = fit({name: own.replace("~ 1", "~ 0") for name, own in PLAIN.items()}, within, **options)
    assert_allclose(found.params[slow.params.index], slow.params, rtol=1e-7)
    assert_allclose(found.jtest().statistic, slow.jtest().statistic, rtol=1e-7)
    # The small-sample factor counts the 60 dummies.
    assert_allclose(found.bse[slow.params.index], slow.bse * np.sqrt(238 / 178), rtol=2e-3)


def test_a_choice_beside_dummies_for_the_clusters_is_the_within_one(data):
    within = (data - data.groupby("g").transform("mean")).assign(g=data.g)
    found, slow = (
        gs.FMSC.from_equations({k: f"{own} {term}" for k, own in SUSPECT.items()}, d).fit(
            target="a.x1", **CLUSTERED
        )
        for term, d in [("+ C(g)", data), ("- 1", within)]
    )
    assert_allclose(found.candidates["fmsc"], slow.candidates["fmsc"], rtol=1e-6)
    assert_allclose(found.block_tests(), slow.block_tests(), rtol=1e-6)


def test_a_dummy_for_one_row_removes_that_row(data):
    equations = {name: f"{own} + rare" for name, own in PLAIN.items()}
    found = fit(equations, data.assign(rare=1.0 * (data.t == 0)), center=False)
    slow = fit(PLAIN, data[1:], center=False)
    assert_allclose(found.params[NAMES], slow.params, rtol=1e-9)
    assert_allclose(found.jtest().statistic, slow.jtest().statistic, rtol=1e-9)


def test_a_file_without_rows_keeps_clr_beside_a_dummy_for_one_row(data, tmp_path):
    d = data.assign(rare=1.0 * (data.t == 0), x1=data.x1 - 0.7 * (data.z1 + data.z2))
    results = gs.LinearIV.from_formula("y1 ~ rare + [x1 ~ z1 + z2]", d).fit()
    results.save(tmp_path / "fit", remove_data=True)
    assert results.inference["x1"] == "clr"
    assert_allclose(gs.load(tmp_path / "fit").conf_int().loc["x1"], results.conf_int().loc["x1"])


def weak(seed, clusters=20):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame(rng.normal(size=(200, 7)), columns=["w", "a1", "a2", "a3", "b1", "b2", "b3"])
    d["g"] = np.arange(200) % clusters
    shared = 0.9 * rng.normal(size=(200, 1)) + rng.normal(size=(clusters, 1))[d.g]
    e = shared + 0.45 * rng.normal(size=(200, 4))
    d[["a1", "b1"]] += rng.normal(size=(clusters, 2))[d.g]
    d["x1"], d["x2"] = 0.08 * (d.a1 + d.a2 + d.a3) + e[:, 0], 0.08 * (d.b1 + d.b2 + d.b3) + e[:, 1]
    return d.assign(y1=d.x1 + d.w + e[:, 2] * (0.5 + d.a1.abs()), y2=d.w - d.x2 + e[:, 3])


WEAK = {"a": "y1 ~ w + [x1 ~ a1 + a2 + a3]", "b": "y2 ~ w + [x2 ~ b1 + b2 + b3]"}


def test_an_iteration_that_goes_back_and_forth_reaches_its_fixed_point():
    cycles = 0
    for seed in range(25):
        results = gs.GMM.from_equations(WEAK, weak(seed)).fit(**CLUSTERED)
        moments, params = results.record.moments, results.params.to_numpy()[None]
        assert moments.estimator == "iterated"
        assert_allclose(moments.full.under(moments.sums.omega(params)).params, params, atol=1e-7)
        plain = moments.full.second.params
        for _ in range(100):
            plain = moments.full.under(moments.sums.omega(plain)).params
        cycles += not np.allclose(plain, params, atol=1e-2)
    assert cycles


@pytest.mark.parametrize("equations", [WEAK, {"a": WEAK["a"]}])
def test_the_default_is_2sls_with_few_clusters(equations):
    model = gs.GMM.from_equations(equations, weak(0, clusters=5))
    with pytest.warns(gs.errors.GmmSelectWarning, match="This is 2SLS, since 5 clusters"):
        found = model.fit(**CLUSTERED)
    assert_allclose(found.params, model.fit(estimator="2sls", **CLUSTERED).params)
    assert "too few" in str(found.summary())


def test_the_default_takes_two_steps_if_the_iteration_does_not_settle(data, monkeypatch):
    monkeypatch.setattr("gmmselect.moments.equations.linear.MAX_STEPS", 1)
    model = gs.GMM.from_equations(PLAIN, data)
    with pytest.warns(gs.errors.GmmSelectWarning, match="This is two-step GMM"):
        assert_allclose(model.fit().bse, fit(PLAIN, data).bse)
    with pytest.raises(gs.errors.ConvergenceError):
        model.fit(estimator="iterated")


@pytest.mark.parametrize("clusters", [8, 15])
def test_constraints_with_few_clusters_get_each_formulas_own_test(data, clusters):
    d = data.assign(g=data.t % clusters)
    tied = gs.GMM.from_equations(PLAIN, d, constraints="b.x2 = -2 * a.x1").fit(**CLUSTERED)
    alone = gs.LinearIV.from_formula(PLAIN["a"], d).fit(**CLUSTERED)
    assert_allclose(tied.conf_int().loc["a.x1"], alone.conf_int().loc["x1"], rtol=1e-6)
    assert "without the constraints" in " ".join(str(tied.summary()).split())


def test_conventional_tests_under_constraints_need_no_rows(data, tmp_path):
    model = gs.GMM.from_equations(PLAIN, data.assign(g=data.t % 8), constraints="a.w = 1")
    results = model.fit(inference="conventional", **CLUSTERED)
    results.save(tmp_path / "fit", remove_data=True)
    assert_allclose(gs.load(tmp_path / "fit").pvalues, results.pvalues)
    assert results.inference["a.x1"] == "conventional"


def test_the_remedy_for_sur_gives_sur(data):
    full = {"a": "y1 ~ w + z1 + z2", "b": "y2 ~ w + z1 + z2"}
    model = gs.GMM.from_equations(full, data, constraints="a.z2 = 0, b.z1 = 0")
    with pytest.raises(gs.GmmSelectError, match="For SUR, give every formula all"):
        model.fit(estimator="SUR")
    peer = SUR.from_formula({"a": "y1 ~ 1 + w + z1", "b": "y2 ~ 1 + w + z2"}, data)
    found = model.fit(estimator="gmm", cov_type="nonrobust")
    peer, kept = peer.fit(method="gls", cov_type="unadjusted"), found.bse > 0
    assert_allclose(found.params[kept], peer.params, rtol=1e-9)
    assert_allclose(found.bse[kept], peer.std_errors * np.sqrt(N / (N - 3)), rtol=1e-9)


def test_a_choice_shows_the_first_stage_of_its_baseline(data, tmp_path):
    chosen = gs.FMSC.from_equations(SUSPECT, data).fit(target="a.x1")
    alone = gs.LinearIV.from_formula("y1 ~ w + [x1 ~ z1 + z2]", data).fit().first_stage()
    chosen.save(tmp_path / "fit", remove_data=True)
    for results in [chosen, gs.load(tmp_path / "fit")]:
        section = str(results.summary()).split("First stage of the baseline")[1].split("==")[0]
        assert f"{alone['f'].iloc[0]:.3f}" in section
    assert "Baseline effective F, a.x1" in str(gs.compare([chosen]))
