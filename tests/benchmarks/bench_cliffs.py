"""Sizes at which a method could fall off a cliff, each against one plain fit of the same data."""

import numpy as np
import pandas as pd
from harness import case, measure, times

N = 5000


def fit(model, n_instruments, n_controls, options):
    import gmmselect as gs

    rng = np.random.default_rng(0)
    z, w = rng.normal(size=(N, n_instruments)), rng.normal(size=(N, n_controls))
    e = rng.normal(size=N) * (1 + np.abs(z[:, 0])) / 2
    x = z @ (0.5 / np.sqrt(1 + np.arange(n_instruments))) + w.sum(axis=1) / 10 + e / 2
    x += rng.normal(size=N)
    names = [
        [f"{letter}{j}" for j in range(part.shape[1])]
        for letter, part in zip("zw", (z, w), strict=True)
    ]
    data = pd.DataFrame(np.column_stack([x + e, x, z, w]), columns=["y", "x", *names[0], *names[1]])
    formula = f"y ~ {' + '.join(names[1])} + [x ~ {' + '.join(names[0])}]"
    return lambda: float(getattr(gs, model).from_formula(formula, data).fit(**options).params["x"])


@case
def thousand_instruments():
    plain = measure(fit, "LinearIV", 1000, 2, {}, repeats=3)
    for model, limit, repeats in (("DonaldNewey", 3, 3), ("MA2SLS", 3, 3), ("CSA2SLS", 30, 1)):
        mine = measure(fit, model, 1000, 2, {}, repeats=repeats)
        yield times(f"{model}, 1,000 instruments", mine, "LinearIV", plain, limit)


@case
def many_controls():
    cue, two_step = (
        measure(fit, "LinearIV", 10, 60, {"estimator": name}) for name in ("cue", "gmm")
    )
    yield times("Continuously updated GMM, 60 controls", cue, "two steps", two_step, 20)
    iterated, two_step = (
        measure(fit, "MomentSelection", 8, 300, {"estimator": name}, repeats=1)
        for name in ("iterated", "gmm")
    )
    yield times("Iterated selection, 255 sets, 300 controls", iterated, "two steps", two_step)


def every_set_fitted(*arguments):
    from gmmselect.candidates.search import j_bounds

    j_bounds.MANY_BLOCKS = np.inf
    return fit(*arguments)


@case
def backward_screen():
    screen = "ModelAveraging", 200, 2, {"screen": "backward"}
    mine = measure(fit, *screen, repeats=3)
    assert np.isclose(mine.answer, measure(every_set_fitted, *screen, repeats=1).answer, 1e-10, 0)
    plain = measure(fit, "LinearIV", 200, 2, {"estimator": "gmm"})
    yield times("Backward screen, 200 instruments: 20,000 sets", mine, "one GMM fit", plain, 15, 2)
