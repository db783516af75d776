"""This code against the last release, in processes that take turns."""

import compileall
import importlib.util
import subprocess
import sys
from pathlib import Path

import bench_census
import bench_intervals
import bench_many
import bench_single
import bench_subsets
import numpy as np
from harness import Line, case, faster, paired, seconds


def started(code):
    """Run `code` in a new Python, which finds the same gmmselect as this one."""
    folder = Path(importlib.util.find_spec("gmmselect").origin).parents[1]
    compileall.compile_dir(folder / "gmmselect", quiet=1)
    options = {"cwd": folder, "check": True, "capture_output": True}
    return lambda: subprocess.run([sys.executable, "-c", code], **options).returncode


ON_TWO_WORKERS = """
import gmmselect as gs
design = gs.simulation.ChoosingIVs()
estimators = {"FMSC": lambda data: gs.FMSC.from_formula(design.formula, data).fit()}
gs.simulation.run(design, estimators, reps=12_000, n_jobs=2)
"""
FIRST_SUMMARY = """
import gmmselect as gs
data = gs.datasets.consumption()
gs.FMSC.from_formula("dc ~ [dy ~ dc2 + dc3 + suspect(dc1)]", data).fit().summary()
"""
#: Each benchmark of the release, as the arguments of `paired`.
WORK = {
    "FMSC, 2^16 subsets": (bench_subsets.ours, ("FMSC", 16, {}), 5),
    "BIC, 2^14 subsets": (bench_subsets.ours, ("MomentSelection", 14, {}), 5),
    "BIC, 2^16 subsets": (bench_subsets.ours, ("MomentSelection", 16, {}), 3),
    "Averaging, 2^16": (bench_subsets.ours, ("ModelAveraging", 16, {"estimator": "gmm"}), 3),
    "FMSC and summary, 2^20 subsets": (bench_subsets.ours, ("FMSC", 20, {}, 10_000, True), 1),
    "FMSC, 10^6 rows": (bench_subsets.ours, ("FMSC", 8, {}, 10**6), 3),
    "FMSC, 10^7 rows": (bench_subsets.ours, ("FMSC", 8, {}, 10**7), 1),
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
    "12,000 replications on two workers": (started, (ON_TWO_WORKERS,), 1, 1, 2),
    "`import gmmselect`": (started, ("import gmmselect",), 1, 1, 30),
    "The import and a first summary": (started, (FIRST_SUMMARY,), 1, 1, 30),
}


def typical(pairs):
    """The turn with the median ratio of our time to the release's; of two, the less favourable."""
    return sorted(pairs, key=lambda pair: pair[0].seconds / pair[1].seconds)[len(pairs) // 2]


@case
def no_slower():
    for name, work in WORK.items():
        pairs = paired(*work)
        low, high = np.quantile([a.seconds / b.seconds for a, b in pairs], [0.25, 0.75])
        mine, theirs = (side.seconds for side in typical(pairs))
        ratio = f"{mine / theirs:.2f}× the time ({low:.2f} to {high:.2f})"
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
    mine, theirs = typical(paired(replications, (), 1))
    np.testing.assert_allclose(mine.answer["value"], theirs.answer["value"], rtol=1e-8)
    yield faster(
        "100 replications of FMSC, BIC and 2SLS, n = 100", mine, "0.1.0", theirs.seconds, 2
    )


@case
def large_interval():
    ((mine, theirs),) = paired(bench_intervals.many_candidates, (), 1, rounds=1, turns=1)
    yield faster("Two-step interval, 2,048 candidates", mine, "0.1.0", theirs.seconds, 5, within=1)
    ours, released = (np.ptp(side.answer.to_numpy()) for side in (mine, theirs))
    ratio = ours / released
    yield Line(
        "Its width", f"{ours:.4f}", f"{released:.4f}", f"{ratio:.4f}", "≥ 0.995", ratio >= 0.995
    )
