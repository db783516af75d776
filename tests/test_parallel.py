"""Limits on threads hold while work runs, and are gone afterwards."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import permutations

import joblib
import pytest
from support.inputs import frame
from threadpoolctl import ThreadpoolController

import gmmselect as gs
from gmmselect.parallel import ONE_THREAD, on_threads, replicate

BLAS = ThreadpoolController().select(user_api="blas")
pytestmark = pytest.mark.skipif(not BLAS.info(), reason="threadpoolctl cannot limit this BLAS")


def threads(_=None):
    return {pool["num_threads"] for pool in BLAS.info()}


@pytest.fixture(autouse=True)
def three_threads():
    """Set from a thread that ends, since OpenBLAS obeys only the thread that holds a limit."""
    before = max(threads())

    def set_to(count):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(BLAS.limit, limits=count).result()

    set_to(3)
    if threads() != {3}:
        pytest.skip("this BLAS has no limit for the whole process")
    yield
    set_to(before)


def test_a_bootstrap_on_threads_gives_the_threads_back():
    results = gs.LinearIV.from_formula("y ~ [x1 ~ z1 + z2]", frame()).fit()
    with joblib.parallel_config(backend="threading"):
        for seed in range(3):
            results.bootstrap(reps=32, seed=seed, n_jobs=4)
            assert threads() == {3}


def test_every_replication_on_threads_has_one_blas_thread():
    with joblib.parallel_config(backend="threading"):
        assert replicate([threads], 200, 0, 4, "Counting") == [[{1}] * 200]
    assert threads() == {3}


def test_nested_limits_last_until_the_outermost_ends_even_in_an_error():
    @ONE_THREAD
    def fail():
        with ONE_THREAD:
            assert threads() == {1}
        raise KeyError(threads())

    with pytest.raises(KeyError, match=r"\{1\}"):
        fail()
    assert threads() == {3}


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_threads_may_leave_in_any_order(order):
    with ExitStack() as stack:
        workers = [stack.enter_context(ThreadPoolExecutor(1)) for _ in order]
        for worker in workers:
            worker.submit(ONE_THREAD.__enter__).result()
        assert threads() == {1}
        for number in order:
            workers[number].submit(ONE_THREAD.__exit__, None, None, None).result()
        assert threads() == {3}
        # None of them has kept the sole right to set a limit.
        with ONE_THREAD:
            assert threads() == {1}


def test_chunks_on_threads_have_one_blas_thread_each():
    assert list(on_threads(threads, range(6))) == [{3}] + [{1}] * 5
    assert threads() == {3}


NEW_THREADS = """
import os, numpy as np
from gmmselect.parallel import replicate

def started(rng):
    import within
    before = len(os.listdir("/proc/self/task"))
    codes = np.asfortranarray(rng.integers(50, size=(5000, 2), dtype=np.uint32))
    within.Solver(codes).solve_batch(np.asfortranarray(rng.normal(size=(5000, 4))))
    return len(os.listdir("/proc/self/task")) - before

print(max(replicate([started], 2, 0, 2, "Counting")[0]))
replicate([started], 1, 0, 1, "Counting")
print("RAYON_NUM_THREADS" in os.environ)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_a_worker_absorbs_on_one_thread_and_the_caller_is_left_alone():
    env = {name: value for name, value in os.environ.items() if not name.startswith("RAYON")}
    printed = subprocess.check_output([sys.executable, "-c", NEW_THREADS], env=env, text=True)
    assert printed.split() == ["1", "False"]
