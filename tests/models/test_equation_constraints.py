"""Constraints within and across equations."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import gmmselect as gs

SYSTEM = {"a": "y1 ~ w + [x1 ~ z1 + z2 + z3]", "b": "y2 ~ w + [x2 ~ z1 + z2 + z3]"}
SUSPECT = {name: f"{text[:-1]} + suspect(s1 + s2, each=True)]" for name, text in SYSTEM.items()}
RULES = "a.x1 = b.x2, a.w + b.w = 1, a.Intercept = 0.5"
#: One equation, and the same with its constraint substituted by hand.
TIED = {"a": "y3 ~ w + [x1 + x2 ~ z1 + z2 + z3 + suspect(s1 + s2, each=True)]"}
BY_HAND = "I(y3 - x2) ~ w + [I(x1 - x2) ~ z1 + z2 + z3 + suspect(s1 + s2, each=True)]"


def draw(seed=0, n=400, strength=1.0):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame(
        rng.normal(size=(n, 9)), columns=["w", "z1", "z2", "z3", "s1", "s2", "u", "v", "e"]
    )
    d["x1"] = strength * (d.z1 + d.z2) + d.s1 + d.s2 + d.u + rng.normal(size=n)
    d["x2"] = strength * (d.z3 - d.z2) + d.s1 + d.v + rng.normal(size=n)
    d["y1"] = 0.5 + 0.3 * d.w + 0.6 * d.x1 + d.u * (1 + d.z1.abs()) / 2
    d["y2"] = -1 + 0.7 * d.w + 0.6 * d.x2 + 2 * d.v + d.u
    d["y3"] = 0.3 * d.w + 0.6 * d.x1 + 0.4 * d.x2 + d.u + d.v
    d["s2"] += 0.4 * d.u
    return d


@pytest.fixture(scope="module")
def data():
    return draw()


@pytest.fixture(scope="module")
def fitted():
    return gs.GMM.from_equations(SYSTEM, draw(n=1500, strength=3), constraints=RULES).fit()


@pytest.mark.parametrize(("estimator", "method"), [("gmm", "gls"), ("one-step", "ols")])
def test_3sls_and_2sls_equal_linearmodels(data, estimator, method):
    system = pytest.importorskip("linearmodels.system")
    model = gs.GMM.from_equations(SYSTEM, data, constraints=RULES)
    ours = model.fit(estimator=estimator, cov_type="nonrobust")
    peer = system.IV3SLS.from_formula(
        {k: f.replace("~", "~ 1 +", 1) for k, f in SYSTEM.items()}, data
    )
    names = [name.replace("_", ".") for name in peer.param_names]
    rows = [{"a.x1": 1, "b.x2": -1}, {"a.w": 1, "b.w": 1}, {"a.Intercept": 1}]
    matrix = pd.DataFrame(rows, columns=names).fillna(0.0).set_axis(peer.param_names, axis=1)
    peer.add_constraints(matrix, pd.Series([0, 1, 0.5]))
    theirs = peer.fit(method=method, cov_type="unadjusted")
    assert_allclose(ours.params[names], theirs.params, rtol=1e-9)
    # Ours has each equation's n/(n − k), with k = 2 or 3 free parameters.
    assert_allclose(ours.cov_params().loc[names, names], theirs.cov, rtol=0.012, atol=1e-12)


def test_two_steps_equal_the_lagrangian_solution(data):
    fit = gs.GMM.from_equations(SYSTEM, data, constraints=RULES).fit(estimator="gmm", center=False)
    d, n = data.assign(Intercept=1.0), len(data)
    z = d[["Intercept", "w", "z1", "z2", "z3"]].to_numpy()
    xs = [d[["Intercept", "w", x]].to_numpy() for x in ("x1", "x2")]
    names = ["a.Intercept", "a.w", "a.x1", "b.Intercept", "b.w", "b.x2"]
    slopes, means = block_diag(*(z.T @ x for x in xs)) / n, np.append(d.y1 @ z, d.y2 @ z) / n
    R, q = np.array([[0, 0, 1, 0, 0, -1], [0, 1, 0, 0, 1, 0], [1, 0, 0, 0, 0, 0]]), [0, 1, 0.5]

    def solve(weight):
        bordered = np.block([[slopes.T @ weight @ slopes, R.T], [R, np.zeros((3, 3))]])
        return np.linalg.solve(bordered, np.append(slopes.T @ weight @ means, q))[:6]

    first = solve(np.kron(np.eye(2), np.linalg.inv(z.T @ z)))
    errors = d.y1 - xs[0] @ first[:3], d.y2 - xs[1] @ first[3:]
    rows = np.hstack([z * u.to_numpy()[:, None] for u in errors])
    weight = np.linalg.inv(rows.T @ rows / n)
    gap = means - slopes @ solve(weight)
    assert_allclose(fit.params[names], solve(weight), rtol=1e-9)
    assert (fit.jval, fit.jtest().df) == (pytest.approx(n * gap @ weight @ gap), 10 - 3)


@pytest.mark.parametrize(
    ("model", "options", "by_hand"),
    [
        (gs.MomentSelection, {"criterion": "bic"}, {}),
        (gs.ModelAveraging, {"criterion": "bic"}, {}),
        (gs.FMSC, {"target": "a.x2"}, {"target": "I(x1 - x2)"}),
    ],
)
def test_rules_equal_those_of_the_substituted_model(data, model, options, by_hand):
    options = options | {"estimator": "gmm", "cov_type": "HC0"}
    ours = model.from_equations(TIED, data, constraints="a.x1 + a.x2 = 1").fit(**options)
    plain = model.from_formula(BY_HAND, data).fit(**options | by_hand)
    slope, error = plain.params["I(x1 - x2)"], plain.bse["I(x1 - x2)"]
    assert_allclose(ours.params[["a.x1", "a.x2"]], [slope, 1 - slope], rtol=1e-8)
    assert_allclose(ours.bse[["a.x1", "a.x2"]], error, rtol=1e-6)
    assert_allclose(ours.record.decision.weights, plain.record.decision.weights, atol=1e-8)


def test_weak_sets_of_tied_parameters_mirror_each_other():
    weak = draw(1, strength=0.08)
    fit = gs.MomentSelection.from_equations(TIED, weak, constraints="a.x1 + a.x2 = 1").fit()
    plain = gs.MomentSelection.from_formula(BY_HAND, weak).fit(estimator="gmm")
    ends = fit.conf_int()
    assert fit.inference[["a.x1", "a.x2"]].tolist() == ["clr", "clr"]
    assert_allclose(ends.loc["a.x2"], 1 - ends.loc["a.x1"][::-1], rtol=1e-5)
    assert_allclose(ends.loc["a.x1"], plain.conf_int().loc["I(x1 - x2)"], rtol=0.03)
    assert fit.t_test("a.x1 = 1").pvalue == pytest.approx(fit.pvalues["a.x2"], rel=1e-5)


def test_residuals_equal_the_same_written_with_fewer_parameters(data):
    def fit(first, second, params, **options):
        both = {"a": gs.Residual(first, "w + z1 + z2"), "b": gs.Residual(second, "w + z2 + z3")}
        return gs.GMM.from_equations(both, data, params=params, **options).fit()

    start = {"p": -0.5, "k": 0.5}
    ours = fit(
        "y1 - 0.5 - k * w - np.exp(p) * x1",
        "y2 - c - m * w - np.exp(r) * x2",
        start | {"r": 0, "m": 0, "c": 0},
        constraints="p = r, k + m = 1, c = -1",
    )
    plain = fit("y1 - 0.5 - k * w - np.exp(p) * x1", "y2 + 1 - (1 - k) * w - np.exp(p) * x2", start)
    p, k = plain.params[["p", "k"]]
    assert_allclose(ours.params[list("pkrmc")], [p, k, p, 1 - k, -1], rtol=1e-7)
    assert_allclose(ours.bse[list("pkrmc")], [*plain.bse[list("pkpk")], 0], rtol=1e-7)
    assert (ours.jval, ours.jtest().df) == (pytest.approx(plain.jval), plain.jtest().df)


def test_a_constraint_may_identify_an_equation(data):
    system = {"a": SYSTEM["a"], "b": "y2 ~ [x2 + w ~ z3]"}
    fit = gs.GMM.from_equations(system, data, constraints="a.x1 = b.x2").fit()
    assert fit.jtest().df == 2
    assert fit.params["b.x2"] == fit.params["a.x1"] == pytest.approx(0.6, abs=0.1)
    with pytest.raises(gs.IdentificationError, match=r"b.x2|b.w"):
        gs.GMM.from_equations(system, data, constraints="a.w = 0").fit()


@pytest.mark.parametrize("inference", ["auto", "conventional"])
def test_a_fixed_parameter_has_no_test(fitted, inference):
    fit = fitted.model.fit(inference=inference)
    name = "a.Intercept"
    assert (fit.params[name], fit.bse[name]) == (0.5, 0)
    assert np.isnan([fit.tvalues[name], fit.pvalues[name], *fit.conf_int().loc[name]]).all()
    assert fit.pvalues.drop(name).notna().all()
    text = str(fit.summary())
    assert "a.x1 - b.x2 = 0, a.w + b.w = 1, a.Intercept = 0.5" in text
    assert "nan" not in text
    (row,) = (line for line in str(gs.compare([fit])).splitlines() if line.startswith(name))
    assert "0.5" in row
    assert "*" not in row


def test_what_the_constraints_settle_is_not_tested(fitted):
    with pytest.raises(gs.GmmSelectError, match=r"fix a.w \+ b.w.*fit without it"):
        fitted.t_test("a.w + b.w = 0")
    with pytest.raises(gs.GmmSelectError, match="already settle part"):
        fitted.wald_test("a.w = 0, b.w = 0")
    with pytest.warns(gs.GmmSelectWarning, match="The constraints fix its value"):
        found = fitted.derived({"Sum": lambda b: b["a.w"] + b["b.w"]}).loc["Sum"]
    assert (found["std_err"], np.isnan(found["pvalue"])) == (0, True)
    assert fitted.wald_test("b.w = 0").statistic == pytest.approx(fitted.tvalues["b.w"] ** 2)


def test_a_fixed_parameter_is_no_target(data):
    model = gs.FMSC.from_equations(SUSPECT, data, constraints="a.x1 = 0.6")
    assert model.fit().record.procedure.targets.names == ("b.x2",)
    for target in ("a.x1", lambda b: 2 * b["a.x1"]):
        with pytest.raises(gs.GmmSelectError, match="The constraints fix"):
            model.fit(target=target)


def test_block_tests_and_bias_bounds_equal_those_of_the_substituted_model(data):
    ours = gs.FMSC.from_equations(TIED, data, constraints="a.x1 + a.x2 = 1").fit(target="a.x2")
    plain = gs.FMSC.from_formula(BY_HAND, data).fit(estimator="gmm")
    assert_allclose(ours.block_tests(), plain.block_tests(), rtol=1e-7)
    ends, mirrored = (np.ravel(fit.bias_aware(0.3).conf_int()) for fit in (ours, plain))
    assert_allclose(ends, 1 - mirrored[::-1], rtol=1e-5)


@pytest.mark.parametrize("remove_data", [False, True])
def test_constraints_survive_saving(fitted, tmp_path, remove_data):
    fitted.save(tmp_path / "fit.gmm", remove_data=remove_data)
    for copy in (gs.load(tmp_path / "fit.gmm"), pickle.loads(pickle.dumps(fitted))):
        assert str(copy.summary()) == str(fitted.summary())


def test_bounds_on_formulas_are_refused(data):
    with pytest.raises(gs.GmmSelectError, match=r"bounds= limits a search.*constraints="):
        gs.GMM.from_equations(SYSTEM, data, bounds={"a.x1": (0.1, 5)})


def test_a_bound_holds_through_a_constraint(data):
    system = {"a": gs.Residual("y3 - p * x1 - r * x2 - 0.3 * w", "z1 + z2 + z3")}
    options = {"params": {"p": 0, "r": 0.5}, "bounds": {"p": (0, 1), "r": (0.5, 1)}}
    model = gs.GMM.from_equations(system, data, constraints="p + r = 1", **options)
    with pytest.warns(gs.GmmSelectWarning, match="lies on its bound"):
        assert_allclose(model.fit().params, 0.5)
