"""Time a piece of work in a process of its own, and collect the benchmark's cases."""

import atexit
import compileall
import functools
import io
import multiprocessing
import resource
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

CASES = {}
#: The commit of the last release, 0.1.0.
RELEASE = "048b8a5"
#: Seconds for which BLAS's idle threads keep a core busy after their last work.
_BLAS_SPINS = 0.15


@dataclass(frozen=True)
class Measured:
    """Median seconds, the process's peak megabytes, and what the work returned."""

    seconds: float
    megabytes: float
    answer: object


@dataclass(frozen=True)
class Line:
    """One line of the report."""

    work: str
    ours: str
    against: str
    result: str
    target: str
    met: bool


def case(function):
    """Register a function that yields `Line`s."""
    CASES[function.__name__] = function
    return function


@functools.cache
def released_folder():
    """A folder that holds the released package, taken from this clone's history."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    command = ["git", "-C", Path(__file__).parents[2], "archive", RELEASE, "gmmselect"]
    packed = subprocess.run(command, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder, filter="data")
    compileall.compile_dir(folder, quiet=1)
    return folder


def measure(prepare, *arguments, repeats=5, released=False):
    """In a fresh process, call `prepare(*arguments)` and time the function that it returns.

    With `released`, that process imports the released gmmselect.
    """
    folder = released_folder() if released else None
    with _process() as pool:
        pool.submit(_prepare, prepare, arguments, folder).result()
        return pool.submit(_time, repeats).result()


def paired(prepare, arguments, repeats, rounds=4, turns=4):
    """Our and the release's `Measured` in each turn, from a new pair of processes in each round.

    A shared machine's speed drifts by a third within seconds, so only neighbouring turns compare.
    Processes differ too, and the first to touch new memory pays for it, so the sides lead in turn.
    """
    pairs = []
    for round_ in range(rounds):
        with _process() as ours, _process() as theirs:
            order = [(ours, None), (theirs, released_folder())][:: -1 if round_ % 2 else 1]
            for pool, folder in order:
                pool.submit(_prepare, prepare, arguments, folder).result()
            for _ in range(turns):
                took = {}
                for pool, _ in order:
                    time.sleep(_BLAS_SPINS)
                    took[pool] = pool.submit(_time, repeats).result()
                pairs.append((took[ours], took[theirs]))
                order.reverse()
    return pairs


def _process():
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def _prepare(prepare, arguments, folder):
    global _work
    if folder:
        assert "gmmselect" not in sys.modules, "Import gmmselect inside the benchmark's functions."
        sys.path.insert(0, folder)
    warnings.simplefilter("ignore")
    _work = prepare(*arguments)


def _time(repeats):
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = _work()
        times.append(time.perf_counter() - started)
    return Measured(statistics.median(times), _peak_megabytes(), answer)


def _peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():
        # getrusage would report the parent's peak if that were higher.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024 ** (
        1 + (sys.platform == "darwin")
    )


def seconds(value):
    return (
        f"{1000 * value:.3g} ms"
        if value < 1
        else f"{value:,.0f} s"
        if value > 99
        else f"{value:.3g} s"
    )


def cost(measured):
    return f"{seconds(measured.seconds)}, {measured.megabytes:,.0f} MB"


def faster(work, ours, peer_name, peer_seconds, at_least, within=None):
    """The line for a target of `at_least` times a peer's speed, and `within` so many GB."""
    ratio = peer_seconds / ours.seconds
    target = f"≥ {at_least:g}×" + (f", {within:g} GB" if within else "")
    met = ratio >= at_least and ours.megabytes <= 1024 * (within or float("inf"))
    shown = f"{ratio:,.0f}×" if ratio > 30 else f"{ratio:.1f}×"
    return Line(work, cost(ours), f"{peer_name}: {seconds(peer_seconds)}", shown, target, met)
