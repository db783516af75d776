"""Single fits and fixed effects against linearmodels and pyfixest; workers; the import."""

import functools
import subprocess
import sys
import time

import numpy as np
from bench_subsets import formula, frame
from harness import Line, case, cost, faster, measure, seconds
from numpy.testing import assert_allclose

INSTRUMENTS = "b0 + b1 + " + " + ".join(f"s{j}" for j in range(8))


def single(package, n):
    data, text = frame(n, 8), f"y ~ 1 + w0 + w1 + [x ~ {INSTRUMENTS}]"
    if package == "gmmselect":
        import gmmselect as gs

        def work():
            fit = gs.LinearIV.from_formula(text, data).fit(cov_type="HC1")
            return fit.params["x"], fit.bse["x"]

    elif package == "linearmodels":
        from linearmodels.iv import IV2SLS

        def work():
            fit = IV2SLS.from_formula(text, data).fit(cov_type="robust", debiased=True)
            return fit.params["x"], fit.std_errors["x"]

    else:
        import pyfixest

        def work():
            fit = pyfixest.feols(f"y ~ w0 + w1 | x ~ {INSTRUMENTS}", data, vcov="hetero")
            return fit.coef()["x"], fit.se()["x"]

    return work


@case
def one_fit():
    for power, repeats in ((4, 21), (6, 3)):
        mine = measure(single, "gmmselect", 10**power, repeats=repeats)
        for package in ("linearmodels", "pyfixest"):
            peer = measure(single, package, 10**power, repeats=repeats)
            assert_allclose(mine.answer, peer.answer, rtol=1e-8)
            name = f"{package} ({peer.megabytes:,.0f} MB)"
            yield faster(f"One LinearIV fit, n = 10^{power}", mine, name, peer.seconds, 1)


def with_effects(package):
    data, rng = frame(10**6, 8), np.random.default_rng(2)
    data = data.assign(firm=rng.integers(10**4, size=10**6), year=rng.integers(100, size=10**6))
    data["y"] += rng.normal(size=10**4)[data["firm"]] + data["year"] / 50
    if package == "gmmselect":
        import gmmselect as gs

        def work():
            model = gs.FMSC.from_formula(formula(8), data, absorb=["firm", "year"])
            results = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
            full = results.candidate([f"s{j}" for j in range(8)])
            return full.params["x"], full.bse["x"]

    else:
        import pyfixest

        def work():
            fit = pyfixest.feols(
                f"y ~ w0 + w1 | firm + year | x ~ {INSTRUMENTS}", data, vcov={"CRV1": "firm"}
            )
            return fit.coef()["x"], fit.se()["x"]

    return work


@case
def effects():
    mine, peer = (
        measure(with_effects, package, repeats=3) for package in ("gmmselect", "pyfixest")
    )
    assert_allclose(mine.answer, peer.answer, rtol=1e-7)
    ratio, work = (
        mine.seconds / peer.seconds,
        "FMSC, 256 candidates, n = 10^6, two effects, clustered",
    )
    yield Line(
        work,
        cost(mine),
        f"pyfixest, one fit: {cost(peer)}",
        f"{ratio:.2f}× the time",
        "≤ 2×",
        ratio <= 2,
    )


def fit_fmsc(text, data):
    import gmmselect as gs

    return gs.FMSC.from_formula(text, data).fit()


@case
def workers():
    import gmmselect as gs

    design, times, studies = gs.simulation.ChoosingIVs(), [], []
    estimators = {"FMSC": functools.partial(fit_fmsc, design.formula)}
    for n_jobs in (1, 2):
        started = time.perf_counter()
        studies.append(gs.simulation.run(design, estimators, reps=12_000, n_jobs=n_jobs))
        times.append(time.perf_counter() - started)
    assert studies[0].equals(studies[1])
    ratio, work = times[0] / times[1], "12,000 replications on two workers, with their start"
    yield Line(
        work,
        seconds(times[1]),
        f"one worker: {seconds(times[0])}",
        f"{ratio:.2f}×",
        "≥ 1.6×",
        ratio >= 1.6,
    )


@case
def import_time():
    def once(module):
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", f"import {module}"], check=True)
        return time.perf_counter() - started

    mine, peer = np.median([[once("gmmselect"), once("statsmodels.api")] for _ in range(7)], axis=0)
    yield Line(
        "`import gmmselect`",
        seconds(mine),
        f"`import statsmodels.api`: {seconds(peer)}",
        f"{mine / peer:.2f}× the time",
        "≤ 1.2×",
        mine <= 1.2 * peer,
    )
