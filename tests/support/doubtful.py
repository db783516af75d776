"""Data with doubtful regressors and instruments, and each candidate's own formula."""

import numpy as np
import pandas as pd

DOUBTFUL = (
    "y ~ optional(a) + w + optional(C(kind)) + [x + optional(v) ~ z0 + z1 + z2"
    " + suspect(z3) + suspect(z4 + z5)]"
)
SUSPECTS = {"z3": ["z3"], "z4, z5": ["z4", "z5"]}


def doubtful_data(nobs=300, seed=0):
    """Two endogenous regressors, correlated instruments and heteroskedastic errors."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(nobs, 6)) + 0.5 * rng.normal(size=(nobs, 1))
    u = rng.normal(size=nobs) * (0.6 + 0.5 * np.abs(z[:, 0]))
    data = pd.DataFrame(z, columns=[f"z{j}" for j in range(6)])
    data["a"] = 3 + rng.normal(size=nobs) + 0.4 * z[:, 1]
    data["w"] = 50 * rng.normal(size=nobs)
    data["kind"] = rng.integers(3, size=nobs)
    data["x"] = z @ [0.8, 0.1, 0.4, 0.4, 0.3, 0.3] + 0.3 * data.a + 0.5 * u + rng.normal(size=nobs)
    data["v"] = z @ [-0.2, 0.9, -0.5, 0.1, 0.4, 0] + 0.3 * u + rng.normal(size=nobs)
    data["y"] = 1 + data.x + 0.05 * data.v + 0.1 * data.a + 0.01 * data.w + 0.1 * data.z3 + u
    data["group"], data["site"] = np.arange(nobs) % 100, rng.integers(5, size=nobs)
    data["other"], data["size"] = rng.integers(90, size=nobs), rng.uniform(0.5, 2, nobs)
    return data


def own_formula(blocks, left_out):
    """The candidate of `DOUBTFUL` that has these blocks, written out for `LinearIV`."""
    controls = [term for term in ("a", "w", "C(kind)") if f"no {term}" not in blocks]
    instruments = ["z0", "z1", "z2", *(t for t in ("a", "C(kind)") if t not in controls)]
    for name, columns in SUSPECTS.items():
        if name in blocks:
            instruments += columns
        elif left_out == "control":
            controls += columns
    endogenous = "x" if "no v" in blocks else "x + v"
    return f"y ~ {' + '.join(controls)} + [{endogenous} ~ {' + '.join(instruments)}]"


def direct_effects(nobs=5000, seed=0, effect=0.2):
    """Ten instruments correlated at 0.3, of which the first two affect the outcome. β is 1."""
    rng = np.random.default_rng(seed)
    z = np.sqrt(0.7) * rng.normal(size=(nobs, 10)) + np.sqrt(0.3) * rng.normal(size=(nobs, 1))
    u, v = rng.normal(size=(2, nobs))
    x = 0.15 * z.sum(axis=1) + 0.5 * u + v
    data = pd.DataFrame(z, columns=[f"z{j}" for j in range(1, 11)])
    return data.assign(x=x, y=x + effect * (z[:, 0] + z[:, 1]) + u)


TEN = "y ~ [x ~ " + " + ".join(f"z{j}" for j in range(1, 11)) + "]"
LOCAL = "y ~ optional(w) + [x ~ z1 + z2 + suspect(s)]"


def locally_wrong(nobs, delta, tau, seed):
    """w's coefficient is δ/√n, and s has a covariance of τ/√n with the error. β is 1."""
    z1, z2, s, w, e, v = np.random.default_rng(seed).normal(size=(6, nobs))
    w = w + 0.3 * z1
    x = 0.5 * (z1 + z2) + 0.6 * s + 0.7 * w + 0.5 * e + v
    u = e * np.sqrt(0.5 + 0.5 * z2**2) + tau * s / np.sqrt(nobs)
    y = x + delta * w / np.sqrt(nobs) + u
    return pd.DataFrame({"y": y, "x": x, "w": w, "z1": z1, "z2": z2, "s": s})
