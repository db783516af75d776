"""Input that is refused, with the user's own name for the cause."""

import numpy as np
import pandas as pd
import pytest
from support.inputs import CHOOSERS, MANY, formula, frame, models, refused, routes

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.UnreliableChoiceWarning")


@routes()
def test_text_among_numbers_is_named_with_a_value(route):
    for name, text in [
        ("w1", "1,5"),
        ("z1", "12%"),
        ("z3", "n/a"),
        ("y", "."),
        ("x1", "n/a"),
        ("wt", "?"),
    ]:
        data = frame().astype({name: object})
        data.loc[9, name] = text
        with refused(name, repr(text).replace("?", r"\?")):
            route.build(data, weights="wt")


@models()
def test_c_says_that_numerals_are_categories(model):
    data = frame().assign(code=lambda d: d.q.astype(str) + ",5")
    with refused("code", ",5", r"C\(code\)"):
        model.from_formula(formula("code"), data)
    assert "C(code)[T.1,5]" in model.from_formula(formula("C(code)"), data).fit().params


@routes()
def test_infinite_values_and_negative_weights(route):
    for name, value in [*((n, np.inf) for n in ("y", "x1", "w1", "z1", "z5", "wt")), ("wt", -1)]:
        data = frame()
        data.loc[9, name] = value
        with refused(name, "finite", "row 9"):
            route.build(data, weights="wt")


@routes()
def test_values_whose_squares_overflow_or_vanish(route):
    data = frame()
    for name, scale in [("y", 1e-200), ("x1", 1e200), ("w1", 1e-300), ("z5", 1e300)]:
        with refused(f"of {name} are", "units"):
            route.build(data.assign(**{name: data[name] * scale}))
    for scale in (1e-55, 1e55):
        found = route.fit(data.assign(y=data.y * scale, z1=data.z1 / scale))
        np.testing.assert_allclose(found.bse, route.fit(data).bse * scale, rtol=1e-6)


@models()
def test_the_log_of_zero(model):
    with refused(r"np.log\(q\)", "log of zero"):
        model.from_formula(formula("np.log(q)"), frame())


@routes()
def test_no_rows_left(route):
    data = frame()
    for other, cause in [
        (data[:0], "empty"),
        (data.assign(z5=np.nan), "z5"),
        (data.assign(wt=0), "wt"),
    ]:
        with refused("No rows", cause):
            route.build(other, weights="wt")


@models()
def test_an_unknown_column_gets_the_nearest(model):
    data = frame().rename(columns={"w2": "income"})
    for text, options in [
        (formula("incme"), {}),
        (formula("w1", a="np.exp(incme)"), {}),
        (formula("w1"), {"weights": "incme"}),
        (formula("w1"), {"absorb": "q:incme"}),
    ]:
        with refused("'incme'", "mean 'income'"):
            model.from_formula(text, data, **options)
    with refused("'incme'", "mean 'income'"):
        model.from_formula(formula("w1"), data).fit(
            cov_type="cluster", cov_kwds={"groups": "incme"}
        )


@routes()
def test_an_unknown_keyword_is_named_and_an_option_gets_the_nearest(route):
    with pytest.raises(TypeError, match="'weight'"):
        route.build(frame(), weight=np.ones(150))
    model = route.build(frame())
    for options, nearest in [
        ({"cov_type": "clustered"}, "cluster"),
        ({"cov_type": "cluster", "cov_kwds": {"group": "g"}}, "groups"),
    ]:
        with refused(f"mean '{nearest}'"):
            model.fit(**options)


@routes([gs.FMSC, *MANY])
def test_an_unknown_target_gets_the_nearest(route):
    with refused("'x11'", "mean 'x1'"):
        route.build(frame()).fit(target="x11")


@routes(CHOOSERS)
def test_an_unknown_block_gets_the_nearest(route):
    with refused("'AA'", "mean 'A'"):
        route.build(frame(), candidates=[[], ["AA"]])


@routes([gs.MomentSelection, gs.ModelAveraging])
def test_an_unknown_criterion_gets_the_nearest(route):
    with refused("'hqc'", "mean 'hqic'"):
        route.build(frame()).fit(criterion="hqc")


@models()
def test_a_malformed_formula_is_marked_at_the_place(model):
    # The fault begins at "@".
    for marked, cause in [
        *([] if model is gs.LinearIV else [("y ~ x1 + w1@", "no bracket")]),
        ("y ~ [x1 ~ z1] + @[w1 ~ z2]", "one bracket"),
        ("y ~ w1 + [x1 + z1@]", "needs a '~'"),
        ("y ~ @suspect(z2) + [x1 ~ z1]", "inside the bracket"),
        ("y ~ [x1 ~ z1 + suspect(z2, name='N') + @suspect(z3, name='N')]", "named 'N'"),
        ("y ~ [x1 ~ z1] @| q", "absorb="),
        ("y ~ w1@^2 + [x1 ~ z1]", r"I\(w1\*\*2\)"),
        ("y ~ w1@**2 + [x1 ~ z1]", r"I\(w1\*\*2\)"),
        ("y ~ [x1 ~ z1 + suspect(z2@**2)]", r"I\(z2\*\*2\)"),
    ]:
        with refused(cause) as caught:
            model.from_formula(marked.replace("@", ""), frame())
        shown, mark = str(caught.value).splitlines()[-2:]
        assert mark.index("^") - shown.index("y") == marked.index("@")


@routes()
def test_a_variable_in_two_roles(route):
    data = frame()
    with refused("x1"):
        route.build(data, controls="w1 + x1")
    for part in ({"baseline": "z1 + y"}, {"b": "y"}):
        with refused("outcome y", "instruments"):
            route.build(data, **part)
    with refused("outcome y", "another form"):
        route.build(data.assign(z5=2 * data.y + 1))


@routes()
def test_a_model_that_is_not_identified(route):
    data = frame()
    with refused("x1, w2", "z1", "not identified"):
        copies = data.assign(z2=2 * data.z1, z3=data.w1, z4=-data.z1, z5=data.z1 + data.w1)
        route.fit(copies, controls="w1", x="x1 + w2")
    with refused("8 rows", "5 excluded instruments"):
        route.fit(data[:8])
    with refused("x1", "constant"):
        route.fit(data.assign(x1=3.0))


@routes()
def test_too_few_clusters_stop_no_fit_that_inverts_nothing(route):
    model, options = (
        route.build(frame()),
        {"cov_type": "cluster", "cov_kwds": {"groups": frame().q}},
    )
    if route.model in (gs.MomentSelection, gs.ModelAveraging):
        with refused("4 clusters"):
            model.fit(**options)
        return
    results = model.fit(**options, **({"k": 2} if route.model is gs.CSA2SLS else {}))
    assert np.isfinite(results.bse).all()
    for table in (results.summary(), gs.compare({"fit": results})):
        assert "not available" in str(table)
        assert "4 clusters" in str(table)


@routes([gs.LinearIV, gs.FMSC])
def test_too_few_clusters_for_an_efficient_weight(route):
    with refused("4 clusters"):
        route.build(frame()).fit(
            estimator="gmm", cov_type="cluster", cov_kwds={"groups": frame().q}
        )


@routes([gs.MomentSelection])
@pytest.mark.parametrize("criterion", ["downward", "upward"])
def test_a_testing_rule_that_rejects_all_gives_the_smallest_j(route, criterion):
    model = route.build(frame().eval("y = y + 3 * z1 - 3 * z2"))
    with refused("smallest J", f"{model.fit().candidates.j.min():.4g}"[:4]):
        model.fit(criterion=criterion)


@routes()
def test_repeated_times(route):
    time = frame().g.rename("year") if route.arrays else "year"
    with refused("year", "repeat"):
        route.build(frame().eval("year = g")).fit(cov_type="HAC", cov_kwds={"time": time})


@models(CHOOSERS)
def test_too_many_candidates(model):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 63))).add_prefix("v")
    text = f"v0 ~ [v1 ~ v2 + suspect({' + '.join(data.columns[3:])}, each=True)]"
    words = "60 blocks", "4,194,304", "candidates=", "screen"
    with refused(*words):
        model.from_formula(text, data).fit()
    with refused(*words):
        model(data.v0, data.v1, data.v2, suspect=data.iloc[:, 3:]).fit()


def from_moments(model, function):
    suspect = {} if model is gs.GMM else {"suspect": {"S": ["by_z3"]}}
    return model.from_moments(function, {"slope": 0.0}, **suspect)


def moments(params, data=frame()):  # noqa: B008
    return data[["z1", "z2", "z3"]].mul(data.y - params[0] * data.x1, axis=0).add_prefix("by_")


@models([gs.GMM, *CHOOSERS])
def test_a_moment_function_that_gives_nan_or_changes_shape(model):
    with refused("NaN", "by_z2", "slope=0"):
        from_moments(model, lambda params: moments(params).assign(by_z2=np.nan))
    with refused("changed shape", "150 × 3", "149 × 3"):
        from_moments(model, lambda params: moments(params)[int(params[0] != 0) :]).fit()


@models([gs.MomentSelection, gs.ModelAveraging])
def test_a_candidate_that_does_not_converge_is_flagged_and_not_chosen(model):
    def function(params):
        # The last moment has no root, and flattens out as the parameter grows.
        runaway = np.exp(-params[0]) + 2 + frame().w1 / 9
        return moments(params).assign(runaway=runaway)

    sets = [["good"], ["runaway"]]
    blocks = {"good": ["by_z1", "by_z2", "by_z3"], "runaway": ["runaway"]}
    with pytest.warns(gs.ConvergenceWarning, match="runaway"):
        results = model.from_moments(function, [0.0], suspect=blocks, candidates=sets).fit()
    assert not results.candidates.converged["runaway"]
    assert results.model_weights["runaway"] == 0


@pytest.mark.filterwarnings("ignore:overflow:RuntimeWarning")
def test_a_long_double_that_overflows_is_infinite():
    values = frame()["z1"].to_numpy(np.longdouble)
    values[3] = np.longdouble("1e400")
    with pytest.raises(gs.DataError, match="z1 is infinite in 1 row"):
        gs.LinearIV.from_formula("y ~ w1 + [x1 ~ z1]", frame().assign(z1=values))
