"""What the default intervals cost: a fit with its summary, against a peer or the fit alone."""

import contextlib
import io

import numpy as np
import pandas as pd
from bench_panel import ALL_LAGS, pydynpd, rows
from harness import case, faster, measure, times
from numpy.testing import assert_allclose

#: For each linear test, a number of instruments and a first-stage F at which it is the default.
LINEAR = {"conventional": (5, 1000), "clr": (5, 20), "score": (12, 20)}
EXAMINERS = 4238


def linear_sample(test, nobs):
    from support.grid.designs import independent

    return independent(np.random.default_rng(0), nobs, *LINEAR[test], heteroskedastic=True)


def linear_summary(test, nobs):
    import gmmselect as gs

    sample = linear_sample(test, nobs)

    def work():
        results = gs.LinearIV.from_formula(sample.formula, sample.data).fit()
        str(results.summary())
        return results.params["x"], results.inference["x"]

    return work


def pyfixest_summary(test, nobs):
    import pyfixest

    sample = linear_sample(test, nobs)
    formula = f"y ~ w | x ~ {' + '.join(sample.instruments)}"

    def work():
        fit = pyfixest.feols(formula, sample.data, vcov="hetero")
        with contextlib.redirect_stdout(io.StringIO()):
            fit.summary()
        return fit.coef()["x"]

    return work


@case
def default_linear():
    for power, repeats in ((4, 11), (6, 3)):
        for test in LINEAR:
            mine, peer = (
                measure(side, test, 10**power, repeats=repeats)
                for side in (linear_summary, pyfixest_summary)
            )
            assert mine.answer[1] == test, mine.answer
            assert_allclose(mine.answer[0], peer.answer, rtol=1e-7)
            work = f'Fit and `summary()`, `"{test}"` test, n = 10^{power}'
            yield faster(work, mine, "pyfixest", peer.seconds, 1)


def linear_fit(inference):
    import gmmselect as gs

    sample = linear_sample("score", 10**5)
    return lambda: (
        gs.LinearIV.from_formula(sample.formula, sample.data).fit(inference=inference).params["x"]
    )


@case
def default_fit():
    mine, plain = (measure(linear_fit, name, repeats=51) for name in ("auto", "conventional"))
    assert mine.answer == plain.answer
    yield times("`fit` alone, n = 10^5", mine, 'with `inference="conventional"`', plain, 1.1)


def patents(summary):
    import gmmselect as gs

    data, formula = gs.datasets.patents(), "ln_total_patents_appl ~ [dallowed ~ C(examiner)]"

    def work():
        results = gs.LinearIV.from_formula(formula, data, absorb="ind_year").fit(estimator="ujive")
        if summary:
            str(results.summary())
        return results.params["dallowed"], results.bse["dallowed"]

    return work


def inversion():
    matrix = np.random.default_rng(0).normal(size=(EXAMINERS, EXAMINERS))
    return lambda: np.linalg.inv(matrix)[0, 0]


@case
def default_patents():
    peer = measure(inversion, repeats=3)
    for more, summary in [("", False), (", with `summary()`", True)]:
        mine = measure(patents, summary, repeats=1 if summary else 3)
        # The textbook error, 0.07870603, times 1.039 for the absorbed effects.
        assert_allclose(mine.answer, [0.30754365, 0.08178214], atol=1e-8)
        work, name = f"UJIVE on all the patents{more}", f"inverting {EXAMINERS:,} columns"
        yield times(work, mine, name, peer, 3, within=2)


def judges(clustered):
    """800 judges hear 150,000 cases, from 150 clusters that cut across them."""
    import gmmselect as gs

    rng, nobs = np.random.default_rng(0), 150_000
    judge, group = rng.integers(800, size=nobs), rng.integers(150, size=nobs)
    u, e = rng.normal(size=(2, nobs)) + rng.normal(size=(2, 150))[:, group] / 3
    x = 1.0 * (0.3 * rng.normal(size=800)[judge] + 0.6 * u + 0.8 * e > 0)
    data = pd.DataFrame({"y": x + u, "x": x, "judge": judge, "group": group})

    def work():
        model = gs.LinearIV.from_formula("y ~ [x ~ C(judge)]", data)
        if not clustered:
            return model.fit(estimator="ujive").params["x"]
        results = model.fit(estimator="ujive", cov_type="cluster", cov_kwds={"groups": "group"})
        return results.conf_int().loc["x"].to_numpy()

    return work


@case
def default_clusters():
    mine, by_rows = measure(judges, True, repeats=3), measure(judges, False)
    assert mine.answer[0] < by_rows.answer < mine.answer[1]
    work = "Fit and `conf_int()`, leaving out 150 clusters; 800 judges, 150,000 rows"
    yield times(work, mine, "UJIVE's fit by rows", by_rows, 15)


def panel_summary():
    import gmmselect as gs

    data = rows(10_000)

    def work():
        results = gs.LinearIV.from_panel(ALL_LAGS, data, "id", "year").fit()
        str(results.summary())
        return results.params["lag(y)"]

    return work


@case
def default_panel():
    mine, (peer, expected) = measure(panel_summary, repeats=3), pydynpd(10_000)
    assert_allclose(mine.answer, expected[0], rtol=1e-6)
    yield faster("Difference GMM and `summary()`, 10,000 units", mine, "pydynpd's fit", peer, 1)


def system(with_set):
    import gmmselect as gs

    data, formula = rows(1000), ALL_LAGS.replace("]", " + levels(y) + levels(x, 0)]")

    def work():
        results = gs.LinearIV.from_panel(formula, data, "id", "year", time_effects=True).fit()
        return results.robust_conf_set(target="lag(y)") if with_set else results.params["lag(y)"]

    return work


@case
def default_system():
    mine, fit = measure(system, True, repeats=3), measure(system, False)
    assert mine.answer.is_bounded
    work = "Fit and robust set of a system with period effects, 1,000 units"
    yield times(work, mine, "its fit", fit, 15)


def moment_function(f, summary):
    from support.grid.designs import poisson

    import gmmselect as gs

    moments = poisson(np.random.default_rng(0), f, n=2000)

    def work():
        results = gs.GMM.from_moments(moments, {"a": 0.0, "b": 0.0}).fit()
        if summary:
            str(results.summary())

    return work


@case
def default_function():
    for f in (5, 50, 1000):
        mine, fit = measure(moment_function, f, True, repeats=3), measure(moment_function, f, False)
        yield times(f"IV Poisson and `summary()`, 2,000 rows, F = {f:,}", mine, "its fit", fit, 30)
