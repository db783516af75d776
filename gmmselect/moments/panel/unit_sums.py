"""Ω(β) of a panel's moments, and its derivative, for one candidate or for thousands."""

from __future__ import annotations

import numpy as np

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.lazy import cached_property
from gmmselect.moments.chunks import slices
from gmmselect.moments.closed_form import Sums
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.omega_costs import MAX_COEFFICIENTS
from gmmselect.moments.panel.equations import Equations
from gmmselect.moments.panel.unit_effects import error_pattern

#: The most numbers in the scores that are held to build the coefficients of Ω(β).
_SCORES_HELD = 1 << 21


class UnitSums(Sums):
    """Sums of Z_i'e_i·e_i'Z_i over units, or over clusters of them.

    Ω is quadratic in β. Its coefficients are built once that is cheaper than reading the rows.
    """

    def __init__(self, equations: Equations, covariance: Covariance, center: bool) -> None:
        self.equations, self.covariance, self.center = equations, covariance, center
        self.is_by_unit = covariance.n_clusters in (None, covariance.nobs)

    def scores(self, params: Vector) -> Matrix:
        """Z_i'e_i, as instruments × units."""
        return self.equations.instruments.scores(self.equations.residuals(params))

    def pooled(self, series: Matrix) -> Matrix:
        """A·series, for the A with which Ω = g'Ag/n."""
        if self.is_by_unit:
            return series - series.mean(axis=0) if self.center else series
        return self.covariance.pooled(series, self.center)

    def omega(self, params: Matrix) -> Stack:
        if self.covariance.homoskedastic:
            return self.error_variance(params)[:, None, None] * self.equations.gram
        if not self._takes_coefficients(len(params)):
            return np.array([self._meat(self.scores(own)) for own in params])
        residual, (first, second) = self._about_pilot(params), self._pairs
        products = residual[:, first] * residual[:, second] * np.where(first == second, 0.5, 1)
        return np.tensordot(products, self._coefficients, 1)

    def omega_slopes(self, params: Matrix, weights: Matrix) -> Stack:
        if not self._takes_coefficients(len(params)):
            return np.array(list(map(self._slopes_from_rows, params, weights)))
        size, (first, second) = 1 + params.shape[1], self._pairs
        place = np.zeros((size, size), dtype=np.intp)
        place[first, second] = place[second, first] = np.arange(len(first))
        moved, residual = self._coefficients @ weights.T, self._about_pilot(params)
        return -np.stack([np.einsum("vmc,cv->cm", moved[own], residual) for own in place[1:]], 2)

    def error_variance(self, params: Matrix) -> Vector:
        """The variance of the errors in levels, if they are independent and share one."""
        residual = self._about_pilot(params)
        return np.asarray(((residual @ self._squares) * residual).sum(axis=1))

    def _about_pilot(self, params: Matrix) -> Matrix:
        """Residuals as weights on the pilot's residual and the regressors."""
        return np.hstack([np.ones((len(params), 1)), self.equations.pilot - params])

    def _variables(self) -> list[Matrix]:
        equations = self.equations
        return [equations.residuals(equations.pilot), *equations.variables[1:]]

    @cached_property
    def _squares(self) -> Matrix:
        design, flat = self.equations.design, np.array([own.ravel() for own in self._variables()])
        each = error_pattern(design.transform, 2, False)[1, 1]
        return np.asarray(flat @ flat.T / (each * self.equations.counted.sum()))

    def _meat(self, scores: Matrix) -> Matrix:
        if self.center:
            scores -= scores.mean(axis=1, keepdims=True)
        if self.is_by_unit:
            return scores @ scores.T / self.covariance.nobs
        return self.covariance.meat(lambda part: scores.T[part], len(scores))

    def _slopes_from_rows(self, params: Vector, weights: Vector) -> Matrix:
        instruments, regressors = self.equations.instruments, self.equations.variables[1:]
        residuals, fitted = self.equations.residuals(params), instruments.times(weights)
        along = self.pooled(np.einsum("tn,tn->n", fitted, residuals)[:, None])[:, 0]
        moved = self.pooled(np.einsum("tn,ktn->nk", fitted, regressors))
        total = instruments.cross(regressors, along).T + instruments.scores(residuals) @ moved
        return -total / self.covariance.nobs

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        first, second = np.triu_indices(len(self.equations.variables))
        return first, second

    def _takes_coefficients(self, count: int) -> bool:
        size, width = self.equations.means.shape
        held = width * size * (1 if self.is_by_unit else self.covariance.nobs)
        fits = max((size * width) ** 2, held // 4) <= MAX_COEFFICIENTS
        return "_coefficients" in vars(self) or (fits and count > size)

    @cached_property
    def _coefficients(self) -> Stack:
        """For each pair of variables, the covariance of their scores plus its transpose."""
        instruments, variables = self.equations.instruments, self._variables()
        size, width, nobs = len(variables), instruments.width, self.covariance.nobs
        # A period dummy is zero in most equations, and so are most of its scores.
        touched = np.zeros((size, width), dtype=bool)
        for own, values in zip(touched, variables, strict=True):
            for t in np.flatnonzero(values.any(axis=1)):
                own[instruments.columns[t]] = True
        count = int(touched.sum())
        total, sums = np.zeros((count, count)), np.zeros(count)
        for part in slices(nobs, max(_SCORES_HELD // count, 256) if self.is_by_unit else nobs):
            some = instruments.of_units(part)
            pairs = zip(variables, touched, strict=True)
            scores = np.vstack([some.scores(values[:, part])[own] for values, own in pairs])
            if self.is_by_unit:
                total += scores @ scores.T / nobs
                sums += scores.sum(axis=1) / nobs
            else:
                total = self._meat(scores)
        whole = np.zeros((size * width, size * width))
        whole[np.ix_(*[touched.ravel()] * 2)] = total - self.center * np.outer(sums, sums)
        first, second = self._pairs
        blocks = whole.reshape(size, width, size, width)[first, :, second]
        return np.asarray(blocks + blocks.swapaxes(1, 2))
