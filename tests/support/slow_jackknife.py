"""The jackknife estimators as their formulas read, with n × n matrices, and designs to try."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import eigvals, orth, pinvh


def projection(columns):
    basis = orth(columns, rcond=1e-10) if columns.size else columns
    return basis @ basis.T


def hollow(matrix):
    return matrix - np.diag(np.diag(matrix))


@dataclass
class Slow:
    """Weighted arrays. `W` has full rank, and its last columns are the reported controls."""

    y: np.ndarray
    d: np.ndarray
    Z: np.ndarray
    W: np.ndarray

    def __post_init__(self):
        self.PX, identity = projection(np.hstack([self.W, self.Z])), np.eye(len(self.y))
        self.MW, self.MX = identity - projection(self.W), identity - self.PX
        self.P = self.MW - self.MX

    def _with_controls(self, b, scores):
        """All coefficients and their covariance, from each row's share of the error in `b`."""
        on_w, e = np.linalg.pinv(self.W), self.y - self.d @ b
        both = np.hstack([on_w.T * (self.MW @ e)[:, None] - scores @ (on_w @ self.d).T, scores])
        return np.append(on_w @ e, b), both

    def leave_out(self, pieces=None):
        """L, for pieces that are rows unless they are labelled."""
        if pieces is None:
            return self.P - (np.diag(self.P) / np.diag(self.MX))[:, None] * self.MX
        D = np.zeros_like(self.P)
        for own in pd.get_dummies(pieces).to_numpy().T:
            block = np.ix_(own, own)
            D[block] = self.P[block] @ pinvh(self.MX[block], atol=1e-9)
        return self.P - D @ self.MX

    def ujive(self, heterogeneous=False, pieces=None, clusters=None):
        """With no small-sample factor."""
        L = self.leave_out(pieces)
        a = self.MW @ L @ self.d
        b = np.linalg.solve(a.T @ self.d, a.T @ self.y)
        e = self.MW @ (self.y - self.d @ b)
        scores = a * e[:, None] + heterogeneous * (L.T @ e)[:, None] * (self.MX @ self.d)
        params, scores = self._with_controls(b, scores @ np.linalg.inv(a.T @ self.d).T)
        if clusters is not None:
            scores = pd.get_dummies(clusters).to_numpy().T @ scores
        return params, scores.T @ scores

    def cjive(self, clusters):
        """By refitting the first stage without each cluster."""
        Z, d, y = orth(self.MW @ self.Z, rcond=1e-10), self.MW @ self.d, self.MW @ self.y
        a, members = np.empty_like(d), pd.get_dummies(clusters).to_numpy().T
        for own in members:
            a[own] = Z[own] @ np.linalg.lstsq(Z[~own], d[~own], rcond=None)[0]
        b = np.linalg.solve(a.T @ d, a.T @ y)
        params, scores = self._with_controls(b, a * (y - d @ b)[:, None] @ np.linalg.inv(a.T @ d).T)
        sums = members @ scores
        return params, len(sums) / (len(sums) - 1) * sums.T @ sums

    def hful(self, fuller):
        R, P0, n = np.hstack([self.W, self.d]), hollow(self.PX), len(self.y)
        Y = np.column_stack([self.y, R])
        a = eigvals(Y.T @ P0 @ Y, Y.T @ Y).real.min()
        a = (a - (1 - a) * fuller / n) / (1 - (1 - a) * fuller / n)
        inverse = np.linalg.inv(R.T @ P0 @ R - a * R.T @ R)
        beta = inverse @ (R.T @ P0 @ self.y - a * R.T @ self.y)
        e = self.y - R @ beta
        purged = R - np.outer(e, e @ R) / (e @ e)
        first, second = e[:, None] * (P0 @ purged), e[:, None] * purged
        return beta, inverse @ (first.T @ first + second.T @ P0**2 @ second) @ inverse

    def j(self, params):
        e = self.y - np.hstack([self.W, self.d]) @ params
        P0, K = hollow(self.PX), round(np.trace(self.PX))
        return K + e @ P0 @ e / np.sqrt(e**2 @ P0**2 @ e**2 / K)

    def jackknife_ratio(self, values):
        """The AR statistic of a residual, or F̃ of an endogenous regressor."""
        e, M = self.MW @ values, np.eye(len(self.y)) - self.P
        weights = hollow(self.P**2 / (np.outer(np.diag(M), np.diag(M)) + self.P**2))
        products = e * (M @ e)
        return e @ hollow(self.P) @ e / np.sqrt(2 * products @ weights @ products)


def cases(seed, n=240, judges=16, strength=1.0):
    """Judges in two courts that share none, with years, a control, and a second regressor."""
    rng = np.random.default_rng(seed)
    judge = rng.permutation(np.arange(n) % judges)
    z, w, v, v2, noise = rng.normal(size=(5, n))
    leniency = strength * rng.normal(size=(2, judges))
    d, d2 = leniency[0, judge] + 0.5 * z + 0.3 * w + v, leniency[1, judge] + v2
    return pd.DataFrame(
        {
            "y": 0.5 * d + 0.2 * w + (0.6 * v + noise) * (0.5 + np.abs(z) / 2),
            "d": d,
            "d2": d2,
            "z": z,
            "w": w,
            "female": (rng.random(n) < 0.25).astype(float),
            "judge": judge,
            "court": judge % 2,
            "year": rng.integers(4, size=n),
            "room": judge % 2 * 3 + rng.integers(3, size=n),
            "day": rng.integers(40, size=n),
            "weight": rng.choice([0.5, 1.0, 3.0], n),
        }
    )


def slow_of(data, endogenous, instruments, controls, absorb=(), weights=None):
    """Factors enter as dummies, and the intercept goes with any absorbed effects."""
    root = np.sqrt(data[[weights]].to_numpy()) if weights else np.ones((len(data), 1))

    def columns(names, factors=("judge", "year", "court", "room", "day")):
        parts = [pd.get_dummies(data[n]) if n in factors else data[[n]] for n in names]
        return root * np.hstack([np.zeros((len(data), 0)), *(p.to_numpy(float) for p in parts)])

    effects = orth(columns(absorb), rcond=1e-10) if absorb else root
    W = np.hstack([effects, columns(controls)])
    return Slow(columns(["y"])[:, 0], columns(endogenous), columns(instruments), W)
