"""What users see of a model from `from_equations`."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import gmmselect as gs

SYSTEM = {
    "demand": "q ~ income + C(region) + [p ~ cost + suspect(rain + ads, each=True)]",
    "supply": "later ~ cost + rain + [p ~ income + ads]",
}
COUNT = gs.Residual("visits * np.exp(-xb) - 1", "income + cost + suspect(rain)", xb="income + p")


@pytest.fixture(scope="module")
def market():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 4)), columns=["income", "cost", "rain", "ads"])
    u, v = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], size=400).T
    demand, supply = data.income + data.ads + u, data.rain - data.cost + v
    data = data.assign(p=(demand - supply) / 2, q=(demand + supply) / 2, region=np.arange(400) % 3)
    data["visits"] = rng.poisson(np.exp(0.5 - 0.3 * data.p + 0.3 * u))
    return data.assign(later=data.q.where(data.index >= 25)).set_axis(range(1000, 1400))


@pytest.fixture(scope="module")
def system(market):
    return gs.MomentSelection.from_equations(SYSTEM, market).fit()


@pytest.fixture(scope="module")
def poisson(market):
    return gs.FMSC.from_equations({"count": COUNT}, market).fit(inference="conventional")


def loaded(results, trusted=False, **options):
    file = io.BytesIO()
    results.save(file, **options)
    return gs.load(file, trusted)


def test_a_linearized_system_has_its_formulas_first_stages(market):
    model = gs.GMM.from_equations({"count": COUNT, "supply": SYSTEM["supply"]}, market)
    exact, tangent = (model.fit(estimator=name) for name in ("iterated", "linearized"))
    pd.testing.assert_frame_equal(tangent.first_stage(), exact.first_stage())
    assert "Linearized GMM" in str(tangent.summary())


def test_residuals_and_predictions_go_by_equation(system, market):
    b = system.params
    slopes = sum(b[f"supply.{name}"] * market[name] for name in ("cost", "rain", "p"))
    supply = b["supply.Intercept"] + slopes
    pd.testing.assert_series_equal(system.resid["supply"], market.later - supply, check_names=False)
    np.testing.assert_allclose((system.resid + system.fittedvalues)["demand"], market.q)
    np.testing.assert_allclose(system.predict(market)["demand"], system.fittedvalues["demand"])
    alone = system.predict(market[["cost", "rain", "p"]], equation="supply")
    pd.testing.assert_series_equal(alone, supply, check_names=False)
    with pytest.raises(gs.GmmSelectError, match="'supply'"):
        system.predict(equation="suply")


def test_a_residual_predicts_its_index(poisson, market):
    index = poisson.predict(market[["income", "p"]])["xb"]
    np.testing.assert_allclose(poisson.fittedvalues["xb"], index)
    np.testing.assert_allclose(poisson.resid["count"], market.visits * np.exp(-index) - 1)
    with pytest.raises(gs.NotAvailableError, match="weak_identification"):
        poisson.first_stage()


def test_a_dropped_regressor_is_not_predicted_with(market):
    data = market.assign(twice=2 * market.income)
    equations = SYSTEM | {"demand": "q ~ income + twice + [p ~ cost]"}
    with pytest.warns(gs.DroppedColumnWarning):
        results = gs.GMM.from_equations(equations, data).fit(inference="conventional")
    np.testing.assert_allclose(results.predict(data)["demand"], results.fittedvalues["demand"])
    with pytest.raises(gs.DataError, match="does not determine"):
        results.predict(data.assign(twice=0.0))


def test_first_stages_are_those_of_each_equation_with_the_chosen_instruments(system, market):
    assert system.selected == "rain"
    chosen = SYSTEM | {"demand": "q ~ income + C(region) + [p ~ cost + rain]"}
    for name, formula in chosen.items():
        alone = gs.LinearIV.from_formula(formula, market).fit().first_stage()
        np.testing.assert_allclose(system.first_stage().loc[f"{name}.p"], alone.loc["p"])


def test_the_summary_names_the_equations_the_estimator_and_j(system, market):
    text = str(system.summary())
    assert "later on 4 regressors; 375 rows; endogenous: p" in text
    assert "Hansen J" in text
    assert "First stage" in text
    assert system.jtest().df == 2
    model = gs.GMM.from_equations(SYSTEM, market)
    for estimator, title in {"gmm": "3SLS", "one-step": "2SLS"}.items():
        results = model.fit(estimator=estimator, cov_type="nonrobust", inference="conventional")
        text = str(results.summary())
        assert f"{title} Results" in text
        assert "Sargan J" in text
    assert "converged" not in results.candidates


def test_compare_has_each_equation_s_rows_and_strength(system, poisson):
    text = gs.compare([system, poisson]).to_text()
    assert all(row in text for row in ("375 to 400", "Effective F, demand.p", "Instruments"))


def test_many_regressions_are_ols_and_keep_their_degrees_of_freedom(market):
    short = market.iloc[:30].assign(t=range(30))
    equations = {f"h{h}": f"lead(q, {h}) ~ cost + rain" for h in range(1, 13)}
    model = gs.GMM.from_equations(equations, short, time="t")
    results = model.fit(cov_type="nonrobust", inference="conventional", use_t=True)
    last = gs.LinearIV.from_formula(equations["h12"], short, time="t")
    alone = last.fit(cov_type="nonrobust", inference="conventional", use_t=True)
    assert results.df_resid == alone.df_resid == 15
    np.testing.assert_allclose(results.pvalues["h12.cost"], alone.pvalues["cost"])
    text = str(results.summary())
    assert "OLS Results" in text
    assert "5 more equations" in text
    assert "No. Equations: 12" in " ".join(text.split())
    assert text.index("h1.Intercept") < text.index("h2.cost")


def test_sensitivity_of_unrelated_equations_is_that_of_each(market):
    options = {"bounds": 0.9, "cov_type": "nonrobust"}
    market = market.assign(visits=market.visits.where(market.later.isna()))
    formula = "later ~ [p ~ cost + suspect(rain)]"
    both = gs.FMSC.from_equations({"a": formula, "b": "visits ~ income"}, market)
    with pytest.warns(gs.GmmSelectWarning, match="move the residuals") as ours:
        found = both.sensitivity(**options)
    with pytest.warns(gs.GmmSelectWarning, match="move the residuals") as theirs:
        alone = gs.FMSC.from_formula(formula, market).sensitivity(**options)
    np.testing.assert_allclose(found["max_bias"], alone["max_bias"], atol=1e-9)
    assert str(ours[-1].message).split(".")[0] == str(theirs[-1].message).split(".")[0]


def test_an_equation_without_suspects_plots_no_guided_test(system):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    model = system.model.fit(inference="clr")
    figure = model.plot_pvalues(target="supply.p")
    labels = figure.axes[0].get_legend_handles_labels()[1]
    pyplot.close(figure)
    assert any("CLR" in label for label in labels)
    assert not any("guided" in label.lower() for label in labels)


def test_stargazer_takes_a_system(system):
    tools = pytest.importorskip("stargazer.stargazer")
    assert f"{system.params['supply.p']:.3f}" in tools.Stargazer([system]).render_latex()


def test_remedies_speak_of_formulas(market):
    for instruments in ("cost", "suspect(cost)"):
        equations = {"a": f"q ~ [p ~ {instruments}]", "b": "visits ~ income"}
        with pytest.raises(gs.GmmSelectError, match=r"suspect\(\)"):
            gs.FMSC.from_equations(equations, market).fit()


def test_what_needs_one_equation_says_so(system):
    for name in ("iv_table", "endogeneity_test", "instrument_table"):
        with pytest.raises(AttributeError, match="one linear equation"):
            getattr(system, name)
    with pytest.raises(AttributeError, match="by equation"):
        _ = system.model.endog


@pytest.mark.parametrize("kind", ["system", "poisson"])
def test_files_and_pickles_keep_the_results(kind, market, request):
    results = request.getfixturevalue(kind)
    whole, bare = loaded(results), loaded(results, remove_data=True)
    for copy in (whole, bare, pickle.loads(pickle.dumps(results))):
        assert str(copy.summary()) == str(results.summary())
        pd.testing.assert_frame_equal(copy.predict(market), results.predict(market))
    pd.testing.assert_frame_equal(whole.resid, results.resid)
    pd.testing.assert_series_equal(whole.model.fit().params, results.params)
    with pytest.raises(gs.NotAvailableError, match="remove_data=True"):
        _ = bare.resid


def fit_of(text, market, **functions):
    equations = {"e": gs.Residual(text, "income + cost")}
    model = gs.GMM.from_equations(equations, market, params={"a": 0.1}, eval_env=functions)
    return model.fit(inference="conventional")


def test_a_saved_expression_runs_only_what_is_listed(market):
    listed = fit_of("(visits > 1) - expit(a * p.clip(-2, 2))", market, expit=expit)
    pd.testing.assert_frame_equal(loaded(listed).resid, listed.resid)
    other = fit_of("q - np.polyval([2.0, 0.0], a) * p", market)
    with pytest.raises(gs.FormulaError, match="trusted=True"):
        _ = loaded(other).resid
    pd.testing.assert_frame_equal(loaded(other, trusted=True).resid, other.resid)


def test_a_residual_with_your_own_function_is_saved_without_rows(market):
    results = fit_of("q - twice(a) * p", market, twice=lambda value: 2 * value)
    copy = loaded(results)
    assert str(copy.summary()) == str(results.summary())
    with pytest.raises(gs.NotAvailableError, match="function of your own"):
        _ = copy.resid
