"""This code against the last release, in processes that take turns."""

import bench_census
import bench_intervals
import bench_many
import bench_single
import bench_subsets
import numpy as np
from harness import Line, case, faster, measure, seconds

#: Each benchmark of the release: its function, the arguments, and the repeats in one process.
WORK = {
    "FMSC, 2^16 subsets": (bench_subsets.ours, ("FMSC", 16, {}), 5),
    "BIC, 2^14 subsets": (bench_subsets.ours, ("MomentSelection", 14, {}), 5),
    "BIC, 2^16 subsets": (bench_subsets.ours, ("MomentSelection", 16, {}), 3),
    "Averaging, 2^16": (bench_subsets.ours, ("ModelAveraging", 16, {"estimator": "gmm"}), 3),
    "FMSC and summary, 2^20 subsets": (bench_subsets.ours, ("FMSC", 20, {}, 10_000, True), 1),
    "FMSC, 10^6 rows": (bench_subsets.ours, ("FMSC", 8, {}, 10**6), 3),
    "Census": (bench_census.ours, (), 1),
    "Malaria two-step interval": (bench_intervals.ours, (), 1),
    "CSA, extended automobiles": (bench_many.ours, (), 5),
    **{
        f"{model}, n = 10^6": (bench_many.large, (model,), 1)
        for model in ("DonaldNewey", "MA2SLS", "CSA2SLS")
    },
    "One fit, n = 10^4": (bench_single.single, ("gmmselect", 10**4), 51),
    "One fit, n = 10^6": (bench_single.single, ("gmmselect", 10**6), 3),
    "Two absorbed effects, n = 10^6": (bench_single.with_effects, ("gmmselect",), 1),
}


def in_turn(prepare, arguments, repeats, rounds=2):
    """The least of each side's medians: ours, then the release's."""
    pairs = [
        [measure(prepare, *arguments, repeats=repeats, released=side) for side in (False, True)]
        for _ in range(rounds)
    ]
    return [min(side, key=lambda one: one.seconds) for side in zip(*pairs, strict=True)]


@case
def no_slower():
    for name, work in WORK.items():
        mine, theirs = (side.seconds for side in in_turn(*work))
        ratio = f"{mine / theirs:.2f}× the time"
        yield Line(
            name, seconds(mine), f"0.1.0: {seconds(theirs)}", ratio, "≤ 1.1×", mine <= 1.1 * theirs
        )


def replications():
    import gmmselect as gs

    design = gs.simulation.ChoosingIVs(100)
    estimators = {
        kind.__name__: lambda data, kind=kind: kind.from_formula(design.formula, data).fit()
        for kind in (gs.FMSC, gs.MomentSelection, gs.LinearIV)
    }
    return lambda: gs.simulation.run(design, estimators, reps=100).query("statistic == 'rmse'")


@case
def small_fits():
    mine, theirs = in_turn(replications, (), 5)
    np.testing.assert_allclose(mine.answer["value"], theirs.answer["value"], rtol=1e-8)
    yield faster(
        "100 replications of FMSC, BIC and 2SLS, n = 100", mine, "0.1.0", theirs.seconds, 2
    )


@case
def large_interval():
    mine, theirs = in_turn(bench_intervals.many_candidates, (), 1, rounds=1)
    yield faster("Two-step interval, 2,048 candidates", mine, "0.1.0", theirs.seconds, 5, within=1)
    ours, released = (np.ptp(side.answer.to_numpy()) for side in (mine, theirs))
    ratio = ours / released
    yield Line(
        "Its width", f"{ours:.4f}", f"{released:.4f}", f"{ratio:.4f}", "≥ 0.995", ratio >= 0.995
    )
