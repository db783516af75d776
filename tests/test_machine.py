"""Forks, worker pools, files, consoles and limits on memory."""

import ast
import multiprocessing
import subprocess
import sys
import tracemalloc
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.inputs import formula, frame

import gmmselect as gs


def absorbed():
    model = gs.LinearIV.from_formula("y ~ w1 + [x1 ~ z1]", frame(), absorb=["f", "q"], weights="wt")
    results = model.fit()
    return np.r_[results.params, results.bse, results.predict(frame()[:5])]


def test_a_forked_worker_absorbs_two_effects():
    expected, context = absorbed(), multiprocessing.get_context("fork")
    receiver, sender = context.Pipe()
    worker = context.Process(target=lambda: sender.send(absorbed()))
    worker.start()
    try:
        assert receiver.poll(30)
        assert_allclose(receiver.recv(), expected, rtol=1e-9)
    finally:
        worker.kill()


def test_the_multiprocessing_backend_gives_the_same_bootstrap():
    results = gs.FMSC.from_formula(formula(), frame(), absorb=["f", "q"]).fit()
    expected = results.bootstrap(reps=8, seed=1)
    with joblib.parallel_config(backend="multiprocessing"):
        found = results.bootstrap(reps=8, seed=1, n_jobs=2)
    assert_allclose(found.params, expected.params, rtol=1e-8)


def test_many_draws_are_worked_through_in_chunks():
    results = gs.FMSC.from_formula("y ~ [x1 ~ z1 + z2 + suspect(z3)]", frame()).fit()
    tracemalloc.start()
    many = results.post_selection_conf_int(method="two-step", draws=1 << 20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400e6
    assert_allclose(many, results.post_selection_conf_int(method="two-step"), rtol=0.05)


CAPPED = """
import resource
import numpy as np, pandas as pd, gmmselect as gs
resource.setrlimit(resource.RLIMIT_AS, (6 << 30, 6 << 30))
data = pd.DataFrame(np.random.default_rng(0).normal(size=(60_000, 92))).add_prefix("v")
data["firm"] = np.arange(60_000) % 20_000
data["x"] = data.v1 + data.v2
try:
    gs.LinearIV.from_formula("v0 ~ C(firm) + [x ~ v2]", data).fit()
except gs.GmmSelectError as error:
    print(error)
baseline = " + ".join(f"v{j}" for j in range(2, 91))
results = gs.FMSC.from_formula(f"v0 ~ [x ~ {baseline} + suspect(v91)]", data[:2000]).fit()
try:
    results.post_selection_conf_int(method="two-step", draws=10_000_000)
except gs.GmmSelectError as error:
    print(error)
"""


def test_what_cannot_fit_in_memory_is_refused_with_the_remedy():
    run = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True, timeout=60)
    dummies, draws = run.stdout.splitlines()
    assert "20,000 controls" in dummies
    assert "absorb=" in dummies
    assert "fewer draws" in draws


@pytest.mark.parametrize("kind", [np.random.PCG64, np.random.Philox, np.random.MT19937])
def test_intervals_follow_a_generators_state(kind):
    results = gs.FMSC.from_formula(formula(), frame()).fit()
    first, same, other = (
        results.post_selection_conf_int(
            method="one-step", seed=np.random.Generator(kind(1).jumped(jumps))
        )
        for jumps in (1, 1, 2)
    )
    assert first.equals(same)
    assert not first.equals(other)


def test_a_windows_console_can_print_every_message():
    """Plots, LaTeX, `Math` labels, patterns and unprinted marks have their own alphabets."""
    package, unprintable = Path(gs.__file__).parent, []
    for path in package.rglob("*.py"):
        if path.stem in ("plots", "canvas", "latex_text", "marks", "mathematics", "user_table"):
            continue
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        exempt = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            is_pattern = isinstance(node, ast.Call) and ast.unparse(node.func).startswith("re.")
            if is_pattern or (isinstance(node, ast.keyword) and node.arg in ("xlabel", "ylabel")):
                exempt.update(ast.walk(node))
        texts = [str(n.value) for n in nodes if isinstance(n, ast.Constant) and n not in exempt]
        unprintable += [
            (path.name, text)
            for text in texts
            if text.encode("cp1252", "ignore").decode("cp1252") != text
        ]
    assert not unprintable


@pytest.mark.parametrize("model", [gs.ModelAveraging, gs.MA2SLS])
def test_a_windows_console_can_print_a_table_of_weights(model):
    results = model.from_formula(formula(), frame()).fit()
    for text in (str(results.weight_table()), str(results.summary())):
        assert text.encode("cp1252").decode("cp1252") == text
