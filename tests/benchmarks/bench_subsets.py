"""Every subset of many suspect instruments, against loops of statsmodels."""

import itertools
import tracemalloc
from timeit import timeit

import numpy as np
import pandas as pd
from harness import Line, case, cost, faster, measure, seconds
from numpy.testing import assert_allclose
from scipy.special import softmax

SAMPLED = 300


def frame(n, n_suspects):
    rng = np.random.default_rng(0)
    z, w, v = rng.normal(size=(n, n_suspects + 2)), rng.normal(size=(n, 2)), rng.normal(size=n)
    x = 0.15 * z.sum(axis=1) + 0.2 * w[:, 0] + v
    y = 1 + x / 2 + w @ [0.3, -0.2] + v / 2 + rng.normal(size=n) + 0.03 * z[:, -3:].sum(axis=1)
    names = ["y", "x", "w0", "w1", "b0", "b1", *(f"s{j}" for j in range(n_suspects))]
    return pd.DataFrame(np.column_stack([y, x, w, z]), columns=names)


def formula(n_suspects):
    suspects = " + ".join(f"s{j}" for j in range(n_suspects))
    return f"y ~ w0 + w1 + [x ~ b0 + b1 + suspect({suspects}, each=True)]"


def sampled_subsets(n_suspects):
    chosen = np.random.default_rng(1).random((SAMPLED, n_suspects)) < 0.5
    return [[f"s{j}" for j in np.flatnonzero(row)] for row in chosen]


def ours(model, n_suspects, options, n=10_000, summary=False):
    import gmmselect as gs

    data = frame(n, n_suspects)

    def work():
        results = getattr(gs, model).from_formula(formula(n_suspects), data).fit(**options)
        return str(results.summary()) if summary else float(results.bse["x"])

    return work


def our_estimates(model, n_suspects, options):
    import gmmselect as gs

    data = frame(10_000, n_suspects)
    results = getattr(gs, model).from_formula(formula(n_suspects), data).fit(**options)
    labels = [" + ".join(names) or "Baseline" for names in sampled_subsets(n_suspects)]
    table = results.candidates
    if "j" in table:
        check_against_linearmodels(table, data, labels[:10])
        scores = table["j"] - np.log(len(data)) * table["df"]
        weights = softmax(-scores / 2) if results.selected is None else scores == scores.min()
        assert_allclose(results.params["x"], weights @ table["estimate"], rtol=1e-9)
    return lambda: table.loc[labels, "estimate"].to_numpy()


def check_against_linearmodels(table, data, labels):
    """Unlike statsmodels it centres as we do, so it can check every digit."""
    from linearmodels.iv import IVGMM

    for label in labels:
        text = f"y ~ 1 + w0 + w1 + [x ~ b0 + b1 + {label}]"
        peer = IVGMM.from_formula(text, data, center=True).fit()
        expected = [peer.params["x"], peer.j_stat.stat]
        assert_allclose(table.loc[label, ["estimate", "j"]].astype(float), expected, rtol=1e-8)


def loop(estimator, n_suspects):
    from statsmodels.sandbox.regression import gmm

    data = frame(10_000, n_suspects).assign(one=1.0)
    y, X = data["y"].to_numpy(), data[["one", "w0", "w1", "x"]].to_numpy()
    names = ["one", "w0", "w1", "b0", "b1", *(f"s{j}" for j in range(n_suspects))]
    Z = np.asfortranarray(data[names].to_numpy())
    sets = [[*range(5), *map(names.index, chosen)] for chosen in sampled_subsets(n_suspects)]

    def fit(instruments):
        if estimator == "2sls":
            return gmm.IV2SLS(y, X, instruments).fit().params[-1]
        return gmm.LinearIVGMM(y, X, instruments).fit(maxiter=2).params[-1]

    return lambda: np.array([fit(Z[:, columns]) for columns in sets])


def against_loop(work, model, n_suspects, options, estimator, at_least, within=None):
    mine, peer = (
        measure(ours, model, n_suspects, options),
        measure(loop, estimator, n_suspects, repeats=3),
    )
    # statsmodels centres its GMM weight on the grand mean, which moves the fifth digit.
    tolerance = 1e-9 if estimator == "2sls" else 1e-3
    assert_allclose(
        measure(our_estimates, model, n_suspects, options, repeats=1).answer,
        peer.answer,
        rtol=tolerance,
    )
    name = "loop of " + ("IV2SLS" if estimator == "2sls" else "LinearIVGMM") + f", from {SAMPLED}"
    return faster(work, mine, name, peer.seconds / SAMPLED * 2**n_suspects, at_least, within)


@case
def fmsc():
    yield against_loop("FMSC, 2^16 subsets", "FMSC", 16, {}, "2sls", 300, within=1)


@case
def andrews():
    yield against_loop("GMM-BIC, 2^14 subsets", "MomentSelection", 14, {}, "gmm", 100)
    yield against_loop("GMM-BIC, 2^16 subsets", "MomentSelection", 16, {}, "gmm", 200)


@case
def averaging():
    yield against_loop(
        "GMM-BIC averaging, 2^16 subsets", "ModelAveraging", 16, {"estimator": "gmm"}, "gmm", 200
    )


@case
def million_candidates():
    small, large = (measure(ours, "FMSC", size, {}, 10_000, True, repeats=3) for size in (16, 20))
    ratio = large.seconds / small.seconds
    met = ratio <= 25 and large.megabytes <= 2048
    yield Line(
        "FMSC, 2^20 subsets, with summary",
        cost(large),
        f"2^16: {seconds(small.seconds)}",
        f"{ratio:.1f}× the time",
        "≤ 25×, 2 GB",
        met,
    )


def allocated(n):
    """The most megabytes that one fit holds at a time, beside the data."""
    fit = ours("FMSC", 8, {}, n)

    def work():
        tracemalloc.start()
        fit()
        return tracemalloc.get_traced_memory()[1] / 2**20

    return work


def in_turn(powers):
    """Median times of sizes that take turns, so that a drift in the machine's speed hits all."""
    fits = [ours("FMSC", 8, {}, 10**power) for power in powers]
    return lambda: np.median([[timeit(fit, number=1) for fit in fits] for _ in range(9)], axis=0)


@case
def rows():
    """Ten instruments, so 256 candidates."""
    times = measure(in_turn, (5, 6, 7), repeats=1).answer
    held = [measure(allocated, 10**power, repeats=1).answer for power in (5, 6, 7)]
    sizes = zip(times, held, strict=True)
    for power, (fewer, more) in enumerate(itertools.pairwise(sizes), start=6):
        time, memory = np.divide(more, fewer)
        now, before = (f"{seconds(took)}, {held:,.0f} MB allocated" for took, held in (more, fewer))
        result = f"{time:.1f}× the time, {memory:.1f}× the memory"
        yield Line(
            f"FMSC, n = 10^{power}",
            now,
            f"n = 10^{power - 1}: {before}",
            result,
            "≤ 10×",
            max(time, memory) <= 10,
        )
