"""Equations that have a `Residual` among them, on the solver of moment functions."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack, Vector
from gmmselect.errors import listed
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.equations.design import EquationSystem
from gmmselect.moments.equations.false_roots import NEARLY, THIN, carried_by, require_row_wise
from gmmselect.moments.equations.residual_rows import ResidualDerivatives, ResidualRows
from gmmselect.moments.estimation import Estimation
from gmmselect.moments.function.estimators import ESTIMATORS
from gmmselect.moments.function.linearized import as_estimated
from gmmselect.moments.function.moments import FAILURES, PLAUSIBLE, FunctionMoments
from gmmselect.moments.function.subset_problem import Solution, SolverSettings
from gmmselect.moments.interface import Fits, Moments, RowSlopes
from gmmselect.moments.j_statistic import j_pvalue
from gmmselect.moments.original import OriginalMoments
from gmmselect.moments.rank import unidentified
from gmmselect.moments.weighting import Singular


class ResidualMoments(FunctionMoments):
    """The first weight is each equation's (Z'Z)⁻¹, and suspects are net of its baseline."""

    def __init__(
        self, system: EquationSystem, covariance: Covariance, estimation: Estimation
    ) -> None:
        self.system, self._estimation = system, estimation
        self.rows = rows = ResidualRows(system)
        rows.residuals(system.start)
        rows.slopes(system.start)
        inverse = rows.gram * (rows.owner[:, None] == rows.owner)
        if estimation.start_weights is not None:
            back = np.linalg.pinv(rows.written)
            inverse = back @ np.linalg.solve(estimation.start_weights, back.T)
        settings = SolverSettings(np.linalg.inv(inverse), estimation.maxiter, estimation.tol)
        function = rows.function()
        super().__init__(
            function,
            covariance,
            estimation.estimator,
            estimation.center,
            settings,
            ResidualDerivatives(rows, function),
        )

    @np.errstate(all="ignore")
    def _best_solution(self, has: Mask) -> tuple[Solution | None, bool]:
        """A far start may fail, or find a root that few rows carry. Zero then gets its turn."""
        found, flat = super()._best_solution(has)
        neutral, df = np.clip(0.0, *self.bounds), has.sum() - len(self.param_names)
        if (neutral == self.system.start).all() or (found and not self._is_thin(found)):
            return found, flat
        with suppress(Singular, *FAILURES):
            other = ESTIMATORS[self.estimator].solve(self._problem(has), neutral)
            if not self._is_thin(other) and not (found and j_pvalue(other.j, df) < PLAUSIBLE):
                return other, False
        return found, flat

    def _is_thin(self, found: Solution) -> bool:
        return any(0 < carried_by(own) < THIN for own in self.rows.slopes(found.params))

    def _why_failed(self, error: Exception) -> str:
        rows, every = self.rows, np.arange(len(self.param_names))
        known = super()._why_failed(error) or rows.why_no_estimate(rows.latest, NEARLY)
        farthest = np.argsort(-np.abs(rows.latest - self.system.start))[: min(len(every), 4)]
        return known or (
            f"The search got as far as {rows.spell(rows.latest, np.sort(farthest))}. Give params= "
            "starts that are nearer the estimate, and see that the residual cannot shrink as a "
            "whole when a parameter grows; or try another estimator or maxiter."
        )

    def _why_unidentified(self) -> str:
        start = self.system.start
        flat = unidentified(self.jacobian_at(start) / self.derivatives.spread(start)[:, None])
        return self.rows.why_no_estimate(start, NEARLY) or (
            f"The moments do not identify {listed(np.array(self.param_names)[flat])}: at the "
            "start, the residuals do not move with each on its own. Drop a parameter that only "
            "repeats another, as a scale beside an index's constant does; add instruments; or "
            "give params= other starts. Residuals with jumps must be smoothed."
        )

    def rows_at(self, params: Vector) -> Matrix:
        return self.rows.moments(params)

    def contributions_at(self, params: Vector) -> Stack:
        return self.rows.contributions(params)

    def slopes_at(self, params: Vector) -> RowSlopes:
        return partial(self.rows.moved, params)

    def _take(self, rows: Integers, covariance: Covariance) -> ResidualMoments:
        return ResidualMoments(self.system.take(rows), covariance, self._estimation)

    def original(self, reference: Fits) -> OriginalMoments:
        system, rows = self.system, self.rows
        # A mean is over the weights' sum, so that their units do not change what a bound says.
        written = rows.written / (1.0 if system.weights is None else system.weights.mean())
        net = written.copy()
        for part, span in zip(rows.parts, rows.spans, strict=True):
            controls = slice(span.start, span.start + part.equation.design.n_controls)
            is_excluded = net[:, controls.stop : span.stop].any(axis=1)
            net[is_excluded, controls] = 0
        in_block = system.block_of == np.arange(len(system.block_names))[:, None]
        sizes = self.derivatives.spread(reference.params[0])
        per_correlation = np.sqrt(np.sum((net * sizes) @ rows.gram * (net * sizes), axis=1))
        return OriginalMoments(
            system.moment_names, written, in_block, net, per_correlation=per_correlation
        )


def residual_moments(
    system: EquationSystem, covariance: Covariance, estimation: Estimation
) -> Moments:
    for equation in system.equations:
        if equation.residual is not None:
            require_row_wise(equation.residual, equation.coefficients(system.start))
    return as_estimated(ResidualMoments(system, covariance, estimation))
