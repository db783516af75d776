"""Time a piece of work in a process of its own, and collect the benchmark's cases."""

import multiprocessing
import resource
import statistics
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

CASES = {}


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


def measure(prepare, *arguments, repeats=5):
    """In a fresh process, call `prepare(*arguments)` and time the function that it returns."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_time, prepare, arguments, repeats).result()


def _time(prepare, arguments, repeats):
    warnings.simplefilter("ignore")
    work, times = prepare(*arguments), []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = work()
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


def times(work, ours, peer_name, peer, at_most=None, within=None):
    """The line for a target of `at_most` times the `peer`'s time, and `within` so many GB."""
    ratio = ours.seconds / peer.seconds
    target = (f"≤ {at_most:g}×" if at_most else "None") + (f", {within:g} GB" if within else "")
    met = ratio <= (at_most or ratio) and ours.megabytes <= 1024 * (within or float("inf"))
    against = f"{peer_name}: {seconds(peer.seconds)}"
    return Line(work, cost(ours), against, f"{ratio:.2f}× the time", target, met)
