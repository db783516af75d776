"""Robust sets: against ivmodels', and those of functions against a plain coefficient's."""

import numpy as np
import pandas as pd
from harness import case, faster, measure, times

INSTRUMENTS, CONTROLS = [f"z{j}" for j in range(5)], [f"w{j}" for j in range(5)]


def frame(nobs):
    """The first-stage F is about 20 at any size. There are 50 rows to a cluster."""
    rng = np.random.default_rng(0)
    z, w, (u, v) = (
        rng.normal(size=(nobs, 5)),
        rng.normal(size=(nobs, 5)),
        rng.normal(size=(2, nobs)),
    )
    x = z.sum(axis=1) * np.sqrt(20 / nobs) + w[:, 0] + 0.6 * u + 0.8 * v
    data = pd.DataFrame(np.hstack([z, w]), columns=INSTRUMENTS + CONTROLS)
    return data.assign(x=x, y=0.5 * x + w[:, 1] + u, group=rng.integers(nobs // 50, size=nobs))


def ours(nobs):
    import gmmselect as gs

    data, formula = frame(nobs), f"y ~ {' + '.join(CONTROLS)} + [x ~ {' + '.join(INSTRUMENTS)}]"

    def work():
        model = gs.LinearIV.from_formula(formula, data)
        results = model.fit(cov_type="cluster", cov_kwds={"groups": "group"})
        return results.robust_conf_set(method="clr").intervals

    return work


def ivmodels(nobs):
    from ivmodels.tests import inverse_conditional_likelihood_ratio_test as inverse

    data = frame(nobs)
    Z, X, y, C = (data[columns].to_numpy() for columns in (INSTRUMENTS, ["x"], "y", CONTROLS))
    return lambda: inverse(Z, X, y, C=C).boundaries


@case
def clr_set():
    for nobs, repeats in ((10**4, 15), (10**6, 3)):
        own, peer = measure(ours, nobs, repeats=repeats), measure(ivmodels, nobs, repeats=repeats)
        np.testing.assert_allclose(own.answer, peer.answer, atol=0.03)
        yield faster(f"Clustered CLR set, {nobs:,} rows", own, "ivmodels", peer.seconds, 1)


TARGETS = {
    "coefficient": "x",
    "two blocks": "x",
    "ratio": lambda p: p["x"] / (1 - p["w"]),
    "curved": lambda p: p["x"] * np.exp(p["w"]),
}


def small_fit(kind):
    """FMSC on 300 rows, with four baseline instruments and two suspects."""
    import gmmselect as gs

    rng = np.random.default_rng(0)
    z, (u, v, _, w) = rng.normal(size=(300, 6)), rng.normal(size=(4, 300))
    x = z @ [0.3, 0.3, 0.2, 0.1, 0.4, 0.3] + 0.6 * u + v
    y = 1 + 0.5 * x + 0.4 * w + u
    if kind in TARGETS:
        data = pd.DataFrame(z, columns=list("abcdef")).assign(x=x, y=y, w=w)
        suspects = "suspect(e) + suspect(f)" if kind == "two blocks" else "suspect(e + f)"
        model = gs.FMSC.from_formula(f"y ~ w + [x ~ a + b + c + d + {suspects}]", data)
        return model.fit(target=TARGETS[kind])
    # A count whose mean is exponential in x.
    count, Z = rng.poisson(np.exp(0.5 + 0.5 * x + 0.5 * u)), np.column_stack([np.ones(300), z])
    return gs.FMSC.from_moments(
        lambda b: Z * (count * np.exp(-b[0] - b[1] * x) - 1)[:, None],
        {"const": 0.0, "x": 0.0},
        suspect={"e": ["m5"], "f": ["m6"]},
    ).fit(target="x")


def shown(kind, call):
    """A fit and its table or plot, which must show what each test gives when it is asked alone."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    if call == "alone":
        sets = [small_fit(kind).robust_conf_set(method=name) for name in ("clr", "guided")]
        return lambda: [[end for end in (own.lower, own.upper) if np.isfinite(end)] for own in sets]
    if call == "interval_table":
        return lambda: str(small_fit(kind).interval_table(digits=5))

    def curves():
        lines = [line.get_xydata() for line in small_fit(kind).plot_pvalues().axes[0].lines]
        return [line for line in lines if len(line) > 2][:2]

    return curves


def assert_shows(answer, ends):
    if isinstance(answer, str):
        assert all(f"{end:.5f}" in answer for end in np.concatenate(ends))
    else:
        pvalues = [np.interp(own, *curve.T) for own, curve in zip(ends, answer, strict=True)]
        np.testing.assert_allclose(np.concatenate(pvalues), 0.05, atol=1e-5)


@case
def sets_of_functions():
    names = {"ratio": "x/(1 − w)", "curved": "x·exp(w)", "count": "an IV Poisson moment function"}
    limits = {"interval_table": (8, 8, 3), "plot_pvalues": (28, 33, 6.5)}
    ends = {kind: measure(shown, kind, "alone", repeats=1).answer for kind in names}
    for call, at_most in limits.items():
        for (kind, name), limit in zip(names.items(), at_most, strict=True):
            # The twin has as many candidates, on which the two-step interval's time depends.
            twin = "two blocks" if kind == "count" else "coefficient"
            own, plain = (measure(shown, each, call, repeats=3) for each in (kind, twin))
            assert_shows(own.answer, ends[kind])
            yield times(f"`{call}()` for {name}, 300 rows", own, "a coefficient", plain, limit, 2)
