"""Hypotheses on a linear combination of a linear model's coefficients."""

from __future__ import annotations

import numpy as np
from scipy import linalg, special

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.inference.robust.evidence import Evidence, weigh
from gmmselect.inference.robust.hypotheses import Hypotheses
from gmmselect.inference.robust.linear_products import LinearProducts
from gmmselect.inference.robust.moment_terms import inner, newton_step, times, transposed
from gmmselect.inference.robust.wild import LinearDraws
from gmmselect.moments.chunks import slices

#: Elements in the largest array of one batch of hypotheses.
_BUDGET = 1 << 21
_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 97)[1:-1]
_TAIL = np.array([4.6, 5.3, 6.5, 9, 14, 28])
#: Even steps in the angle of the residual, and then out to 10¹² times the scale.
_GRID = np.concatenate([-_TAIL[::-1], np.arcsinh(np.tan(_ANGLES)), _TAIL])
_MAX_STEPS = 100


class LinearHypotheses(Hypotheses):
    """The target is `weights` times the parameters.

    The tests ignore the length of the residual, so it is a unit vector on the variables. Values
    near and at infinity are then as easy as any other.
    """

    parts = 8

    def __init__(
        self, products: LinearProducts, weights: Vector, draws: LinearDraws | None = None
    ) -> None:
        self._products, self._draws = products, draws
        slope = weights @ products.to_params
        self.centre = float(weights @ products.system.ols)
        self.scale = float(np.linalg.norm(slope))
        unit = slope / self.scale
        rest = linalg.null_space(unit[None]).T if len(unit) > 1 else np.zeros((0, 1))
        #: Rows on the variables: the outcome, the target's regressor, and the other regressors.
        self._axes = np.eye(len(unit) + 1)
        self._axes[1:, 1:] = np.vstack([unit, rest])

    def grid(self) -> Vector:
        return _GRID

    def strength_of_others(self) -> float:
        if len(self._axes) == 2:
            return np.inf
        return self._products.terms.combined(self._axes[None]).strength_of_others()

    def evidence(self, values: Vector) -> Evidence:
        size = self._products.terms.cov.size + (self._draws.size if self._draws else 0)
        parts = slices(len(values), _BUDGET // size)
        return Evidence.joined([self._evidence(values[part]) for part in parts])

    def _evidence(self, values: Vector) -> Evidence:
        products, (outcome, regressor), others = self._products, self._axes[:2], self._axes[2:]
        tangent = (values - self.centre) / self.scale
        cosine = 1 / np.hypot(1, tangent)[:, None]
        sine = tangent[:, None] * cosine
        weights = np.empty((len(values), *self._axes.shape))
        weights[:, 0] = cosine * outcome - sine * regressor
        weights[:, 1] = sine * outcome + cosine * regressor
        weights[:, 2:] = others
        tilt = -tangent
        if len(others):
            allowed = np.delete(weights, 1, axis=1)
            mix = self._profile(allowed)
            weights[:, 0], tilt = times(transposed(allowed), mix), tilt / mix[:, 0].clip(1e-100)
        resampled = self._draws.at(weights[:, 0]) if self._draws else None
        return weigh(products.terms.combined(weights), products.covariance, resampled, tilt)

    def _profile(self, allowed: Stack) -> Matrix:
        """The unit combination of each hypothesis's `allowed` rows that minimises g'Ω⁻¹g.

        It starts from LIML, which is the answer under homoskedasticity.
        """
        terms = self._products.terms.trusted()
        fitted = allowed @ terms.means
        mix = np.linalg.eigh(fitted @ transposed(fitted))[1][:, :, 0]
        active = np.arange(0 if self._products.covariance.homoskedastic else len(mix))
        best, last = np.full(len(mix), np.inf), mix.copy()
        for _ in range(_MAX_STEPS):
            if not len(active):
                break
            own = mix[active]
            across = transposed(np.linalg.qr(own[:, :, None], mode="complete")[0])[:, 1:]
            weights = np.concatenate([own[:, None], across], axis=1) @ allowed[active]
            objective, step, fall = newton_step(terms.combined(weights))
            step /= (np.linalg.norm(step, axis=1, keepdims=True) / 0.3).clip(1)
            better = objective <= best[active] * (1 + 1e-12)
            best[active[better]], last[active[better]] = objective[better], own[better]
            # After a step that overshot, go half of the way back.
            ahead = own - times(transposed(across), step)
            moved = np.where(better[:, None], ahead, own + last[active])
            mix[active] = moved / np.sqrt(inner(moved, moved))[:, None]
            active = active[~better | (fall > 1e-12 * (1 + objective))]
        mix[active] = last[active]
        return mix * np.where(mix[:, :1] < 0, -1, 1)

    def ar_crossings(self, alpha: float) -> Vector | None:
        """The real roots of det(cΩ − gg'), which is a quadratic eigenvalue problem."""
        if len(self._axes) > 2 or self._draws:
            return None
        terms = self._products.terms.trusted().combined(self._axes[None])
        means, k = terms.means[0], terms.n_trusted
        form = special.chdtri(k, alpha) * terms.cov[0] - np.einsum("ai,bj->abij", means, means)
        form /= np.abs(form).max()
        zero, identity = np.zeros((k, k)), np.eye(k)
        above, below = linalg.eigvals(
            np.block([[zero, identity], [-form[0, 0], form[0, 1] + form[1, 0]]]),
            np.block([[identity, zero], [zero, form[1, 1]]]),
            homogeneous_eigvals=True,
        )
        finite = np.abs(below) > 1e-14 * np.abs(above)
        roots = above[finite] / below[finite]
        return self.centre + self.scale * roots.real[np.abs(roots.imag) < 1e-6 * (1 + abs(roots))]
