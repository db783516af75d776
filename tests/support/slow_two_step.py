"""Two-step GMM written slowly, with an n × n matrix for the kind of covariance."""

import numpy as np
import pandas as pd
from numpy.linalg import inv

FORMULA = "y ~ w + [x ~ z1 + z2 + suspect(z3) + suspect(z4 + z5, name='pair')]"
COLUMNS = ["one", "w", "z1", "z2", "z3", "z4", "z5"]
COVARIANCES = {
    "HC0": {},
    "cluster": {"groups": "g", "use_correction": False},
    "two-way": {"groups": ["g", "t"], "use_correction": False},
    "HAC": {"maxlags": 3, "time": pd.Series(range(600))},
    "hac-panel": {"groups": "g", "time": "t", "maxlags": 2, "use_correction": False},
    "hac-groupsum": {"time": "t", "maxlags": 2, "use_correction": False},
}


def sample(seed=0, groups=25, periods=24):
    rng, n = np.random.default_rng(seed), groups * periods
    # Shocks to units and periods keep a two-way covariance positive definite.
    shared = rng.normal(size=(groups, 1, 8)) + rng.normal(size=(1, periods, 8))
    data = pd.DataFrame(
        rng.normal(size=(n, 8)) + shared.reshape(n, 8) / 2, columns=[*COLUMNS[1:], "e", "v"]
    )
    data["x"] = 3 + data[COLUMNS[1:]].sum(axis=1) / 3 + data.v + data.e / 2
    data["y"] = 1 + data.x - data.w + data.e * (0.5 + data.z1.abs()) + data.z3 / 20
    rows = np.arange(n)
    return data.assign(one=1.0, g=rows // periods, t=rows % periods, wt=rng.uniform(0.5, 2, n))


def options(kind, **more):
    cov_type = "cluster" if kind == "two-way" else kind
    return {"cov_type": cov_type, "cov_kwds": COVARIANCES[kind] | more}


def links(data, kind):
    def apart(values):
        return np.abs(np.subtract.outer(*[np.asarray(values)] * 2))

    g, t, row = apart(data.g), apart(data.t), apart(np.arange(len(data)))
    return (
        1.0
        * {
            "HC0": row == 0,
            "cluster": g == 0,
            "two-way": (g == 0) | (t == 0),
            "HAC": (1 - row / 4).clip(0),
            "hac-panel": (g == 0) * (1 - t / 3).clip(0),
            "hac-groupsum": (1 - t / 3).clip(0),
        }[kind]
    )


class TwoStep:
    def __init__(self, data, kind="HC0", center=True, instruments=COLUMNS, regressors="one w x"):
        self.x, self.z = data[regressors.split()].to_numpy(), data[instruments].to_numpy()
        self.y, self.links, self.center = data.y.to_numpy(), links(data, kind), center
        self.first = self.estimate(inv(self.z.T @ self.z))

    def loading(self, weight):
        cross = self.x.T @ self.z
        return inv(cross @ weight @ cross.T) @ cross @ weight

    def estimate(self, weight):
        return self.loading(weight) @ self.z.T @ self.y

    def omega(self, params):
        g = self.z * (self.y - self.x @ params)[:, None]
        g = g - g.mean(axis=0) if self.center else g
        return g.T @ self.links @ g

    def j(self, omega):
        total = self.z.T @ (self.y - self.x @ self.estimate(inv(omega)))
        return total @ inv(omega) @ total

    def derivative(self):
        """Of the second step's estimate by the first's, numerically."""
        ends = [
            [self.estimate(inv(self.omega(self.first + sign * h))) for h in 1e-5 * np.eye(3)]
            for sign in (1, -1)
        ]
        return np.subtract(*ends).T / 2e-5

    def windmeijer(self):
        omega, d, k1 = (
            self.omega(self.first),
            self.derivative(),
            self.loading(inv(self.z.T @ self.z)),
        )
        v2 = inv(self.x.T @ self.z @ inv(omega) @ self.z.T @ self.x)
        return v2 + d @ v2 + v2 @ d.T + d @ k1 @ omega @ k1.T @ d.T
