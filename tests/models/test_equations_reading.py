"""What `from_equations` reads, and the slips that it refuses."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import gamma  # noqa: F401  A parameter may share a name with it.

import gmmselect as gs
from gmmselect import Residual

FORMULA = "y ~ w + C(g) + [x ~ z1 + suspect(z2 + z3, each=True)]"
SYSTEM = {"a": "y ~ w + [x ~ z1 + z2]", "b": "v ~ [x ~ z1 + z3]"}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(300, 7)), columns=["w", "z1", "z2", "z3", "e", "u", "v"])
    frame["x"] = frame.z1 + frame.z2 + frame.z3 + frame.e
    frame["y"] = frame.x + frame.w + 0.5 * frame.e + frame.u + 0.5 * frame.z3
    frame["v"] += frame.x + frame.u
    return frame.assign(g=np.arange(300) % 3, t=np.arange(300), town=np.arange(300) // 5)


def fitted(equations, data, **options):
    model = gs.GMM.from_equations(equations, data, eval_env=1, **options)
    return model.fit(estimator="one-step", inference="conventional")


RULES = [
    (gs.GMM, {}),
    (gs.GMM, {"estimator": "one-step", "cov_type": "nonrobust"}),
    (gs.FMSC, {}),
    (gs.FMSC, {"averaging": "exponential", "estimator": "liml"}),
    (gs.ModelAveraging, {}),
    *(
        (gs.MomentSelection, {"criterion": rule})
        for rule in ["bic", "aic", "hqic", "rmsc", "ccic", "gr2", "amse", "downward", "upward"]
    ),
]


@pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
@pytest.mark.parametrize(("model", "options"), RULES)
def test_one_formula_equals_from_formula(data, model, options):
    ours = model.from_equations({"eq": FORMULA}, data).fit(**options)
    plain = model.from_formula(FORMULA, data).fit(**options)
    assert list(ours.params.index) == [f"eq.{name}" for name in plain.params.index]
    assert_allclose(ours.params, plain.params, rtol=1e-12)
    assert_allclose(ours.bse, plain.bse, rtol=1e-12)
    assert ours.pvalues["eq.x"] == pytest.approx(plain.pvalues["x"])


@pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")
def test_one_formula_takes_all_that_from_formula_does(data):
    formula, options = "y ~ [x ~ z1 + z2 + z3]", {"absorb": "g", "left_out": "control"}
    ours = gs.MomentSelection.from_equations({"eq": formula}, data, **options)
    plain = gs.MomentSelection.from_formula(formula, data, **options)
    assert_allclose(
        ours.fit(criterion="cim", estimator="one-step").params,
        plain.fit(criterion="cim", estimator="2sls").params,
    )


def test_one_formula_has_its_effects_in_a_comparison(data):
    fits = gs.GMM.from_equations({"eq": FORMULA}, data), gs.GMM.from_formula(FORMULA, data)
    table = str(gs.compare([model.fit(inference="conventional") for model in fits], ["eq.x", "x"]))
    assert re.search("g effects +Yes +Yes", table)
    assert "Intercept" not in table


def test_each_equation_keeps_its_own_rows(data):
    gappy = data.assign(y=data.y.where(data.t >= 20), v=data.v.where(~data.t.between(10, 49)))
    weights = 1.0 + data.g
    results = fitted(SYSTEM, gappy, weights=weights, subset=data.t < 290)
    assert results.nobs == 280
    assert "Dropped 10 rows with missing values (y: 10, v: 10)" in str(results.summary())
    assert results.resid.notna().sum().tolist() == [270, 250]
    for name, formula in SYSTEM.items():
        alone = gs.LinearIV.from_formula(formula, gappy, data.t < 290, weights=weights).fit()
        assert_allclose(results.params[f"{name}." + alone.params.index], alone.params)


@settings(max_examples=8)
@given(seed=st.integers(0, 1000))
def test_the_order_of_rows_and_equations_does_not_matter(data, seed):
    rng = np.random.default_rng(seed)
    gappy = data.assign(
        y=data.y.where(rng.random(300) > 0.2), v=data.v.where(rng.random(300) > 0.2)
    )
    written, moved = (
        gs.GMM.from_equations(*own).fit(estimator="gmm", inference="conventional")
        for own in [
            (SYSTEM, gappy),
            (dict(reversed(SYSTEM.items())), gappy.iloc[rng.permutation(300)]),
        ]
    )
    assert_allclose(moved.bse[written.bse.index], written.bse)
    assert_allclose(moved.resid.loc[written.resid.index, ["a", "b"]], written.resid, atol=1e-9)


def test_rows_that_lack_a_cluster_go(data):
    gappy = data.assign(town=data.town.where(data.t >= 10), v=data.v.where(data.t < 280))
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "town"}, "inference": "conventional"}
    late, early = (gs.GMM.from_equations(SYSTEM, own).fit(**options) for own in (gappy, gappy[10:]))
    assert late.nobs == 290
    assert_allclose(late.bse, early.bse)


def test_lags_in_a_residual_go_by_the_calendar(data):
    shuffled = data.drop(index=100).sample(frac=1, random_state=0)
    residual = Residual("y - a - b * lag(x) - c * diff(w)", "lag(z1) + lag(z2) + diff(w)")
    ours = fitted({"eq": residual}, shuffled, params=dict.fromkeys("abc", 0), time="t")
    formula = "y ~ diff(w) + [lag(x) ~ lag(z1) + lag(z2)]"
    plain = gs.LinearIV.from_formula(formula, shuffled, time="t").fit()
    assert ours.nobs == plain.nobs == 297
    assert_allclose(ours.params, plain.params[["Intercept", "lag(x)", "diff(w)"]], rtol=1e-6)


def test_a_residual_reads_the_callers_names(data):
    half, outcome = 0.5, data.y.to_numpy()  # noqa: F841

    def twice(value):
        return 2 * value

    residual = Residual("outcome - twice(half * xb)", "w + C(g) + z1 + z2", xb="w + C(g) + x")
    plain = gs.LinearIV.from_formula("y ~ w + C(g) + [x ~ z1 + z2]", data).fit().params
    assert_allclose(fitted({"eq": residual}, data).params["xb." + plain.index], plain, rtol=1e-6)


@pytest.mark.parametrize("text", ["y - a - b * x * power", "y - a - b * np.abs(x) ** power"])
def test_the_summary_shows_a_number_from_the_caller(data, tmp_path, text):
    power = 2  # noqa: F841
    results = fitted({"eq": Residual(text, "z1 + z2 + I(z1**2)")}, data, params={"a": 0, "b": 0})
    results.save(tmp_path / "fit")
    for own in (results, gs.load(tmp_path / "fit")):
        assert f"{text}, power fixed at 2;" in str(own.summary())


def test_the_summary_shows_a_control_that_the_instruments_lack(data):
    results = fitted({"eq": Residual("y - xb", "z1 + z2 + z3", xb="x + z3 + w")}, data)
    assert "instrumented: xb.x, xb.w\n" in str(results.summary())


@pytest.mark.parametrize(
    ("text", "instruments"),
    [
        ("y - a - b * x", "z1 + lag(y)"),
        ("(y - a) / b - x", "x"),
        ("g * (y - a - b * x)", "g + z1"),
        ("y - w - a - b * x", "w + z1"),
    ],
)
def test_what_is_not_plainly_the_outcome_may_be_an_instrument(data, text, instruments):
    model = gs.GMM.from_equations(
        {"eq": Residual(text, instruments)}, data, params={"a": 0, "b": 1}, time="t"
    )
    assert np.isfinite(model.fit().params).all()


def test_the_remedy_for_bounds_works_when_they_exclude_zero(data):
    residual = Residual("y - xb", "w + z1", xb="w + x")
    plain = gs.LinearIV.from_formula("y ~ w + [x ~ z1]", data).fit().params
    bounded = fitted({"eq": residual}, data, bounds={"xb.x": (0.5, 5)}).params
    assert_allclose(bounded["xb." + plain.index], plain, rtol=1e-6)


def test_names_are_shared_across_equations(data):
    equations = {
        "a": Residual("y - xb - k * w", "w + z1 + suspect(z2 + z3, each=True)", xb="x"),
        "b": Residual("v - xb", "z1 + suspect(z3)", xb="x"),
    }
    results = gs.MomentSelection.from_equations(equations, data, params={"k": 0})
    about = results._specification.about
    assert about.param_names == ("k", "xb.Intercept", "xb.x")
    assert about.block_instruments == (("a.z2",), ("a.z3", "b.z3"))


def test_redundant_columns_are_dropped_by_name(data):
    equations = {
        "a": "y ~ w + I(2 * w) + [x ~ z1 + I(-z1) + z2 + suspect(I(3 * z2))]",
        "b": Residual("v - xb", "z1 + z3 + I(z1 + z3)", xb="x + I(x + 1)"),
    }
    with pytest.warns(gs.DroppedColumnWarning, match=r"a.I\(2 \* w\), a.I\(-z1\).*xb.I\(x \+ 1\)"):
        results = fitted(equations, data)
    clean = fitted(SYSTEM, data)
    assert_allclose(results.params, clean.params, rtol=1e-6)
    assert_allclose(results.predict(data), clean.predict(data), rtol=1e-5)


LINE = Residual("y - a - b * x", "z1 + z2")
AB = {"params": {"a": 0, "b": 0}}
SLIPS = [
    (["y ~ x"], {}, "must be a dict"),
    ({1: "y ~ x"}, {}, "name must be text"),
    ({"e": ("y - a", "z1")}, {}, "'e' must be a formula.* not tuple"),
    ({"e": "y - a * x"}, {}, "In equation 'e'.* has no '~'"),
    (SYSTEM | {"c": "y ~ [x ~ z11]"}, {}, "In equation 'c'.*Did you mean 'z1'"),
    (SYSTEM | {"c": "y ~ [x + w ~ z1]"}, {}, "'c' is not identified"),
    (SYSTEM | {"c": "y ~ optional(w)"}, {}, r"optional\(\) is for"),
    (SYSTEM, {"absorb": "g"}, "absorb is only for one formula"),
    (SYSTEM, {"left_out": "control"}, "left_out is only for one formula"),
    ({"e": Residual("y - a - b * x", "I(b * z1)")}, AB, "reads b, which is estimated"),
    (SYSTEM, AB, "closed form"),
    ({"e": FORMULA}, AB, "closed form"),
    ({"e": LINE}, {"params": [0, 0]}, "params must be a dict"),
    ({"e": LINE}, {"params": {"a": 0, "b": np.nan}}, "params must be finite"),
    ({"e": LINE}, {"params": {"a": 0}}, "Unknown name 'b'.*give its start"),
    ({"e": LINE}, {"params": {"a": 0, "b": 0, "c": 0}}, "No equation uses the parameter c"),
    ({"e": LINE}, {"params": {"a": 0, "b": 0, "x": 0}}, "x is both a parameter and a column"),
    ({"e": LINE}, AB | {"bounds": {"b": (1, 2)}}, "bounds of b .* params between"),
    ({"e": Residual("y - a - b * xx", "z1")}, AB, "Did you mean 'x'"),
    ({"e": Residual("y - a - b * x ** gamma", "z1")}, AB, "Unknown name 'gamma'"),
    ({"e": Residual("y - a - b * x", "1")}, AB, "2 parameters .* 1 independent instrument"),
    ({"e": Residual("y = a + b * x", "z1")}, AB, "one Python expression"),
    ({"e": Residual("y - exp(a + b * x)", "z1")}, AB, r"Write np.exp\(\)"),
    ({"e": Residual("y - a(1 + b * x)", "z1")}, AB, "For a product"),
    ({"e": Residual("a - b", "z1")}, AB, "reads no column"),
    ({"e": Residual("y - x", "z1")}, {}, "has no parameter"),
    ({"e": Residual("y - a - b * C(g)", "z1")}, AB, "goes in an index"),
    ({"e": Residual("y - a - b * lag(x)", "z1")}, AB, "needs each row's period"),
    ({"e": Residual("lag(y - a - b * x)", "z1")}, AB | {"time": "t"}, "has a, b inside it"),
    ({"e": Residual("y - lag(xb)", "z1", xb="x")}, {"time": "t"}, "Write xb out"),
    ({"e": Residual("y * np.exp(-xb) - 1", "y + z1", xb="x")}, {}, "y is among the instruments"),
    ({"e": Residual("y - a - b * x", "z1 + suspect(y:w)")}, AB, "y is among the instruments"),
    ({"e": Residual("y - a - b * x", "z1 + I(y**2)")}, AB, "same values as the outcome y"),
    ({"e": Residual("np.exp(y) - xb", "z1 + y", xb="x")}, {}, "same values as the outcome"),
    ({"e": Residual("y - xb", "z1 + z2", xb="x + y")}, {}, "y is among the endogenous"),
    ({"e": Residual("y - a - b * x", "[x ~ z1]")}, AB, "only the terms of the instruments"),
    ({"e": Residual("y - a - b", "z1", b="x")}, AB, "b is both an index and a parameter"),
    ({"e": Residual("y - w", "z1", w="x")}, {}, "w is both an index and a column"),
    ({"e": Residual("y - a - b * x", "z1", xb="w")}, AB, "index xb is not in"),
    ({"e": Residual("y - xb", "z1", xb="y ~ x")}, {}, "only the terms of the index"),
    ({"e": Residual("y - xb", "z1", xb="x")}, {"params": {"xb.X": 1}}, "Did you mean 'xb.x'"),
    (SYSTEM | {"c": Residual("y - a", "z1", a="x")}, {}, "Two parameters are named 'a.Intercept'"),
    (
        {"e": Residual("y - xb", "z1", xb="x"), "f": Residual("v - xb", "w", xb="w")},
        {},
        "index xb too, with other columns",
    ),
]


@pytest.mark.parametrize(("equations", "options", "message"), SLIPS)
def test_slips_are_refused_by_name(data, equations, options, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        gs.FMSC.from_equations(equations, data, **options)


def test_a_start_is_not_an_index():
    with pytest.raises(gs.FormulaError, match="Starting values go in"):
        Residual("y - a", "z", a=0.5)
