"""One set of moments, against the same estimator written unit by unit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.slow_panel import simulate, slow_panel

import gmmselect as gs

pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.SerialCorrelationWarning")
PLAIN = "y ~ k + [lag(y) + x ~ gmm(y, 2) + gmm(x, 1, 2)]"
SYSTEM = PLAIN.replace("]", " + levels(y) + levels(x, 0)]")


def fit(formula, data, fitting=None, **options):
    return gs.LinearIV.from_panel(formula, data, "id", "year", **options).fit(**fitting or {})


@settings(max_examples=14)
@given(
    seed=st.integers(0, 1000),
    holes=st.sampled_from([0.08, 0.15, 0]),
    orthogonal=st.booleans(),
    system=st.booleans(),
    collapse=st.booleans(),
    dummies=st.sampled_from([False, True, "both"]),
    equation=st.sampled_from(["both", "level", "transformed"]),
    clustered=st.booleans(),
)
def test_random_panels_agree_with_the_slow_version(
    seed, holes, orthogonal, system, collapse, dummies, equation, clustered
):
    data = simulate(150, 7, seed, holes=holes).eval("group = id // 2")
    equation, dummies = (equation, dummies) if system else ("transformed", bool(dummies))
    levels = [("y", 1, collapse), ("x", 0, False)] if system else []
    formula = (
        f"y ~ k + [lag(y) + x ~ gmm(y, 2, collapse={collapse}) + gmm(x, 1, 2) + iv(z, {equation!r})"
        + "".join(f" + levels({name}, {lag}, {own})" for name, lag, own in levels)
        + "]"
    )
    slow = slow_panel(
        data,
        [("k", 0), ("y", 1), ("x", 0)],
        [("y", 2, 9, collapse), ("x", 1, 2, False)],
        levels,
        [("k", "transformed"), ("z", equation)],
        orthogonal,
        dummies,
        (lambda unit: unit // 2) if clustered else None,
    )
    transform = "orthogonal" if orthogonal else "difference"
    model = gs.LinearIV.from_panel(
        formula, data, "id", "year", transform=transform, time_effects=dummies
    )
    for estimator, expected in slow.steps.items():
        found = model.fit(estimator=estimator, cov_kwds={"groups": "group" if clustered else "id"})
        assert found.n_instruments == slow.n_instruments
        assert_allclose(found.params, expected.params, rtol=1e-7, atol=1e-9)
        assert_allclose(found.cov_params(), expected.cov, rtol=1e-6, atol=1e-10)
        assert_allclose(found.jval, slow.j, rtol=1e-7)
        tests = [found.serial_correlation_test(order).statistic for order in (1, 2, 3)]
        assert_allclose(tests, expected.serial, rtol=1e-6)


def test_with_all_lags_on_a_balanced_panel_the_transform_does_not_matter():
    data, formula = simulate(200, 7, 1), "y ~ [lag(y) + x ~ gmm(y, 2) + gmm(x, 1)]"
    first, second = (fit(formula, data, transform=name) for name in ("difference", "orthogonal"))
    assert_allclose(first.params, second.params, rtol=1e-9)
    assert_allclose(first.bse, second.bse, rtol=1e-8)


def test_units_labels_and_order_do_not_matter():
    data = simulate(150, 6, 2, holes=0.1)
    other = data.assign(
        x=data.x * 1e9,
        k=data.k * 1e-7,
        id=data.id.map("firm {}".format),
        year=pd.to_datetime((1900 + 5 * (data.year - 2000)).astype(str)),
    )
    before = other.copy()
    first, second = fit(SYSTEM, data), fit(SYSTEM, other.set_index(["year", "id"]).iloc[::-1])
    assert_allclose(second.params * [1, 1e-7, 1, 1e9], first.params, rtol=1e-8)
    assert_allclose(second.tvalues, first.tvalues, rtol=1e-8)
    pd.testing.assert_frame_equal(other, before)


def test_residuals_are_labelled_by_unit_and_period():
    data = simulate(100, 6, 3).query("not (id == 4 and year == 2003)")
    found, wide = fit(PLAIN, data), data.set_index(["id", "year"]).unstack()

    def errors(b):
        return wide.y - b["k"] * wide.k - b["x"] * wide.x - b["lag(y)"] * wide.y.shift(axis=1)

    expected = errors(found.params).diff(axis=1).unstack().dropna().swaplevel().sort_index()
    pd.testing.assert_series_equal(found.resid, expected)
    assert_allclose(found.fittedvalues, found.model.exog @ found.params)
    system = fit(SYSTEM, data)
    expected = errors(system.params).unstack().dropna().swaplevel().sort_index()
    pd.testing.assert_series_equal(system.resid, expected - system.params["Intercept"])
    deviations = fit(PLAIN, data, transform="orthogonal")
    first = errors(deviations.params).loc[4].dropna()
    assert deviations.resid[4, 2001] == pytest.approx(
        (first[2001] - first[1:].mean()) * (2 / 3) ** 0.5
    )
    assert found.model.momcond(found.params).shape == (100, found.model.nmoms)


def test_gmm_terms_see_the_rows_that_subset_cuts():
    data = simulate(150, 7, 4)
    late = data.year >= 2003
    blanked = fit(PLAIN, data.assign(k=data.k.where(late)))
    assert_allclose(fit(PLAIN, data, subset=late).params, blanked.params, rtol=1e-10)
    assert fit(PLAIN, data[late]).n_instruments < blanked.n_instruments


def test_a_weight_of_two_counts_a_unit_twice_in_the_first_step():
    data = simulate(120, 6, 5, holes=0.05).eval("weight = id % 3")
    twice = pd.concat([data.query("weight > 0"), data.query("weight == 2").eval("id = id + 500")])
    twice["original"] = twice.id % 500
    weighted = fit(SYSTEM, data, weights="weight")
    copied = fit(SYSTEM, twice, {"cov_kwds": {"groups": "original"}})
    assert_allclose(weighted.params, copied.params, rtol=1e-8)
    assert_allclose(weighted.bse, copied.bse, rtol=1e-8)
    assert_allclose(*(own.serial_correlation_test().statistic for own in (weighted, copied)))
    assert_allclose(weighted.resid, copied.resid.loc[weighted.resid.index], atol=1e-8)


def test_nonrobust_errors_are_those_of_2sls_on_orthogonal_deviations():
    data = simulate(100, 5, 6)
    found = fit(
        "y ~ k + [x ~ z + lag(z)]",
        data,
        {"cov_type": "nonrobust", "inference": "conventional"},
        transform="orthogonal",
    )
    data = data.assign(z1=data.groupby("id").z.shift()).dropna()
    within = gs.LinearIV.from_formula("y ~ k + [x ~ z + z1]", data, absorb="id")
    expected = within.fit(cov_type="nonrobust", inference="conventional")
    assert_allclose(found.params, expected.params, rtol=1e-9)
    assert_allclose(found.bse, expected.bse, rtol=1e-9)
    assert_allclose(found.conf_int(), expected.conf_int(), rtol=1e-9)


def test_centring_lowers_the_weight_by_the_mean_moment():
    model = gs.LinearIV.from_panel(PLAIN, simulate(200, 6, 7), "id", "year")
    rows = model.momcond(model.fit(estimator="one-step").params)
    slopes, at_zero = model.gradient_momcond(np.zeros(3)), model.momcond(np.zeros(3)).mean(axis=0)
    weighted = slopes.T @ np.linalg.inv(np.cov(rows.T))
    expected = -np.linalg.solve(weighted @ slopes, weighted @ at_zero)
    assert_allclose(model.fit(center=True).params, expected, rtol=1e-8)


@pytest.mark.slow
def test_corrected_intervals_cover_with_140_units():
    formula = "y ~ k + [lag(y) + x ~ gmm(y, 2, collapse=True) + gmm(x, 1, collapse=True)]"
    fits = (fit(formula, simulate(140, 9, seed)) for seed in range(250))
    covered = [abs(own.params - [0.5, 0.5, 1]) < 1.96 * own.bse for own in fits]
    assert np.mean(covered, axis=0).min() >= 0.92


def test_in_a_system_without_a_constant_a_factor_keeps_all_its_levels():
    data = simulate(150, 6, 8).eval("g = id % 3")
    formula = SYSTEM.replace("k + [", "k + [C(g) + ").replace("]", " + iv(C(g), 'level')]")
    contrasts, means = (fit(own, data) for own in (formula, formula.replace("~ k", "~ 0 + k")))
    slopes, b = ["k", "lag(y)", "x"], contrasts.params
    assert_allclose(means.params[slopes], b[slopes], rtol=1e-8)
    expected = b["Intercept"] + np.array([0, b["C(g)[T.1]"], b["C(g)[T.2]"]])
    assert_allclose(means.params[[f"C(g)[{g}]" for g in range(3)]], expected, rtol=1e-7)
