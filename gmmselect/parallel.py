"""Work on several cores: chunks on threads, and seeded replications through joblib."""

from __future__ import annotations

import contextvars
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import (
    AbstractContextManager,
    ContextDecorator,
    ExitStack,
    contextmanager,
    nullcontext,
)
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from gmmselect.arguments import generator, whole_number
from gmmselect.errors import GmmSelectError, quiet
from gmmselect.progress import progress

Item = TypeVar("Item")
Value = TypeVar("Value")
Task = Callable[[np.random.Generator], Value]

#: Each task is cut into about this many batches, of at most so many replications.
_BATCHES, _LARGEST_BATCH = 32, 250
#: Each thread holds a chunk in memory, and Python's own share of the work is serial.
_MOST_THREADS = 8
#: From about this order, a factorisation gains from a second thread.
_THREADED_ORDER = 400
#: So does a pass over about this many numbers.
_THREADED_CELLS = 2_000_000
_LIMITING = threading.RLock()


@dataclass(frozen=True)
class Failure:
    """A replication that raised an error."""

    reason: str


def replicate(
    tasks: Sequence[Task[Value]], reps: int, seed: Any, n_jobs: int | None, what: str
) -> list[list[Value]]:
    """Run each task `reps` times. The stream of replication r depends on `seed` and r alone."""
    import joblib

    reps = whole_number("reps", reps, 1)
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise GmmSelectError(
            f"n_jobs is a number of workers, or -1 for every core; got {n_jobs!r}."
        )
    entropy = generator(seed).integers(1 << 62, size=2).tolist()
    size = min(-(-reps // _BATCHES), _LARGEST_BATCH)
    batches = [
        (number, range(start, min(start + size, reps)))
        for number in range(len(tasks))
        for start in range(0, reps, size)
    ]
    streams = joblib.parallel.get_active_backend()[0].supports_return_generator
    if not streams:
        # The multiprocessing backend, which also cannot pickle a lambda by itself.
        tasks = [joblib.wrap_non_picklable_objects(task, keep_wrapper=False) for task in tasks]
    run = joblib.delayed(_run_batch)
    calls = (run(tasks[number], entropy, some, os.getpid()) for number, some in batches)
    values: list[list[Value]] = [[] for _ in tasks]
    # Held here too, so that a worker thread that ends its batch lifts no other's limit.
    with ONE_THREAD:
        done = joblib.Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")(calls)
        for batch, (number, _) in zip(progress(done, len(batches), what), batches, strict=True):
            values[number] += batch
    return values


def on_threads(work: Callable[[Item], Value], items: Sequence[Item]) -> Iterator[Value]:
    """`work` on each item in order, on as many threads as BLAS may use, which then uses one.

    The first item runs alone, so that whatever the work builds on first use is built once.
    """
    yield work(items[0])
    pools = _thread_pools().select(user_api="blas")
    count = min([pool["num_threads"] for pool in pools.info()] or [os.cpu_count() or 1])
    context = contextvars.copy_context()
    with _one_thread(), ThreadPoolExecutor(min(count, _MOST_THREADS)) as pool:
        yield from pool.map(lambda item: context.copy().run(ONE_THREAD(work), item), items[1:])


@contextmanager
def _one_thread() -> Iterator[None]:
    """Hold BLAS and OpenMP to one thread, and lift that limit from the thread that set it.

    Some libraries keep a limit for each thread, and others one for the process. So a pool that is
    at one thread already is left alone: restoring that 1 could outlast another thread's limit.
    """
    pools = _thread_pools()
    with ExitStack() as limit:
        with _LIMITING:
            wide = [pool["filepath"] for pool in pools.info() if pool["num_threads"] != 1]
            limit.enter_context(pools.select(filepath=wide).limit(limits=1))
        try:
            yield
        finally:
            with _LIMITING:
                limit.close()


class _OneThread(ContextDecorator, threading.local):
    """`_one_thread` as one object, which any thread may enter, any number of times."""

    def __init__(self) -> None:
        self._limits: list[AbstractContextManager[None]] = []

    def __enter__(self) -> None:
        limit = _one_thread()
        limit.__enter__()
        self._limits.append(limit)

    def __exit__(self, *_: object) -> None:
        self._limits.pop().__exit__(None, None, None)


ONE_THREAD = _OneThread()


def threads_for(order: int, rows: int = 0) -> AbstractContextManager[None]:
    """One BLAS thread for a run of work on matrices of this `order`, unless they are large.

    NumPy and SciPy each have their own threads, which wait busily and so hinder each other. `rows`
    counts those of any tall matrix in the work.
    """
    is_small = order < _THREADED_ORDER and order * rows < _THREADED_CELLS
    return ONE_THREAD if is_small else nullcontext()


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _run_batch(
    task: Task[Value], entropy: list[int], replications: range, caller: int
) -> list[Value]:
    if os.getpid() != caller:
        # `within` starts a Rayon thread for each core, which joblib and threadpoolctl don't limit.
        os.environ.setdefault("RAYON_NUM_THREADS", "1")
    # One BLAS thread: sums then add up in one order, however many workers there are.
    with ONE_THREAD, quiet():
        streams = (np.random.SeedSequence(entropy, spawn_key=(r,)) for r in replications)
        return [task(np.random.default_rng(stream)) for stream in streams]
