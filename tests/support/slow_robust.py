"""The robust tests at one value, from the rows, with n × n matrices and adaptive quadrature."""

import numpy as np
from numpy.linalg import inv, solve
from scipy import integrate, special, stats


def net_of(controls, columns):
    return columns - controls @ np.linalg.lstsq(controls, columns, rcond=None)[0]


def likelihood_ratio(z, j, r):
    return (z**2 + j - r + np.sqrt((z**2 + j + r) ** 2 - 4 * j * r)) / 2


def conditional_pvalue(lr, r, df, mean=0.0):
    """Integrated over J, where the package integrates over z."""

    def beyond(j):
        root = np.sqrt(max(lr * (1 - j / (lr + r)), 0))
        return special.ndtr(mean - root) + special.ndtr(-root - mean)

    if df == 1:
        return beyond(0)
    half, top = (df - 1) / 2, min(lr + r, stats.chi2.isf(1e-16, df - 1))

    def integrand(root):
        density = (df - 2) * np.log(root) - root**2 / 2 - (half - 1) * np.log(2)
        return np.exp(density - special.gammaln(half)) * beyond(root**2)

    inside = integrate.quad(integrand, 0, np.sqrt(top), epsabs=1e-14)[0]
    return inside + stats.chi2.sf(top, df - 1)


def statistics(y, x, Z, H, kernel, value, wald=False, factor=1.0):
    """AR, z, r and the guided shift. All columns are net of the controls; H are the suspects."""
    k, u = Z.shape[1], y - value * x
    both = np.hstack([Z, net_of(Z, H)])
    e, v = (net_of(Z, u), net_of(Z, x)) if wald or kernel is None else (u, x)

    def cov(first, second):
        if kernel is None:
            return factor * (first @ second / len(y)) * both.T @ both
        return factor * (both * first[:, None]).T @ kernel @ (both * second[:, None])

    omega, B, C = cov(e, e), cov(v, v)[:k, :k], cov(v, e)[:, :k]
    g, h, W = Z.T @ u, both[:, k:].T @ u, inv(omega[:k, :k])
    D, D_h = np.split(both.T @ x - C @ W @ g, [k])
    own, r = D @ W @ D, D @ solve(B - C[:k] @ W @ C[:k].T, D)
    R = omega[k:, :k] @ W
    V, added = omega[k:, k:] - R @ omega[:k, k:], D_h - R @ D
    information = added @ solve(V, added)
    size = 0.32 * min(1, 2.5 * np.sqrt(information / (information + own))) * min(1, r / 20)
    shift = size * np.sign(added @ solve(V, h - R @ g))
    return g @ W @ g, D @ W @ g / np.sqrt(own), r, shift, D


def robust_tests(y, x, Z, H, kernel, value, wald=False, factor=1.0):
    """The statistic and the p-value, by method."""
    ar, z, r, shift, _ = statistics(y, x, Z, H, kernel, value, wald, factor)
    found = {"ar": (ar, stats.chi2.sf(ar, Z.shape[1]))}
    for method, mean in (("clr", 0), ("guided", shift)):
        lr = likelihood_ratio(z + mean, ar - z**2, r)
        found[method] = lr, conditional_pvalue(lr, r, Z.shape[1], mean)
    return found
