"""UJIVE with thousands of examiners, against inverting one dense matrix of as many columns."""

import numpy as np
from harness import Line, case, cost, measure, seconds
from numpy.testing import assert_allclose

FORMULA = "ln_total_patents_appl ~ [dallowed ~ C(examiner)]"
INSTRUMENTS = 4238


def ujive(summary):
    import gmmselect as gs

    data = gs.datasets.patents()

    def work():
        results = gs.LinearIV.from_formula(FORMULA, data, absorb="ind_year").fit(estimator="ujive")
        if summary:
            results.summary()
        return results.params["dallowed"], results.bse["dallowed"]

    return work


def inversion():
    matrix = np.random.default_rng(0).normal(size=(INSTRUMENTS, INSTRUMENTS))
    return lambda: np.linalg.inv(matrix)[0, 0]


@case
def judges():
    peer = measure(inversion, repeats=3).seconds
    for work, summary in [("", False), (", with summary()", True)]:
        mine = measure(ujive, summary, repeats=1 if summary else 3)
        assert_allclose(mine.answer, [0.30754365, 0.07870603], atol=1e-8)
        ratio = mine.seconds / peer
        yield Line(
            f"UJIVE on all the patents, from the formula{work}",
            cost(mine),
            f"inverting {INSTRUMENTS:,} columns: {seconds(peer)}",
            f"{ratio:.2f}× the time",
            "≤ 3×, 2 GB",
            ratio <= 3 and mine.megabytes <= 2048,
        )
