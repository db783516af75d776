"""The papers' formulas written out directly, with n × n matrices and no shortcuts."""

import numpy as np
from numpy.linalg import inv


def kernel(data, cov):
    """The n × n weights on products of two rows' scores; None for homoskedastic errors."""
    n = len(data)
    if cov == "nonrobust":
        return None
    if cov == "cluster":
        return np.equal.outer(data["g"].to_numpy(), data["g"].to_numpy()).astype(float)
    if cov == "HAC":
        return np.clip(1 - np.abs(np.subtract.outer(np.arange(n), np.arange(n))) / 4, 0, None)
    return np.eye(n)


def omega(Z, u, weights, center=True):
    n = len(u)
    if weights is None:
        return (u @ u / n) * Z.T @ Z / n
    scores = Z * u[:, None]
    scores = scores - scores.mean(axis=0) if center else scores
    return scores.T @ weights @ scores / n


def gmm_map(X, Z, W):
    """K, such that the estimate is K·Z'y/n."""
    G = Z.T @ X / len(X)
    return inv(G.T @ W @ G) @ G.T @ W


def tsls(y, X, Z):
    K = gmm_map(X, Z, inv(Z.T @ Z))
    return K @ Z.T @ y / len(y), K


def two_step(y, X, Z, weights, center=True):
    """The estimate, its K, and J with the first step's weight."""
    n = len(y)
    W = inv(omega(Z, y - X @ tsls(y, X, Z)[0], weights, center))
    K = gmm_map(X, Z, W)
    beta = K @ Z.T @ y / n
    g = Z.T @ (y - X @ beta) / n
    return beta, K, n * g @ W @ g


def fmsc(y, X, Z, n_baseline, columns, gradient, weights):
    """The estimate, squared bias and variance of the candidate with `columns` of Z."""
    n, m = Z.shape
    beta_v, K_v = tsls(y, X, Z[:, :n_baseline])
    u_v = y - X @ beta_v
    tau = Z[:, n_baseline:].T @ u_v / np.sqrt(n)
    psi = np.hstack([-Z[:, n_baseline:].T @ X / n @ K_v, np.eye(m - n_baseline)])
    full = omega(Z, u_v if weights is None else y - X @ tsls(y, X, Z)[0], weights)
    squares = np.zeros((m, m))
    squares[n_baseline:, n_baseline:] = np.outer(tau, tau) - psi @ full @ psi.T
    beta, K = tsls(y, X, Z[:, columns])
    u = u_v if weights is None else y - X @ beta
    own = omega(Z[:, columns], u, weights, center=len(columns) > n_baseline)
    k = gradient @ K
    return beta, k @ squares[np.ix_(columns, columns)] @ k, k @ own @ k
