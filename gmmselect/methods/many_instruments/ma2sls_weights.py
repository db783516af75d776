"""Weights on nested first stages (Kuersteiner and Okui 2010, §4).

With d_j the weight on the models below j, g_j the instruments that model j adds, and a_j² the sum
of squares of Xh that they explain:

    w'Uw = Σ a²d²,    K'w = Σ g(1 − d),    w'Γw = Σ g(1 − d)²,    M − 2K'w + w'Γw = Σ gd².

So both criteria are a diagonal quadratic in d plus the square of a sum, and d_1 is zero.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.methods.many_instruments.pilot import Pilot

METHODS = ("Ps", "P", "U", "B", "C", "KW", "shrinkage")
#: Those that minimise eq. 4.2; the others minimise eq. 4.1.
SIMPLE = ("Ps", "KW", "shrinkage")
#: Those whose weights lie in [0, 1].
POSITIVE = ("Ps", "P", "KW", "shrinkage")


def below(weights: Matrix) -> Matrix:
    """d: for each model, the total weight on smaller models, along the last axis."""
    return np.cumsum(weights, axis=-1) - weights


def kernel_weights(count: int) -> Matrix:
    """Row L has weight 1/L on each of the first L models."""
    return np.tri(count) / np.arange(1, count + 1)[:, None]


def kw_sums(weights: Vector, sizes: Integers) -> tuple[float, float]:
    """KW+ = Σ m·max(w, 0), and KW− = Σ m·|min(w, 0)|."""
    return float(sizes @ weights.clip(0)), float(sizes @ (-weights).clip(0))


@dataclass(frozen=True, eq=False)
class AveragingMse:
    """The estimated higher-order MSE of a model-averaged first stage."""

    pilot: Pilot
    #: g and a², by model.
    added: Integers
    explained: Vector
    nobs: int

    @property
    def _curvature(self) -> Vector:
        """The coefficients of d² in eq. 4.2. Some are negative, so it is not convex."""
        return self.pilot.sigma2 * (self.explained - self.pilot.s * self.added)

    @property
    def _noise(self) -> float:
        return self.pilot.sigma2 * self.pilot.s + self.pilot.r_squared

    @property
    def _b(self) -> float:
        """The bias term B of eq. 4.1.

        In the sample, mean((fh)²) is h'Hh, and mean(fh·fH⁻¹σ_uε) is r. The paper counts the
        controls both among the regressors and in K, where they cancel; here neither has them.
        """
        pilot = self.pilot
        endogeneity = pilot.sigma_ue @ np.linalg.solve(pilot.big_h, pilot.sigma_ue)
        signal = ((pilot.h @ pilot.fitted) ** 2).sum() + pilot.on_controls
        n_endog = len(pilot.sigma_ue)
        return 2 * float(
            pilot.sigma2 * pilot.s + (n_endog + 2) * pilot.r_squared + endogeneity * signal
        )

    def __call__(self, weights: Matrix, simple: bool) -> Vector:
        """Eq. 4.2 if `simple`, and else eq. 4.1, for each row of weights."""
        d = below(weights)
        size = (1 - d) @ self.added
        value = self.pilot.r_squared * size**2 + d**2 @ self._curvature
        if not simple:
            value = value + self._noise * ((1 - d) ** 2 @ self.added) - self._b * size
        return value / self.nobs

    def minimise(self, method: str) -> Vector:
        """The weights of "Ps", "P", "C", "U" or "B", at the global optimum."""
        if len(self.added) == 1:
            return np.ones(1)
        d = self._positive_simple() if method == "Ps" else self._convex(method)
        weights = np.diff(d, prepend=0, append=1)
        if method in ("P", "C"):
            # The solver meets its bounds only to rounding.
            weights = np.where(np.abs(weights) < 1e-11, 0, weights).clip(
                -1 if method == "C" else 0, 1
            )
        return weights

    def minimise_from(self, first: int, method: str) -> Vector:
        """`minimise`, with zero weight on the models smaller than `first`.

        "shrinkage" is "Ps" on two models, `first` and the largest: Okui's estimator (§2.3).
        """
        models, weights = np.arange(first, len(self.added)), np.zeros(len(self.added))
        if method == "shrinkage":
            models, method = np.unique(models[[0, -1]]), "Ps"
        starts = np.append(0, models[:-1] + 1)
        merged = replace(
            self,
            added=np.add.reduceat(self.added, starts),
            explained=np.add.reduceat(self.explained, starts),
        )
        weights[models] = merged.minimise(method)
        return weights

    def _positive_simple(self) -> Vector:
        """The exact minimiser of eq. 4.2 over increasing d in [0, 1].

        r²(M − Σgd)² is the largest of 2μ(M − Σgd) − μ²/r² over μ. For a given μ, Σ(cd² − 2μgd) is
        an integral over levels θ of Σ(cθ − μg) on the models with d > θ, a tail of the sequence.
        The best tail is where θ·q < μ, with q the decreasing isotonic fit to c/g, and these tails
        are nested, so d = min(1, μ/q). At μ = r²(M − Σgd) the bound is attained.
        """
        added, total, r_squared = self.added[1:], self.added.sum(), self.pilot.r_squared
        q = _decreasing(self._curvature[1:], added)

        def d(size: float) -> Vector:
            return _shares_below(r_squared * size, q)

        return d(optimize.brentq(lambda size: size - total + added @ d(size), 0, total, xtol=1e-14))

    def _convex(self, method: str) -> Vector:
        """Eq. 4.1 is d'Ad − 2b'd plus a constant, with A positive definite."""
        added, total, r_squared = (
            self.added[1:].astype(float),
            self.added.sum(),
            self.pilot.r_squared,
        )
        quadratic = np.diag(self._curvature[1:] + self._noise * added) + r_squared * np.outer(
            added, added
        )
        linear = (r_squared * total + self._noise - self._b / 2) * added
        scale = np.sqrt(quadratic.diagonal().min() / quadratic.diagonal())
        unit = quadratic.diagonal().min()
        quadratic, linear = quadratic * np.outer(scale, scale) / unit, linear * scale / unit
        if method in ("P", "C"):
            return _bounded(quadratic, linear, scale, 0.0 if method == "P" else -1.0)
        # b is a multiple of g, and so is the gradient of the constraint K'w = 0.
        direction = scale * np.linalg.solve(quadratic, linear if method == "U" else added * scale)
        return direction if method == "U" else direction * total / (added @ direction)


@dataclass(frozen=True, eq=False)
class LimlAveragingMse(AveragingMse):
    """The criterion of averaged LIML and Fuller, which have no bias of the leading order.

    It is (σ²s − r²)·w'Γw + σ²(w'Uw − s(M − 2K'w + w'Γw)), and has no simple and full version.
    """

    @property
    def _many(self) -> float:
        """The variance that each instrument adds."""
        return self.pilot.sigma2 * self.pilot.s - self.pilot.r_squared

    def __call__(self, weights: Matrix, simple: bool) -> Vector:
        d = below(weights)
        return (self._many * ((1 - d) ** 2 @ self.added) + d**2 @ self._curvature) / self.nobs

    def minimise(self, method: str) -> Vector:
        """The weights in [0, 1] at the global optimum: `_positive_simple`'s, with μ known."""
        if len(self.added) == 1:
            return np.ones(1)
        added = self.added[1:]
        q = _decreasing(self._curvature[1:] + self._many * added, added)
        return np.diff(_shares_below(max(self._many, 0), q), prepend=0, append=1)


def _decreasing(curvature: Vector, added: Integers) -> Vector:
    return optimize.isotonic_regression(curvature / added, weights=added, increasing=False).x


def _shares_below(mu: float, q: Vector) -> Vector:
    return np.minimum(np.divide(mu, q, out=np.ones(len(q)), where=q > 0), 1)


def _bounded(quadratic: Matrix, linear: Vector, scale: Vector, floor: float) -> Vector:
    """d, with every weight between `floor` and one. The solver works on d/scale."""
    count = len(scale)
    to_weights, last = np.diff(np.diag(scale), axis=0, prepend=0, append=0), np.eye(count + 1)[-1]
    constraints, bounds = to_weights, floor - last
    if floor < 0:
        # Weights that are not negative and sum to one need no upper bound.
        constraints, bounds = np.vstack([to_weights, -to_weights]), np.append(bounds, last - 1)
    return scale * quadratic_program(quadratic, linear, constraints, bounds)


def quadratic_program(quadratic: Matrix, linear: Vector, rows: Matrix, bounds: Vector) -> Vector:
    """The x that minimises x'Ax − 2b'x subject to `rows`·x ≥ `bounds`, for a definite A.

    With A = LL', z = L'(x − A⁻¹b) is the shortest vector that meets the constraints. Non-negative
    least squares finds those that bind (Lawson and Hanson 1974, ch. 23).
    """
    lower = np.linalg.cholesky(quadratic)
    free = linalg.cho_solve((lower, True), linear)
    normals = linalg.solve_triangular(lower, rows.T, lower=True)
    lengths = np.linalg.norm(normals, axis=0)
    normals, gaps = normals / lengths, (bounds - rows @ free) / lengths
    if gaps.max() <= 0:
        return free
    system = np.vstack([normals, gaps / gaps.max()])
    binding = optimize.nnls(system, np.eye(len(system))[-1], maxiter=100 * len(gaps))[0] > 0
    # On the binding constraints themselves, so that they hold to rounding however far `free` is.
    basis, triangle = np.linalg.qr(rows[binding].T, mode="complete")
    across, along = np.split(basis, [binding.sum()], axis=1)
    start = across @ np.linalg.solve(triangle[: binding.sum()].T, bounds[binding])
    step = np.linalg.solve(along.T @ quadratic @ along, along.T @ (linear - quadratic @ start))
    return start + along @ step
