"""Random data sets, and the covariance options that go with them."""

import numpy as np
import pandas as pd

import gmmselect as gs

COVARIANCES = {
    "nonrobust": {"cov_type": "nonrobust"},
    "HC0": {"cov_type": "HC0"},
    "HC1": {"cov_type": "HC1"},
    "cluster": {"cov_type": "cluster", "cov_kwds": {"groups": "g"}},
    # The time aligns by index, so it serves a frame of any length.
    "HAC": {"cov_type": "HAC", "cov_kwds": {"maxlags": 3, "time": pd.Series(range(1000))}},
}
MALARIA = (
    "lngdpc ~ [rule + malfal ~ lnmort + maleco"
    " + suspect(frost + humid + latitude, name='Climate')"
    " + suspect(eurfrac + engfrac, name='Europe')"
    " + suspect(coast + trade, name='Openness')]"
)


def random_frame(seed=0, n=400, n_endog=1, n_instruments=9, invalid=0.05):
    """Correlated instruments z1…, controls w1 and w2, x1…, y, weights wt, and groups g, h, q."""
    rng = np.random.default_rng(seed)
    w = rng.normal(size=(n, 2)) + [1, -2]
    z = rng.normal(size=(n, n_instruments)) + 0.5 * rng.normal(size=(n, 1)) + 0.3 * w[:, :1]
    shock = rng.normal(size=n) * (0.5 + np.abs(z[:, 0]) / 2)
    x = z @ rng.normal(0, 0.4, (n_instruments, n_endog)) + rng.normal(size=(n, n_endog))
    x += 0.6 * shock[:, None] + 0.2 * w[:, 1:]
    y = 1 + x.sum(axis=1) + w @ [0.5, -0.3] + shock + invalid * z[:, -1]
    columns = {"y": y, "w1": w[:, 0], "w2": w[:, 1], "wt": rng.uniform(0.5, 2, n)}
    columns |= {f"x{j + 1}": x[:, j] for j in range(n_endog)}
    columns |= {f"z{j + 1}": z[:, j] for j in range(n_instruments)}
    groups = {"g": n // 3, "h": 25, "q": 4}
    return pd.DataFrame(columns | {k: rng.integers(size, size=n) for k, size in groups.items()})


def terms(prefix, first, last):
    return " + ".join(f"{prefix}{j}" for j in range(first, last + 1))


BASELINE = ["z1", "z2", "z3", "z4"]
BLOCKS = {"A": ["z5", "z6"], "B": ["z7"], "C": ["z8", "z9"]}


def block_formula(n_endog=1, controls="w1 + w2"):
    suspects = " + ".join(f"suspect({' + '.join(z)}, name='{name}')" for name, z in BLOCKS.items())
    return f"y ~ {controls} + [{terms('x', 1, n_endog)} ~ {' + '.join(BASELINE)} + {suspects}]"


def blocks_of(label):
    return [] if label == "Baseline" else label.split(" + ")


def matrices(data, n_endog, blocks=BLOCKS):
    """y, X and Z for the baseline and some blocks, with the intercept and controls first."""
    w = np.column_stack([np.ones(len(data)), data[["w1", "w2"]]])
    x = data[[f"x{j + 1}" for j in range(n_endog)]]
    z = data[BASELINE + [name for block in blocks for name in BLOCKS[block]]]
    return data["y"].to_numpy(), np.column_stack([w, x]), np.column_stack([w, z])


def one_suspect(seed, rho):
    """A fit of OLS against 2SLS, its limit experiment, and its τ̂."""
    design = gs.simulation.OLSvsIV(500, 0.5, rho)
    data = design.draw(seed)
    y, x, z = data["y"].to_numpy(), data["x"].to_numpy(), data[["z1", "z2", "z3"]].to_numpy()
    fitted = z @ np.linalg.lstsq(z, x, rcond=None)[0]
    u = y - x * (fitted @ y) / (fitted @ x)
    error, total, explained = u @ u / 500, x @ x / 500, fitted @ fitted / 500
    sigma = np.sqrt(error * total * (total / explained - 1))
    experiment = gs.LimitExperiment(1 / total, np.sqrt(error / total), sigma)
    return gs.FMSC.from_formula(design.formula, data), experiment, x @ u / np.sqrt(500)


def linear_moments(y, X, Z):
    """The function Z·(y − Xβ), labelled as `Z` is. pandas' own arithmetic would cost far more."""
    names, (y, X, Z) = Z.columns, (np.asarray(each, dtype=float) for each in (y, X, Z))
    return lambda params: pd.DataFrame(Z * (y - X @ params)[:, None], columns=names)
