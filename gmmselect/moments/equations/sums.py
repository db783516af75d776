"""Ω(β) of a system of formulas, and its derivative, for one candidate or for thousands."""

from __future__ import annotations

from itertools import product

import numpy as np

from gmmselect.arrays import Matrix, Stack, Vector
from gmmselect.lazy import cached_property
from gmmselect.moments.closed_form import Sums
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.equations.stacked import StackedFormulas
from gmmselect.moments.omega_costs import has_room, pass_cost


class SystemSums(Sums):
    """Under "nonrobust", two equations' block of Ω is their errors' covariance times Z'Z/n.

    Any other Ω is quadratic in β too. Its coefficients are built once they cost less than the
    passes over the rows made so far and asked for now.
    """

    def __init__(
        self, equations: StackedFormulas, covariance: Covariance, center: bool, reported: bool
    ) -> None:
        """`reported` is `Covariance.meat`'s."""
        self.equations, self.covariance = equations, covariance
        self.center, self._reported, self._spent = center, reported, 0.0

    def omega(self, params: Matrix) -> Stack:
        residuals = self.equations.residual_weights(params)
        if self.covariance.homoskedastic or self._takes_coefficients(len(params)):
            return self._from_products(residuals)
        return np.array([self._from_rows(own) for own in residuals])

    def _from_products(self, residuals: Matrix) -> Stack:
        equations, count = self.equations, len(residuals)
        found = np.empty((count, *equations.gram.shape))
        for pair, ((a, i), (b, j)) in enumerate(product(equations.runs, repeat=2)):
            if self.covariance.homoskedastic:
                squares, gram = equations.products
                sigma = (residuals[:, a] @ squares[a, b] * residuals[:, b]).sum(axis=1)
                found[:, i, j] = sigma[:, None, None] * gram[i, j]
            else:
                pairs = (residuals[:, a, None] * residuals[:, None, b]).reshape(count, -1)
                found[:, i, j] = (pairs @ self._coefficients[pair]).reshape(found[:, i, j].shape)
        return found

    def omega_slopes(self, params: Matrix, weights: Matrix) -> Stack:
        residuals = self.equations.residual_weights(params)
        return -np.array(list(map(self._moved, residuals, weights))) @ self.equations.slopes.T

    def _moved(self, residual: Vector, weights: Vector) -> Matrix:
        """The derivative of Ω·`weights` by the `residual`'s weight on each variable."""
        equations = self.equations
        of_variable, of_instrument = equations.of_variable, equations.of_instrument
        is_own, each = of_instrument[:, None] == of_variable, np.eye(len(equations.runs))
        by_equation = weights[:, None] * each[of_instrument]
        if self.covariance.homoskedastic:
            squares, gram = equations.products
            sigma = (residual[:, None] * each[of_variable]).T @ squares
            fitted = gram @ by_equation
            return is_own * (fitted @ sigma) + sigma[of_instrument] * fitted[:, of_variable]
        along = (equations.variables * (by_equation.T @ equations.instruments)[of_variable]).T
        pooled = self.covariance.pooled(along, self.center)
        own = (equations.instruments * (pooled @ residual)) @ equations.variables.T
        others = equations.scores(equations.residuals(residual)).T @ pooled
        return (is_own * own + others) / self.covariance.nobs

    def _from_rows(self, residual: Vector) -> Matrix:
        equations = self.equations
        residuals, means = equations.residuals(residual), self.center * (residual @ equations.cross)
        return self.covariance.meat(
            lambda rows: equations.scores(residuals, rows) - means, len(means), self._reported
        )

    def _takes_coefficients(self, count: int) -> bool:
        nobs = self.covariance.nobs
        size = sum(self.equations.cross[own].size for own in self.equations.runs)
        self._spent += count * pass_cost(nobs, len(self.equations.gram))
        pays = has_room(size, self.covariance) and self._spent > pass_cost(nobs, size)
        return pays or "_coefficients" in vars(self)

    @cached_property
    def _coefficients(self) -> list[Matrix]:
        """For each pair of equations: pairs of their variables × pairs of their instruments."""
        equations = self.equations
        variable, instrument = np.nonzero(equations.of_variable[:, None] == equations.of_instrument)
        means = self.center * equations.cross[variable, instrument]

        def scores(rows: slice) -> Matrix:
            values = equations.variables[variable, rows]
            values *= equations.instruments[instrument, rows]
            values -= means[:, None]
            return values.T

        whole = self.covariance.meat(scores, len(means), self._reported)
        places = [
            np.flatnonzero(equations.of_variable[variable] == number).reshape(
                -1, run.stop - run.start
            )
            for number, (_, run) in enumerate(equations.runs)
        ]
        return [
            whole[first[:, None, :, None], second[:, None]].reshape(len(first) * len(second), -1)
            for first, second in product(places, repeat=2)
        ]
