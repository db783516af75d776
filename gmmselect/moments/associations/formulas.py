"""The two-sample moments by − bx·b, at many values of b at once.

Their covariance is Ω = (sy·sy' + Σ b²·sx·sx')∘R, with a term for each exposure. Direct effects
that average zero put sy² + τ² for sy² (Zhao, Wang, Hemani, Bowden and Small 2020).
"""

from __future__ import annotations

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.lazy import cached_property
from gmmselect.moments.associations.design import Associations


def residuals(data: Associations, b: Matrix) -> Matrix:
    """by − bx·b: values × instruments, for `b` of values × exposures."""
    return data.outcome - b @ data.exposure.T


def omega(data: Associations, b: Matrix) -> Matrix:
    """The variance of each of the `residuals`, without τ²."""
    return data.outcome_se**2 + b**2 @ (data.exposure_se**2).T


def just_identified(data: Associations, picked: Integers) -> Matrix:
    """The b that fits each row of `picked` instruments, as a start for a search."""
    return (np.linalg.pinv(data.exposure[picked]) @ data.outcome[picked, None])[:, :, 0]


def _tau2_weights(data: Associations) -> Vector:
    """sx²; for several exposures their geometric mean, which ignores their units."""
    logs = np.log(data.exposure_se).mean(axis=1)
    return np.exp(2 * (logs - logs.mean()))


def solve_tau2(data: Associations, b: Matrix, used: Mask | None = None) -> Vector:
    """The τ² at which Σ sx²(e² − ω)/ω² is zero, for each b; zero if there is no excess at zero."""
    plain = omega(data, b)
    excess = residuals(data, b) ** 2 - plain
    weights = np.broadcast_to(_tau2_weights(data) * (1 if used is None else used), plain.shape)
    tau2, low = np.zeros(len(b)), np.zeros(len(b))
    high = np.where(weights > 0, excess, 0).max(axis=1)
    rows = np.flatnonzero((weights * excess / plain**2).sum(axis=1) > 0)
    # Newton's method on the weighted mean excess less τ², kept within a bracket.
    for _ in range(200):
        if not len(rows):
            break
        at = tau2[rows]
        inverse = 1 / (plain[rows] + at[:, None])
        shares = weights[rows] * inverse**2
        shares /= shares.sum(axis=1, keepdims=True)
        mean = (shares * excess[rows]).sum(axis=1)
        slope = 1 + 2 * (shares * inverse * (excess[rows] - mean[:, None])).sum(axis=1)
        low[rows], high[rows] = np.where(mean > at, [at, high[rows]], [low[rows], at])
        new = at + (mean - at) / slope.clip(1e-3)
        is_inside = (new >= low[rows]) & (new <= high[rows])
        tau2[rows] = new = np.where(is_inside, new, (low[rows] + high[rows]) / 2)
        rows = rows[np.abs(new - at) * (shares * inverse).sum(axis=1) > 1e-11]
    return tau2


def floored(matrices: Stack, positive: Stack, share: Matrix | float) -> Stack:
    """Symmetric `matrices`, raised in each direction to at least a `share` of `positive` ones."""
    scale = np.sqrt(positive.diagonal(0, 1, 2)).clip(1e-100)
    units = scale[:, None] * scale[:, :, None]
    lower = np.linalg.cholesky(positive / units + 1e-12 * np.eye(scale.shape[1]))
    whiten = np.linalg.inv(lower)
    roots, vectors = np.linalg.eigh(whiten @ (matrices / units) @ whiten.swapaxes(1, 2))
    basis = lower @ vectors
    return matrices + units * (basis * (share - roots).clip(0)[:, None] @ basis.swapaxes(1, 2))


class MomentsAt:
    """The moments at each row of `b`, on the instruments that are `used`: by default, all.

    `used` has one row, or one for each of `b`. Arrays have a first axis over the rows of `b`. With
    a correlation matrix each row holds an Ω, so pass `b` in parts, and `take` a small set first.
    """

    def __init__(
        self, data: Associations, b: Matrix, used: Mask | None = None, overdispersion: bool = False
    ) -> None:
        self.data, self.b = data, b
        shape = (len(b), len(data.outcome))
        self.used = np.broadcast_to(True if used is None else used, shape)
        self.tau2 = solve_tau2(data, b, used) if overdispersion else np.zeros(len(b))
        self.residuals = residuals(data, b)
        #: The diagonal of Ω, with τ².
        self.omega = omega(data, b) + self.tau2[:, None]

    @cached_property
    def _outcome_se(self) -> Matrix:
        return np.sqrt(self.data.outcome_se**2 + self.tau2[:, None])

    @cached_property
    def covariance(self) -> Stack:
        """Ω of all the instruments, as a full matrix."""
        data, size = self.data, len(self.data.outcome)
        if data.correlation is None:
            return self.omega[:, :, None] * np.eye(size)
        parts = np.dstack([self._outcome_se, self.b[:, None] * data.exposure_se])
        return parts @ parts.swapaxes(1, 2) * data.correlation

    @cached_property
    def _inverse(self) -> Stack:
        """The inverse of the used part of Ω, among zeros."""
        pairs = self.used[:, :, None] & self.used[:, None]
        scale = np.sqrt(self.omega[:, :, None] * self.omega[:, None])
        own = np.where(pairs, self.covariance / scale, np.eye(pairs.shape[1]))
        return np.linalg.inv(own) * pairs / scale

    def weigh(self, columns: Stack) -> Stack:
        """Ω⁻¹ times `columns`, which are values × instruments × any."""
        if self.data.correlation is None:
            return columns * (self.used / self.omega)[:, :, None]
        return self._inverse @ columns

    @cached_property
    def _weighted(self) -> Matrix:
        return self.weigh(self.residuals[:, :, None])[:, :, 0]

    @cached_property
    def j(self) -> Vector:
        """e'Ω⁻¹e."""
        return np.einsum("mk,mk->m", self.residuals, self._weighted)

    @cached_property
    def _shifts(self) -> Stack:
        """Cov(bx)·Ω⁻¹e, for each exposure."""
        data = self.data
        spread = data.exposure_se * self._weighted[:, :, None]
        spread = spread if data.correlation is None else data.correlation @ spread
        return data.exposure_se * spread

    @cached_property
    def slopes(self) -> Stack:
        """D: bx less its regression on e, of which it is then independent at the true b."""
        return self.data.exposure + self.b[:, None] * self._shifts

    @cached_property
    def score(self) -> Matrix:
        """D'Ω⁻¹e, which is z'd. At a given τ², it is minus half the derivative of J."""
        return np.einsum("mkp,mk->mp", self.slopes, self._weighted)

    @cached_property
    def information(self) -> Stack:
        """D'Ω⁻¹D, which is d'd: the variance of the `score`, given D."""
        return self.slopes.swapaxes(1, 2) @ self.weigh(self.slopes)

    @cached_property
    def _noise_seen(self) -> Stack:
        """e'Ω⁻¹·Cov(D)·Ω⁻¹e, for each pair of exposures."""
        own = np.einsum("mkp,mk->mp", self._shifts, self._weighted)
        moved = self.b[:, None] * self._shifts
        return own[:, None] * np.eye(own.shape[1]) - moved.swapaxes(1, 2) @ self.weigh(moved)

    @cached_property
    def _weighted_errors(self) -> Stack:
        """Ω⁻¹Cov(bx), for each value and exposure, of correlated instruments."""
        se = self.data.exposure_se.T
        return self._inverse[:, None] @ (se[:, :, None] * se[:, None] * self.data.correlation)

    @cached_property
    def noise(self) -> Stack:
        """tr(Ω⁻¹Cov(D)): what error in D adds to the `information`. It is Σ sx²sy²/ω²."""
        if self.data.correlation is None:
            shares = self.weigh(self.data.exposure_se[None] ** 2)
            own, cross = shares.sum(axis=1), shares.swapaxes(1, 2) @ shares
        else:
            shares = self._weighted_errors
            own, cross = np.einsum("mpii->mp", shares), np.einsum("mpij,mqji->mpq", shares, shares)
        return own[:, None] * np.eye(own.shape[1]) - self.b[:, None] * self.b[:, :, None] * cross

    @property
    def curvature(self) -> Stack:
        """Half the second derivative of J, at a given τ²."""
        moved = self.b[:, None] * self._shifts
        slopes = self.slopes + moved
        own = np.einsum("mkp,mk->mp", self._shifts, self._weighted)
        return slopes.swapaxes(1, 2) @ self.weigh(slopes) - own[:, None] * np.eye(own.shape[1])

    @cached_property
    def signal(self) -> Stack:
        """I, the `information` net of error in the associations.

        For one exposure it is Σ((bx² − sx²)sy² + (by² − sy²)sx²)/ω². That may be negative for k
        instruments that are all but noise, so it is kept above 1/(4√k) of the `information`.
        """
        net = self.information + self._noise_seen - 2 * self.noise
        return floored(net, self.information, 0.25 / np.sqrt(self.used.sum(axis=1, keepdims=True)))

    @cached_property
    def tau2_effect(self) -> Stack:
        """What estimating τ² adds to the variance of the `score`; zero where τ² is."""
        data = self.data
        shares = self.used * _tau2_weights(data) / self.omega**2
        shares /= shares.sum(axis=1, keepdims=True)
        if data.correlation is None:
            tau2_variance = 2 * ((shares * self.omega) ** 2).sum(axis=1)
            slope = (self.used / self.omega**2) @ data.exposure_se**2
        else:
            tau2_variance = 2 * np.einsum("mi,mij,mj->m", shares, self.covariance**2, shares)
            ratios = self._outcome_se[:, :, None] / self._outcome_se[:, None]
            growth = self._inverse @ ((ratios + 1 / ratios) / 2 * data.correlation)
            slope = np.einsum("mpij,mji->mp", self._weighted_errors, growth)
        slope = slope * self.b * np.sqrt(tau2_variance * (self.tau2 > 0))[:, None]
        return slope[:, None] * slope[:, :, None]

    @cached_property
    def variance(self) -> Stack:
        """Of a root of the `score`: I⁻¹(I + Σ sx²sy²/ω²)I⁻¹, and the share of τ²'s error."""
        meat = self.signal + self.noise
        bread = np.linalg.inv(self.signal)
        return bread @ (meat + self.tau2_effect if self.tau2.any() else meat) @ bread

    def weights(self, is_ivw: bool) -> Stack:
        """The estimate sets these weighted sums of the moments to zero: Ω⁻¹D, or bx/sy²."""
        if not is_ivw:
            return self.weigh(self.slopes)
        return MomentsAt(self.data, np.zeros_like(self.b), self.used).weights(False)

    def loading(self, is_ivw: bool) -> Stack:
        """What turns the moments into the estimate's error: values × exposures × instruments."""
        weights = self.weights(is_ivw).swapaxes(1, 2)
        return np.linalg.solve(weights @ self.data.exposure if is_ivw else self.signal, weights)

    def sandwich(self, loading: Stack) -> Stack:
        """loading·Ω·loading'."""
        if self.data.correlation is None:
            return loading * self.omega[:, None] @ loading.swapaxes(1, 2)
        return loading @ self.covariance @ loading.swapaxes(1, 2)


def inverse_variance(data: Associations, used: Mask | None = None) -> tuple[Matrix, Stack]:
    """The estimate that takes bx as known, and its variance, for each row of `used`."""
    count = 1 if used is None else len(used)
    at_zero = MomentsAt(data, np.zeros((count, len(data.param_names))), used)
    variance = np.linalg.inv(at_zero.information)
    return np.einsum("mpq,mq->mp", variance, at_zero.score), variance
