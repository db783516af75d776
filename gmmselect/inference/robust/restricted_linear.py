"""A linear model under a linear restriction, with the rest estimated by LIML or CUE."""

from __future__ import annotations

import numpy as np
from scipy import linalg, special

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.inference.inversion import TESTING
from gmmselect.inference.robust.cue import BUDGET, liml, minimise_cue
from gmmselect.inference.robust.restricted import RestrictedModel
from gmmselect.inference.robust.statistics import RobustStatistics, robust_statistics
from gmmselect.moments.chunks import slices
from gmmselect.moments.products import (
    Draws,
    MomentsAndJacobian,
    Products,
    times,
    transposed,
)
from gmmselect.moments.weighting import cholesky
from gmmselect.progress import progress

_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 97)[1:-1]
_TAIL = np.array([4.6, 5.3, 6.5, 9, 14, 28])
#: Even steps in the angle of the residual, and then out to 10¹² times the scale.
_GRID = np.concatenate([-_TAIL[::-1], np.arcsinh(np.tan(_ANGLES)), _TAIL])
#: With other parameters to estimate, and more products than this, the grid is coarse.
_MANY_PRODUCTS = 200
_COARSE_GRID = np.concatenate([[-28, -4.6], np.arcsinh(np.tan(_ANGLES[5::6])), [4.6, 28]])


class LinearRestrictedModel(RestrictedModel):
    """The target is a·x/b·x, for the two `rows` a and b, where x is the parameters and then 1.

    Each value v is then the linear restriction (a − v·b)·x = 0, as in Fieller's (1954) interval.
    The tests ignore the length of the residual, so it is a unit vector on the variables. Values
    near and at infinity are then as easy as any other.
    """

    def __init__(self, products: Products, rows: Matrix, draws: Draws | None = None) -> None:
        self._products, self._draws = products, draws
        self._reduced_form = products.reduced_form
        on_params, constant = rows[:, :-1], rows[:, -1]
        above, below = np.column_stack(
            [on_params @ products.ols + constant, -on_params @ products.to_params]
        )
        self.centre = float(above @ below / (below @ below))
        slope, length = self.centre * below - above, np.linalg.norm(below)
        self.scale = float(np.linalg.norm(slope) / length)
        plane = np.array([below / length, slope / (self.scale * length)])
        rest = linalg.null_space(plane).T
        #: Rows on the variables. For a linear target: the outcome, its regressor, and the others.
        self._axes = np.vstack([plane, rest])
        is_costly = len(rest) and self._reduced_form.means.size > _MANY_PRODUCTS
        self._grid, self.parts = (_COARSE_GRID, 2) if is_costly else (_GRID, 8)

    def grid(self) -> Vector:
        return self._grid

    def statistics(self, values: Vector) -> RobustStatistics:
        (outcome, regressor), others = self._axes[:2], self._axes[2:]
        tangent = (values - self.centre) / self.scale
        cosine = 1 / np.hypot(1, tangent)[:, None]
        sine = tangent[:, None] * cosine
        plane = np.stack([cosine * outcome - sine * regressor, sine * outcome + cosine * regressor])
        return linear_statistics(self._products, plane.swapaxes(0, 1), others, self._draws)

    def ar_crossings(self, alpha: float) -> Vector | None:
        """The real roots of det(cΩ − gg'), which is a quadratic eigenvalue problem."""
        if len(self._axes) > 2 or self._draws:
            return None
        terms = MomentsAndJacobian(self._reduced_form.trusted, self._axes[None])
        means, k, each = terms.means[0], terms.n_trusted, np.eye(2)
        cov = terms.between(each.repeat(2, axis=0), np.tile(each, (2, 1))).reshape(2, 2, k, k)
        form = special.chdtri(k, alpha) * cov - np.einsum("ai,bj->abij", means, means)
        form /= np.abs(form).max()
        zero, identity = np.zeros((k, k)), np.eye(k)
        above, below = linalg.eigvals(
            np.block([[zero, identity], [-form[0, 0], form[0, 1] + form[1, 0]]]),
            np.block([[identity, zero], [zero, form[1, 1]]]),
            homogeneous_eigvals=True,
        )
        finite = np.abs(below) > 1e-14 * np.abs(above)
        roots = above[finite] / below[finite]
        return roots.real[np.abs(roots.imag) < 1e-6 * (1 + abs(roots))]


def linear_statistics(
    products: Products, planes: Stack, others: Matrix, draws: Draws | None
) -> RobustStatistics:
    """The statistics of each null, from orthonormal rows of weights on the variables.

    A null's `planes` are a residual that it allows, and the target's derivative. The residual may
    move along the `others`, which are the other parameters' derivatives.
    """

    def of(own: Stack) -> RobustStatistics:
        weights = np.concatenate([own, np.tile(others, (len(own), 1, 1))], axis=1)
        if len(others):
            allowed = np.delete(weights, 1, axis=1)
            weights[:, 0] = times(transposed(allowed), _profile(products, allowed))
        # A derivative has no outcome in it, so each is short of this multiple of the residual.
        outcome = weights[:, :1, 0]
        tilts = -weights[:, 1:, 0] / np.copysign(np.abs(outcome).clip(1e-100), outcome)
        weights[:, 2:] += tilts[:, 1:, None] * weights[:, :1]
        terms = MomentsAndJacobian(products.reduced_form, weights)
        resampled = draws.at(weights[:, 0]) if draws else None
        return robust_statistics(terms, products.covariance, resampled, tilts[:, 0])

    size = products.reduced_form.size + (draws.size if draws else 0)
    parts = list(slices(len(planes), max(BUDGET // size, 1)))
    shown = progress(parts, len(parts), TESTING)
    return RobustStatistics.joined([of(planes[part]) for part in shown])


def _profile(products: Products, allowed: Stack) -> Matrix:
    """The unit combination of each hypothesis's `allowed` rows that minimises g'Ω⁻¹g."""
    terms = MomentsAndJacobian(products.reduced_form.trusted, allowed)
    mix = liml(terms)
    if not products.covariance.homoskedastic:
        # Too few clusters are refused before a search divides by their covariance.
        cholesky(terms.combined(mix[:, None]).omega, products.covariance)
        mix = minimise_cue(terms, mix)[0]
    return mix * np.where(mix[:, :1] < 0, -1, 1)
