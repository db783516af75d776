"""Dynamic panels against pydynpd, which needs an older NumPy, and so an environment of its own.

GMMSELECT_PYDYNPD may name a Python that has it. Otherwise one is made in a temporary folder.
"""

import functools
import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from harness import case, faster, measure, times
from numpy.testing import assert_allclose

ALL_LAGS = "y ~ k + [lag(y) + x ~ gmm(y, 2) + gmm(x, 1)]"
#: The same moments, with ten blocks among them.
BLOCKS = (
    "y ~ k + [lag(y) + x ~ gmm(y, 2, 2) + gmm(y, 8) + gmm(x, 2, 2) + gmm(x, 8) + suspect("
    + " + ".join(f"gmm(y, {lag}, {lag})" for lag in (3, 4, 5, 6, 7))
    + "".join(f" + gmm(x, {lag}, {lag})" for lag in (1, 3, 4, 5))
    + " + gmm(x, 6, 7), each=True)]"
)
PEER = """
import contextlib, io, json, sys, time
import pandas as pd
from pydynpd import regression

data, times = pd.read_csv(sys.argv[1], float_precision="round_trip"), []
for _ in range(3):
    own, started = data.copy(), time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        command = "y L1.y x k | gmm(y, 2:.) gmm(x, 1:.) iv(k) | nolevel"
        fit = regression.abond(command, own, ["id", "year"]).models[0]
    times.append(time.perf_counter() - started)
row = fit.regression_table.iloc[0]
found = [row.coefficient, row.std_err, fit.hansen.test_value, *(own.AR for own in fit.AR_list)]
print(json.dumps([sorted(times)[1], [float(value) for value in found]]))
"""


def rows(n_units, n_periods=10):
    from support.slow_panel import simulate

    return simulate(n_units, n_periods, 0)


def one_fit(n_units):
    import gmmselect as gs

    data = rows(n_units)

    def work():
        fit = gs.LinearIV.from_panel(ALL_LAGS, data, "id", "year").fit()
        fit.block_tests()
        tests = [fit.serial_correlation_test(order).statistic for order in (1, 2)]
        return fit.params["lag(y)"], fit.bse["lag(y)"], fit.jval, *tests

    return work


def selection(n_units):
    import gmmselect as gs

    data = rows(n_units)
    return lambda: len(gs.MomentSelection.from_panel(BLOCKS, data, "id", "year").fit().candidates)


@functools.cache
def pydynpd(n_units):
    with tempfile.TemporaryDirectory() as folder:
        python = os.environ.get("GMMSELECT_PYDYNPD")
        if not python:
            venv.create(folder, with_pip=True)
            python = Path(folder, "Scripts" if sys.platform == "win32" else "bin", "python")
            wanted = ["pydynpd==0.2.2", "numpy<2.4", "pandas<3"]
            subprocess.run([python, "-m", "pip", "install", "-q", *wanted], check=True)
        rows(n_units).to_csv(file := Path(folder, "panel.csv"), index=False)
        done = subprocess.run([python, "-I", "-c", PEER, file], capture_output=True, check=True)
    return json.loads(done.stdout)


@case
def panel():
    mine, (peer, expected) = measure(one_fit, 10_000), pydynpd(10_000)
    assert_allclose(mine.answer, expected, rtol=1e-6)
    yield faster(
        "Difference GMM and its tests, 10,000 units × 10 periods", mine, "pydynpd", peer, 10
    )
    larger, many = measure(one_fit, 100_000, repeats=3), measure(selection, 10_000, repeats=3)
    assert many.answer == 1024
    for work, own, most in [
        ("The same with 100,000 units", larger, 12),
        ("BIC over 1,024 candidates of the 10,000 units", many, 10),
    ]:
        yield times(work, own, "one fit of 10,000", mine, most, within=2)


def strength(n_units, n_periods, time_effects, work):
    """The `work` is the "fit", its "strength", or that from the "stack" of units' derivatives."""
    import gmmselect as gs
    from gmmselect.moments.effective_f import derivative_strength

    data = rows(n_units, n_periods)

    def fit():
        return gs.LinearIV.from_panel(ALL_LAGS, data, "id", "year", time_effects=time_effects).fit()

    results = fit()
    return {
        "fit": lambda: fit().nobs,
        "strength": lambda: results.weak_identification()["f"].to_numpy()[:3],
        "stack": lambda: derivative_strength(results.record.moments.full).statistic[:3],
    }[work]


@case
def panel_strength():
    for dummies in (False, True):
        fit, mine = (measure(strength, 2000, 30, dummies, work) for work in ("fit", "strength"))
        # With a dummy for each period the stack takes minutes, so a shorter panel checks those.
        size = (2000, 12 if dummies else 30, dummies)
        quick, plain = (measure(strength, *size, work, repeats=1) for work in ("strength", "stack"))
        assert_allclose(quick.answer, plain.answer, rtol=1e-8)
        work = "`weak_identification()`, 2,000 units × 30" + ", period effects" * dummies
        yield times(work, mine, "its fit", fit, 2, within=2)


def refusal(n_periods):
    import gmmselect as gs

    data = rows(100, n_periods)

    def work():
        try:
            gs.LinearIV.from_panel(ALL_LAGS, data, "id", "year", time_effects=True).fit()
        except gs.SingularCovarianceError as error:
            return str(error).replace(f"{(n_periods - 1) ** 2:,} instruments", "its instruments")

    return work


@case
def panel_refusal():
    short, long = measure(refusal, 20), measure(refusal, 65)
    assert long.answer == short.answer
    assert "its instruments, 100 units" in long.answer
    work = "Refusing 100 units × 65 periods, uncollapsed, period effects"
    yield times(work, long, "100 × 20", short, 5, within=2)
