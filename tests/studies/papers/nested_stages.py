"""Nested first stages for one endogenous regressor, written from the formulas alone.

One basis serves every method here. It also serves to try the authors' conventions.
"""

import daqp
import numpy as np

from gmmselect.simulation import Estimate

#: daqp's code for a constraint that must hold exactly.
_EQUALITY = 5


class NestedStages:
    """x and y on the orthonormalised instruments, net of an intercept if there is one."""

    def __init__(self, y, x, z, intercept=False):
        self.y, self.x, self.z = (v - v.mean(axis=0) if intercept else v for v in (y, x, z))
        self.basis = np.linalg.qr(self.z)[0]
        self.on_x, self.on_y = self.x @ self.basis, self.y @ self.basis
        self.nobs, self.sizes = len(y), np.arange(1, z.shape[1] + 1)
        #: Each first stage's residual sum of squares.
        self.rss = self.x @ self.x - np.cumsum(self.on_x**2)
        #: Kuersteiner and Okui's Γ, and their U for h = 1.
        self.gamma = np.minimum.outer(self.sizes, self.sizes)
        self.u = np.minimum.outer(self.rss, self.rss) - self.rss[-1]

    def pilot(self, mallows_variance=None):
        """σ², s, r and H for h = 1, from the first stage that Mallows' criterion chooses."""
        mallows_variance = mallows_variance or self.rss[-1] / self.nobs
        size = (self.rss + 2 * mallows_variance * self.sizes).argmin() + 1
        fitted = self.basis[:, :size] @ self.on_x[:size]
        errors, u = self.y - self.x * (fitted @ self.y) / (fitted @ self.x), self.x - fitted
        return np.array([errors @ errors, u @ u, u @ errors, fitted @ fitted]) / self.nobs

    def best_of(self, weights):
        """The row of `weights` that minimises eq. 4.2."""
        sigma2, s, r, _ = self.pilot()
        quadratic = r**2 * np.outer(self.sizes, self.sizes) + sigma2 * (self.u - s * self.gamma)
        scores = (weights @ quadratic * weights).sum(axis=1) + 2 * sigma2 * s * weights @ self.sizes
        return weights[scores.argmin()]

    def quadratic(self, sigma2, r):
        """Eq. 4.1's terms of second order in the weights."""
        return r**2 * (np.outer(self.sizes, self.sizes) + self.gamma) + sigma2 * self.u

    def averaged(self, low=-np.inf, high=np.inf):
        """The weights between these bounds that minimise eq. 4.1."""
        sigma2, _, r, _ = self.pilot()
        linear = -8 * r**2 * self.sizes
        return least_weights(self.quadratic(sigma2, r), linear, low, high)

    def estimate(self, weights, **extras):
        """IV on the first stage with these weights on the nested models, with an HC0 interval."""
        return self.instrumented(np.cumsum(weights[::-1])[::-1] * self.on_x, **extras)

    def instrumented(self, coordinates, **extras):
        """The same for any first stage, given on the basis."""
        fitted = self.basis @ coordinates
        slope = fitted @ self.y / (fitted @ self.x)
        reach = 1.959964 * np.linalg.norm(fitted * (self.y - slope * self.x)) / abs(fitted @ self.x)
        return Estimate(slope, slope - reach, slope + reach, extras=extras)


def least_weights(quadratic, linear, low, high):
    """The bounded weights that sum to one and minimise w'·quadratic·w + linear'w."""
    count, scale = len(linear), np.abs(quadratic).max()
    weights, _, status, _ = daqp.solve(
        # The constant changes nothing where the weights sum to one, and keeps the matrix definite.
        2 * quadratic / scale + 1,
        linear / scale,
        np.ones((1, count)),
        np.append(np.full(count, float(high)), 1),
        np.append(np.full(count, float(low)), 1),
        np.append(np.zeros(count), _EQUALITY).astype(np.intc),
        primal_tol=1e-10,
    )
    if status != 1:
        raise ArithmeticError(f"The quadratic program failed with code {status}.")
    return weights
