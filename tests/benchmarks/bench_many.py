"""The many-instrument methods: against n × n projections, and at a million rows."""

import time

import numpy as np
import pandas as pd
from harness import Line, case, cost, faster, measure
from numpy.testing import assert_allclose

TIMED = (4, 24, 44)


def extended():
    from support.automobiles import BY_FIRM, FORMULAS

    import gmmselect as gs

    data = gs.datasets.automobiles()
    return lambda: gs.CSA2SLS.from_formula(FORMULAS["extended"], data).fit(**BY_FIRM)


def ours():
    fit = extended()
    return lambda: fit().candidates["criterion"][list(TIMED)].to_numpy()


def slowly():
    """Three of the 48 sizes, on the same subsets; the time is scaled up to every subset."""
    from support import slow_many

    results = extended()()
    y, X, (W, Z) = (
        results.model.endog,
        results.model.exog,
        np.split(results.model.instrument, [24], axis=1),
    )
    pilot = slow_many.pilot(y, X, W, Z, np.arange(1, 49), np.eye(25)[-1])

    def work():
        started, scores = time.perf_counter(), []
        for k in TIMED:
            P = (
                sum(
                    slow_many.projection(np.c_[W, Z[:, order[:k]]])
                    for order in results.record.procedure.subsets.permutations
                )
                / 100
            )
            scores.append(slow_many.csa_criterion(pilot, P, 24))
        return scores, (time.perf_counter() - started) * results.candidates["subsets"].sum() / (
            100 * len(TIMED)
        )

    return work


def large(model):
    import gmmselect as gs

    rng, names = np.random.default_rng(0), [f"z{j}" for j in range(100)]
    values = rng.normal(size=(102, 1_000_000))
    values[1] += 0.02 * values[2:].sum(axis=0) + values[0] / 2
    values[0] += values[1]
    data = pd.DataFrame(values.T, columns=["y", "x", *names], copy=False)

    def work():
        getattr(gs, model).from_formula(f"y ~ [x ~ {' + '.join(names)}]", data).fit().summary()
        return values.nbytes / 2**20

    return work


@case
def csa():
    mine, (scores, seconds) = measure(ours), measure(slowly, repeats=1).answer
    assert_allclose(mine.answer, scores, rtol=1e-6)
    yield faster(
        "CSA by AMSE, extended automobile design",
        mine,
        "n × n projections, from 3 sizes",
        seconds,
        300,
    )


@case
def many_rows():
    for model in ("DonaldNewey", "MA2SLS", "CSA2SLS"):
        mine = measure(large, model, repeats=1)
        ratio = mine.megabytes / mine.answer
        yield Line(
            f"{model}, n = 10^6, 100 instruments",
            cost(mine),
            f"its data: {mine.answer:,.0f} MB",
            f"{ratio:.2f}× memory",
            "≤ 3×",
            ratio <= 3,
        )
