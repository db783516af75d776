"""What spares a large panel's work gives the answers of the plain computation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.slow_panel import simulate

import gmmselect as gs
from gmmselect.inference.robust import cue
from gmmselect.moments.effective_f import derivative_strength
from gmmselect.moments.panel import source
from gmmselect.moments.products import ReducedForm

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.GmmSelectWarning")

ALL_LAGS = "y ~ k + [lag(y) + x ~ gmm(y, 2) + gmm(x, 1)]"
SYSTEM = "y ~ k + [lag(y) + x ~ gmm(y, 2) + gmm(x, 1) + levels(y, 1)]"
COLLAPSED = "y ~ k + [lag(y) + x ~ gmm(y, 2, collapse=True) + gmm(x, 1, collapse=True)]"
EXACT = "y ~ k + [lag(y) ~ gmm(y, 2, 2, collapse=True)]"
OVERLAPPING = "y ~ k + [lag(y) + x ~ gmm(x, 1) + suspect(gmm(y, 2, 4)) + suspect(gmm(y, 3))]"
DEEP_BLOCK = (
    "y ~ k + [lag(y) + x ~ gmm(y, 2, 2, True) + gmm(x, 1, 2, True)"
    " + suspect(gmm(y, 3), name='deep') + suspect(gmm(x, 3, 3, True), name='near')]"
)
LONG = simulate(30, 12, 0).eval("w = 1 + id % 3")


def model(formula=ALL_LAGS, data=LONG, kind=gs.LinearIV, **options):
    return kind.from_panel(formula, data, "id", "year", **options)


@pytest.mark.parametrize("formula", [ALL_LAGS, SYSTEM, COLLAPSED, EXACT, OVERLAPPING])
@pytest.mark.parametrize(
    ("options", "fitting"),
    [
        ({}, {"estimator": "one-step"}),
        ({"time_effects": True, "weights": "w"}, {"center": True}),
        ({"time_effects": True, "transform": "orthogonal"}, {}),
        ({"time_effects": True}, {"cov_kwds": {"groups": "pair"}}),
    ],
)
def test_strength_is_that_of_each_units_derivatives(formula, options, fitting):
    data = simulate(200, 7, 1, holes=0.05).eval("w = 1 + id % 3").eval("pair = id // 2")
    results = model(formula, data, **options).fit(**fitting)
    fits = results.record.moments.full
    assert_allclose(fits.strength().statistic, derivative_strength(fits).statistic, rtol=1e-8)


@pytest.mark.parametrize(
    ("formula", "kind", "options"),
    [
        (ALL_LAGS, gs.LinearIV, {}),
        (ALL_LAGS, gs.LinearIV, {"time_effects": True, "transform": "orthogonal"}),
        (SYSTEM, gs.LinearIV, {"time_effects": True, "weights": "w"}),
        (DEEP_BLOCK, gs.MomentSelection, {}),
        (DEEP_BLOCK, gs.MomentSelection, {"candidates": "search"}),
        (DEEP_BLOCK, gs.ModelAveraging, {"candidates": [[], ["deep"]]}),
    ],
)
def test_two_steps_are_refused_before_the_instruments_are_built(
    formula, kind, options, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.delattr(source, "build_equations")
        patch.delattr(source, "usable_equations")
        with pytest.raises(gs.SingularCovarianceError, match=r"about \d+ instruments, 30 units"):
            model(formula, kind=kind, **options).fit()
    monkeypatch.setattr(source, "outnumber_units", lambda *_: False)
    with pytest.raises(gs.SingularCovarianceError, match=r": \d+ instruments, 30 units"):
        model(formula, kind=kind, **options).fit()


@pytest.mark.parametrize(
    ("formula", "kind", "options", "fitting"),
    [
        (SYSTEM, gs.LinearIV, {"time_effects": True}, {"estimator": "one-step"}),
        (
            ALL_LAGS.replace("k", "k + w + year"),
            gs.LinearIV,
            {"time_effects": True},
            {"cov_type": "nonrobust"},
        ),
        (DEEP_BLOCK, gs.MomentSelection, {"candidates": [[], ["near"]]}, {}),
        (
            ALL_LAGS.replace("]", " + suspect(gmm(y, 3))]"),
            gs.LinearIV,
            {},
            {"estimator": "one-step"},
        ),
    ],
)
def test_what_needs_no_such_weight_fits_alike(
    formula, kind, options, fitting, monkeypatch, tmp_path
):
    late = model(formula, kind=kind, **options)
    results = late.fit(**fitting)
    results.save(tmp_path / "fit.gs")
    monkeypatch.setattr(source, "outnumber_units", lambda *_: False)
    early = model(formula, kind=kind, **options)
    expected = early.fit(**fitting)
    for own in (results, gs.load(tmp_path / "fit.gs")):
        assert_allclose(own.params, expected.params, rtol=1e-10)
        assert own.record.about.panel == expected.record.about.panel
        assert sorted(own.record.warned) == sorted(expected.record.warned)
    assert late.nmoms == early.nmoms == late.momcond(np.zeros(late.k_params)).shape[1]


def test_columns_that_repeat_are_not_counted_against_the_units():
    data = LONG.assign(trend=LONG["year"] - 1990.0)
    results = model("y ~ k + [lag(y) ~ gmm(y, 2, 2) + gmm(trend, 0)]", data).fit()
    assert results.model.nmoms == 21


@pytest.mark.parametrize("wald", [False, True])
def test_the_strength_of_some_terms_is_that_of_their_covariance(wald):
    results = model(SYSTEM, simulate(200, 6, 2), time_effects=True).fit()
    form = results.record.moments.products(np.zeros(0, dtype=bool), None, None, wald).by_unit
    terms = np.random.default_rng(0).normal(size=(4, len(form.means)))
    assert_allclose(form.strength(terms), ReducedForm.strength(form, terms), rtol=1e-8)


@pytest.mark.parametrize("rho", [0.5, 0.95])
def test_the_robust_search_finds_the_same_minima_from_omegas_coefficients(rho, monkeypatch):
    results = model(data=simulate(80, 7, 3, rho=(rho,)), time_effects=True).fit()

    def statistics():
        tests = (results.robust_test(value, method="ar", target="x") for value in (0, 0.8, 1, 2))
        return [test.statistic for test in tests]

    found = statistics()
    monkeypatch.setattr(cue, "_MANY_MOMENTS", np.inf)
    assert_allclose(found, statistics(), rtol=1e-6)
