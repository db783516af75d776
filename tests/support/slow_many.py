"""The many-instrument criteria, from n × n projections."""

import itertools
from types import SimpleNamespace

import numpy as np
from numpy.linalg import inv


def projection(Z):
    basis = np.linalg.qr(Z)[0]
    return basis @ basis.T


def iv(y, X, P):
    """The estimate with PX as the instrument, and its HC0 covariance."""
    bread, fitted = inv(X.T @ P @ X), P @ X
    beta = bread @ fitted.T @ y
    scores = fitted * (y - X @ beta)[:, None]
    return beta, bread @ scores.T @ scores @ bread


def first_stage_fit(v, projections, sizes, cv):
    n, residuals = len(v), [v - P @ v for P in projections]
    if cv:
        return np.array(
            [
                np.mean((e / (1 - np.diag(P))) ** 2)
                for e, P in zip(residuals, projections, strict=True)
            ]
        )
    rss = np.array([e @ e for e in residuals])
    return (rss + 2 * sizes * rss[-1] / n) / n


def pilot(y, X, W, Z, sizes, lam, cv=False):
    n, p = len(y), X.shape[1] - W.shape[1]
    projections = [projection(np.c_[W, Z[:, :m]]) for m in sizes]
    fit = first_stage_fit(X @ inv(X.T @ projections[-1] @ X / n) @ lam, projections, sizes, cv)
    P = projections[np.where(sizes >= p, fit, np.inf).argmin()]
    f, e = P @ X, y - X @ iv(y, X, P)[0]
    u, H = X - f, f.T @ f / n
    h, sigma_ue = inv(H) @ lam, u.T @ e / n
    moments = {"sigma2": e @ e / n, "sigma_ue": sigma_ue, "sigma_u": u.T @ u / n}
    moments |= {"s": h @ u.T @ u @ h / n, "r": h @ sigma_ue, "n_endog": p}
    return SimpleNamespace(X=X, n=n, sizes=sizes, projections=projections, f=f, H=H, h=h, **moments)


def ma_criterion(p, simple):
    """Eq. 4.2 or 4.1, as a function of the weights."""
    K, gamma = p.sizes, np.minimum.outer(p.sizes, p.sizes)
    left = np.array([(p.projections[-1] - P) @ p.X @ p.h for P in p.projections])
    U, fh, pull = left @ left.T, p.f @ p.h, inv(p.H) @ p.sigma_ue
    B = 2 * (
        p.sigma2 * p.s
        + p.n_endog * p.r**2
        + p.sigma_ue @ pull * np.mean(fh**2)
        + 2 * p.r * np.mean(fh * (p.f @ pull))
    )

    def criterion(w):
        value = p.r**2 * (K @ w) ** 2 + p.sigma2 * (
            w @ U @ w - p.s * (K[-1] - 2 * K @ w + w @ gamma @ w)
        )
        return (
            value if simple else value + (p.sigma2 * p.s + p.r**2) * w @ gamma @ w - B * K @ w
        ) / p.n

    return criterion


def subsets_of(Z, k):
    return [Z[:, list(subset)] for subset in itertools.combinations(range(Z.shape[1]), k)]


def csa_criterion(p, P, n_controls):
    n, X, k, M = p.n, p.X, np.trace(P) - n_controls, np.eye(p.n) - P
    e = (M @ X).T @ (M @ X) / n + p.sigma_u * (2 * k - ((P * P).sum() - n_controls)) / n
    xi = X.T @ M @ X / n + p.sigma_u * (k / n - 1)
    return p.r**2 * k**2 / n + p.sigma2 * p.h @ (e - xi @ inv(p.H) @ xi) @ p.h


def csa_cross_validation(x, W, subsets, folds):
    predicted = np.zeros_like(x)
    for fold, Z in itertools.product(np.unique(folds), subsets):
        held, columns = folds == fold, np.c_[W, Z]
        predicted[held] += columns[held] @ np.linalg.lstsq(columns[~held], x[~held], rcond=None)[0]
    return ((x - predicted / len(subsets)) ** 2).sum() / len(x)
