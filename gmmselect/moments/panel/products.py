"""The reduced form of a dynamic panel, whose moments are linear in its parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.lazy import cached_property
from gmmselect.moments.panel.strength import panel_strength
from gmmselect.moments.panel.unit_sums import UnitSums
from gmmselect.moments.products import (
    DenseReducedForm,
    Draws,
    Products,
    ReducedForm,
    in_blocks,
)
from gmmselect.moments.weighting import cholesky
from gmmselect.moments.wild import RademacherSigns, flipped_moments, require_plain_scores

if TYPE_CHECKING:
    from gmmselect.moments.panel.moments import PanelMoments

#: Up to this many numbers, the scores of all variables and their covariance are held at once.
_SCORES_HELD, _COVARIANCE_HELD = 1 << 23, 1 << 22


@dataclass(frozen=True, eq=False)
class UnitReducedForm(ReducedForm):
    """Covariances are summed over the units at each call, and so take no more room than a fit's."""

    #: Variables × equations × units.
    values: Stack
    sums: UnitSums
    #: Each moment's place among the panel's instruments.
    columns: Integers
    #: The small-sample factor, over the number of units.
    factor: float

    @cached_property
    def trusted(self) -> UnitReducedForm:
        k = self.n_trusted
        return replace(self, means=self.means[:, :k], columns=self.columns[:k])

    def scores(self, weights: Matrix) -> Matrix:
        """Z_i'e_i of one combination of the variables, as moments × units."""
        series = np.tensordot(weights, self.values, 1)
        return self.sums.equations.instruments.scores(series)[self.columns]

    def _cov(self, left: Matrix, right: Matrix) -> Matrix:
        return self.factor * (left @ self.sums.pooled(right.T))

    def between(self, left: Matrix, right: Matrix) -> Stack:
        found = []
        for first, second in zip(left, right, strict=True):
            scores = self.scores(first)
            other = scores if np.array_equal(first, second) else self.scores(second)
            found.append(self._cov(scores, other))
        return np.array(found)

    def applied(self, residual: Matrix, u: Matrix) -> tuple[Stack, Stack, Stack]:
        instruments = self.sums.equations.instruments
        forward, backward, curvature = [], [], []
        for weights, own in zip(residual, u, strict=True):
            fitted = instruments.times(np.bincount(self.columns, own, instruments.width))
            along = np.einsum("tn,vtn->nv", fitted, self.values)
            pooled = self.factor * self.sums.pooled(along)
            forward.append(instruments.cross(self.values, pooled @ weights)[:, self.columns])
            backward.append((self.scores(weights) @ pooled).T)
            curvature.append(along.T @ pooled)
        return np.array(forward), np.array(backward), np.array(curvature)

    def strength(self, terms: Matrix) -> Vector:
        found = panel_strength(
            self.sums, self.columns, np.tensordot(terms, self.values, 1), self.lower
        )
        return found / (self.factor * self.sums.covariance.nobs)

    def held(self) -> ReducedForm:
        """The same with every covariance worked out beforehand, if that takes little room."""
        size = self.means.size
        if size**2 > _COVARIANCE_HELD or size * self.values.shape[2] > _SCORES_HELD:
            return self
        scores = np.vstack([self.scores(own) for own in np.eye(len(self.values))])
        cov = in_blocks(self._cov(scores, scores), len(self.values))
        return DenseReducedForm(self.means, self.lower, self.gram, cov)


class PanelProducts(Products):
    """Products of the instruments with the orthonormal variables [y°, X°], as `LinearProducts`."""

    def __init__(
        self, moments: PanelMoments, trusted: Mask, suspect: Mask | None, wald: bool
    ) -> None:
        """`trusted` and `suspect` are blocks. The Wald form centres, and has the fit's factor."""
        equations, self.covariance, nobs = moments.equations, moments.covariance, moments.nobs
        moments.require_by_unit()
        own = moments.instruments_in(trusted[None])[0]
        both = own if suspect is None else moments.instruments_in((trusted | suspect)[None])[0]
        columns = np.append(np.flatnonzero(own), np.flatnonzero(both & ~own))
        self.n_trusted = k = int(own.sum())
        self.free, self._wald = np.ones(len(moments.param_names), dtype=bool), wald

        shape = equations.variables.shape
        outcome_last = np.roll(equations.variables.reshape(shape[0], -1), -1, axis=0)
        basis, triangle = np.linalg.qr(outcome_last.T)
        inverse = np.linalg.inv(triangle[:-1, :-1])
        self.ols, self.to_params = inverse @ triangle[:-1, -1], inverse * abs(triangle[-1, -1])
        basis[:, -1] *= np.sign(triangle[-1, -1])
        values = np.sqrt(nobs) * np.roll(basis.T, 1, axis=0).reshape(shape)

        unweighted = UnitReducedForm(
            equations.instruments.cross(values)[:, columns] / np.sqrt(nobs),
            np.eye(k),
            np.eye(shape[0]),
            values,
            UnitSums(equations, self.covariance, wald),
            columns,
            (moments.inflation if wald else 1) / nobs,
        )
        gap = self.ols - moments.fit_one(trusted).params[0]
        residual = np.append(1, np.linalg.solve(self.to_params, gap))[None]
        omega = unweighted.trusted.between(residual, residual)[0]
        self.by_unit = replace(unweighted, lower=cholesky(omega, self.covariance))

    @cached_property
    def reduced_form(self) -> ReducedForm:
        return self.by_unit.held()

    @property
    def reduced_form_for_one(self) -> ReducedForm:
        return self.by_unit

    def draws(self, flips: RademacherSigns) -> Draws:
        require_plain_scores(self.covariance, self._wald)
        return PanelDraws(self, flips)


class PanelDraws(Draws):
    """The wild bootstrap, which flips the moments of whole units or clusters."""

    def __init__(self, products: PanelProducts, flips: RademacherSigns) -> None:
        self._reduced_form, self._flips = products.by_unit.trusted, flips
        self.size = 4 * flips.count * products.n_trusted

    def at(self, residuals: Matrix) -> tuple[Stack, Stack]:
        drawn = [
            flipped_moments(self._reduced_form.scores(own).T, self._flips) for own in residuals
        ]
        g, omega = zip(*drawn, strict=True)
        return np.concatenate(g), np.concatenate(omega)
