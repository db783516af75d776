"""Arellano and Bond's (1991) employment equations, as plm, pydynpd and xtabond2 estimate them."""

import pytest
from numpy.testing import assert_allclose

import gmmselect as gs

LAGS = "lag(n, 1) + lag(n, 2)"
A = f"n ~ w + lag(w) + k + lag(k) + lag(k, 2) + ys + lag(ys) + lag(ys, 2) + [{LAGS} ~ gmm(n, 2)]"
B = f"n ~ w + lag(w) + k + ys + lag(ys) + [{LAGS} ~ gmm(n, 2)]"
S = f"n ~ k + [{LAGS} + w ~ gmm(n, 2, 4) + gmm(w, 1, 3)]"
SYSTEM = (
    f"n ~ [{LAGS} + w + k ~ gmm(n, 2, 4{{0}}) + gmm(w, 1, 3{{0}}) + iv(k, equation='both')"
    " + suspect(levels(n, 1{0}) + levels(w, 0{0}), name='Levels')]"
)
YEARS, COLLAPSE = {"time_effects": True}, ", collapse=True"
# The formula and its options; then instruments, lag(n, 1) and its error, J, m1 and m2.
KNOWN = {
    "a1": (A, YEARS, [41, 0.6862259, 0.1445941, 31.38142, -3.599593, -0.516028]),
    "a2": (A, YEARS, [41, 0.6287089, 0.1934135, 31.38142, -2.125472, -0.351658]),
    "b": (B, YEARS, [38, 0.4741506, 0.1853985, 30.11247, -1.538450, -0.279683]),
    "collapsed": (
        B.replace("gmm(n, 2", f"gmm(n, 2{COLLAPSE}"),
        YEARS,
        [18, 0.8538955, 0.5623482, 11.62681, -1.290551, 0.448258],
    ),
    "gaps": (B, YEARS, [38, 0.5592563, 0.1850041, 35.50729, -1.525723, -0.251993]),
    "S": (S, {}, [36, 0.1700618, 0.1046652, 47.85966, -1.187820, -0.811248]),
    "deviations": (
        S,
        {"transform": "orthogonal"},
        [36, 0.0905527, 0.1179995, 37.92138, -1.006383, -0.589226],
    ),
    "system": (SYSTEM.format(""), {}, [51, 0.9453809, 0.1429762, 96.44206, -2.353632, -1.147109]),
    "system, collapsed": (
        SYSTEM.format(COLLAPSE),
        {},
        [10, 1.4636509, 0.3614060, 15.38595, -2.809012, -0.428270],
    ),
}


def model(formula, data, kind=gs.LinearIV, **options):
    return kind.from_panel(formula, data.sample(frac=1, random_state=0), "firm", "year", **options)


@pytest.mark.parametrize("name", KNOWN)
def test_the_peers_values(name, employment):
    formula, options, expected = KNOWN[name]
    data = employment.query("firm % 7 != 0 or year != 1980") if name == "gaps" else employment
    fit = model(formula, data, **options).fit(estimator="one-step" if name == "a1" else "gmm")
    found = [fit.n_instruments, fit.params["lag(n, 1)"], fit.bse["lag(n, 1)"], fit.jval]
    found += [fit.serial_correlation_test(order).statistic for order in (1, 2)]
    assert_allclose(found, expected, rtol=4e-7, atol=5e-7)


def test_two_steps_without_the_correction(employment):
    fit = model(A, employment, **YEARS).fit(cov_kwds={"windmeijer": False})
    assert fit.bse["lag(n, 1)"] == pytest.approx(0.0904542, abs=1e-7)
    assert fit.nobs == len(fit.resid) == 611


def test_differences_in_j(employment):
    tests = model(S, employment).fit().block_tests()
    assert tests[["statistic", "df"]].round(2).T.to_dict("list") == {
        "gmm(n, 2, 4)": [24.11, 17],
        "gmm(w, 1, 3)": [30.61, 18],
    }
    system = model(SYSTEM.format(""), employment).fit()
    assert system.nobs == 751
    assert_allclose(system.block_tests().loc["Levels"][:2], [30.45666, 14], atol=1e-5)
    assert "30.457" in str(system.summary())


def test_bic_for_the_lag_length(employment):
    formula = B.replace(LAGS, f"optional({LAGS}, each=True)")
    sets = [[], ["no lag(n, 2)"], ["no lag(n, 1)", "no lag(n, 2)"]]
    with pytest.warns(gs.FewClustersWarning):
        fit = model(formula, employment, gs.MomentSelection, candidates=sets, **YEARS).fit()
    assert_allclose(fit.candidates["criterion"], [-93.4286, -97.8985, -105.2691], atol=1e-4)
    assert "lag(n, 1)" not in fit.params
    assert "AR(2)" in str(fit.summary())
