"""GMM for one subset of a moment function's columns."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.damping import DAMPED, UNDAMPED
from gmmselect.moments.function.derivatives import Derivatives
from gmmselect.moments.function.design import MomentFunction
from gmmselect.moments.interface import NotFinite
from gmmselect.moments.minimise import minimise_squares
from gmmselect.moments.rank import has_full_rank
from gmmselect.moments.weighting import Singular, cholesky, windmeijer_loading

#: In standard errors: a minimum is found when Gauss-Newton would move less than this.
_SETTLED = 1e-3
#: The same for a step that only gives the next one its weight and its start.
ROUGHLY = 0.1
#: How often a search may start again from where it stopped, with scales taken there.
_RESTARTS = 4


class Unidentified(Exception):
    """The derivative of these moments lacks full rank."""


class Unsettled(Exception):
    """An iteration ran out of steps."""


class _NearEnough(Exception):
    """Ends a search early, at the parameters that it carries."""


@dataclass(frozen=True)
class SolverSettings:
    """The settings of the optimiser."""

    start_weights: Matrix | None
    maxiter: int
    tol: float


@dataclass(frozen=True, eq=False)
class Solution:
    """One subset's estimate, its loading and Ω on its own moments, and J."""

    params: Vector
    loading: Matrix
    omega: Matrix
    reported_omegas: list[Matrix]
    j: float
    #: Why J is not to be had, for a one-step estimate that does not need it.
    no_j: Singular | None = None
    #: The estimate at which J's weight was taken, if that is not `params`.
    weighted_at: Vector | None = None
    #: What replaces `loading` beside `reported_omegas`, after Windmeijer's correction.
    corrected_loading: Matrix | None = None


@dataclass(frozen=True, eq=False)
class SubsetProblem:
    """Weights enter as a `whitener` R, so that the objective is ‖R·ḡ‖²."""

    function: MomentFunction
    derivatives: Derivatives
    columns: Integers
    covariance: Covariance
    center: bool
    settings: SolverSettings

    def like_units(self, params: Vector) -> Matrix:
        """A diagonal weight that standardises the moments, for when any weight will do."""
        return np.diag(1 / self._spread(params))

    def is_flat_at(self, params: Vector) -> bool:
        """Whether the derivative lacks full rank at `params`."""
        try:
            self.derivatives.calibrate(params)
            self._loading(self.like_units(params), params)
        except Unidentified:
            return True
        return False

    def _mean(self, params: Vector) -> Vector:
        return self.derivatives.mean(params)[self.columns]

    def _spread(self, params: Vector) -> Vector:
        return self.derivatives.spread(params)[self.columns]

    def _omega(self, params: Vector) -> Matrix:
        return self.derivatives.omega(params, self.covariance, self.center, self.columns)

    def _reported_omegas(self, params: Vector) -> list[Matrix]:
        return self.derivatives.reported_omegas(params, self.covariance, self.center, self.columns)

    def _on_all(self, weights: Matrix) -> Matrix:
        """Rows of weights on these moments, as weights on all."""
        wide = np.zeros((len(weights), len(self.function.names)))
        wide[:, self.columns] = weights
        return wide

    def _errors(self, params: Vector, loading: Matrix) -> Vector:
        """Rough standard errors, which serve as units."""
        scores = self.derivatives.combined(params, self._on_all(loading))
        return scores.std(axis=0) / np.sqrt(len(scores))

    def first_whitener(self) -> Matrix:
        """A subset's weight inverts its part of W⁻¹, so that (Z'Z)⁻¹ gives each subset's 2SLS."""
        if self.settings.start_weights is None:
            return np.eye(len(self.columns))
        inverse = np.linalg.inv(self.settings.start_weights)[np.ix_(self.columns, self.columns)]
        return np.linalg.inv(np.linalg.cholesky(inverse))

    def whitener_at(self, params: Vector) -> Matrix:
        omega = self._omega(params)
        return solve_triangular(cholesky(omega, self.covariance), np.eye(len(omega)), lower=True)

    def j_at(self, whitener: Matrix, params: Vector) -> float:
        return self.function.nobs * float(np.sum((whitener @ self._mean(params)) ** 2))

    def _loading(self, whitener: Matrix, params: Vector, free: np.ndarray | None = None) -> Matrix:
        """K = −(G'WG)⁻¹G'W, for the `free` parameters."""
        slopes = self.derivatives(params)[self.columns]
        slopes = slopes if free is None else slopes[:, free]
        # Rank is judged on moments and parameters in like units, whatever the weight.
        if not has_full_rank(slopes / self._spread(params)[:, None]):
            raise Unidentified
        basis, triangle = np.linalg.qr(whitener @ slopes)
        return -solve_triangular(triangle, basis.T @ whitener)

    def _step(self, whitener: Matrix, params: Vector) -> tuple[Vector, float]:
        """Where Gauss-Newton goes from `params`, and how far that is in standard errors."""
        function, mean = self.function, self._mean(params)
        pull = -(whitener @ self.derivatives(params)[self.columns]).T @ (whitener @ mean)
        free = ~(
            ((params <= function.lower) & (pull < 0)) | ((params >= function.upper) & (pull > 0))
        )
        step, errors = np.zeros(len(params)), np.ones(len(params))
        if free.any():
            loading = self._loading(whitener, params, free)
            step[free] = loading @ mean
            errors[free] = self._errors(params, loading)
        moved = np.clip(params + step, function.lower, function.upper)
        return moved, float(np.max(np.abs(moved - params) / np.maximum(errors, 1e-300)))

    def minimise(self, whitener: Matrix | None, start: Vector, within: float = 0) -> Vector:
        """Minimise the objective for a given weight. None means that the weight does not matter.

        The search may stop `within` so many standard errors of the minimum.
        """
        params = start
        for _ in range(min(_RESTARTS, self.settings.maxiter)):
            weight = self.like_units(params) if whitener is None else whitener
            try:
                params = self._search(weight, params, within)
            except _NearEnough as early:
                return early.args[0]
            moved, distance = self._step(weight, params)
            if distance <= _SETTLED:
                break
        else:
            raise Unsettled
        # Rounding in the objective hides the last digits; the first-order condition shows them.
        while distance > self.settings.tol:
            further, next_distance = self._step(weight, moved)
            if next_distance > 0.9 * distance:
                return params
            params, moved, distance = moved, further, next_distance
        return moved

    def _search(self, whitener: Matrix, start: Vector, within: float) -> Vector:
        function = self.function
        # The optimiser's own tolerances assume residuals that are not tiny.
        size = self.derivatives.combined(start, self._on_all(whitener)).std()
        scaled = whitener * np.sqrt(function.nobs) / (size or 1)

        def residuals(params: Vector) -> Vector:
            if not np.isfinite(params).all():
                raise Unsettled
            try:
                return scaled @ self._mean(params)
            except NotFinite:
                # The trust region then shrinks, back to where the function is defined.
                return np.full(len(scaled), np.inf)

        def slopes(params: Vector) -> Matrix:
            with suppress(Unidentified):
                if within and self._step(whitener, params)[1] <= within:
                    raise _NearEnough(params.copy())
            return scaled @ self.derivatives(params)[self.columns]

        with np.errstate(all="ignore"):
            found = least_squares(
                residuals,
                start,
                slopes,
                bounds=(function.lower, function.upper),
                x_scale="jac",
                ftol=1e-13,
                xtol=1e-13,
                gtol=1e-13,
                max_nfev=self.settings.maxiter + 1,
            )
        self.derivatives.calibrate(found.x)
        sides = [found.active_mask < 0, found.active_mask > 0]
        return np.select(sides, [function.lower, function.upper], found.x)

    def iterate(self, params: Vector, insist: bool) -> tuple[Vector, Matrix]:
        """Iterate until the estimate moves by under `tol` standard errors, or by rounding only."""
        function, before = self.function, np.inf
        steps: list[tuple[Vector, Vector]] = []
        # The first pass is two-step GMM's own second step.
        for number in range(self.settings.maxiter + 1):
            whitener = self.whitener_at(params)
            moved, distance = self._step(whitener, params)
            has_jumped = len(steps) > 1
            if distance <= self.settings.tol or (before <= distance < 1e-6 and not has_jumped):
                return moved, whitener
            # Close to the fixed point, one Gauss-Newton step for each weight gets there as well.
            if distance < min(ROUGHLY, before):
                steps.append((params, moved))
                params = extrapolate(steps) if len(steps) > 1 else moved
                params = np.clip(params, function.lower, function.upper)
            else:
                steps.clear()
                moved = self.minimise(whitener, params, min(ROUGHLY, distance) / 10)
                params = moved if number < UNDAMPED else params + DAMPED * (moved - params)
            before = distance
        if insist:
            raise Unsettled
        return params, self.whitener_at(params)

    def update_continuously(self, start: Vector, whitener: Matrix) -> Vector:
        function = self.function
        errors = self._errors(start, self._loading(whitener, start))

        def at(step: Vector) -> Vector:
            return np.clip(start + errors * step, function.lower, function.upper)

        def whitened(step: Vector) -> Vector:
            return np.sqrt(function.nobs) * self.whitener_at(at(step)) @ self._mean(at(step))

        bounds = ((function.lower - start) / errors, (function.upper - start) / errors)
        try:
            step, _, converged = minimise_squares(whitened, np.zeros(len(start)), bounds)
        except Singular:
            # Ω was regular at the start, so the search has run off.
            raise Unsettled from None
        if not converged:
            raise Unsettled
        return at(step)

    def corrected(self, second: Solution, first: Vector, whitener: Matrix) -> Solution:
        """The `second` step, with Windmeijer's correction for a weight that is taken at `first`."""
        weights = whitener.T @ whitener @ self._mean(second.params)
        values = self.derivatives.values(first)[:, self.columns]
        slopes = self.derivatives.by_row(first)[:, :, self.columns]
        if self.center:
            values, slopes = values - values.mean(axis=0), slopes - slopes.mean(1, keepdims=True)
        along = self.covariance.smoothed(np.column_stack([values @ weights, *(slopes @ weights)]))
        omega_slopes = ((along[:, 0] @ slopes).T + values.T @ along[:, 1:]) / len(values)
        loading = self._loading(self.first_whitener(), first)
        return replace(
            second,
            corrected_loading=windmeijer_loading(loading, second.loading, omega_slopes),
            reported_omegas=self._reported_omegas(first),
        )

    def solution(self, params: Vector, whitener: Matrix, j: float) -> Solution:
        self.derivatives.require_genuine(params)
        omega, differs = self._omega(params), self.derivatives.reports_otherwise(self.covariance)
        reported = self._reported_omegas(params) if differs else [omega]
        return Solution(params, self._loading(whitener, params), omega, reported, j)


#: How many earlier steps are used, and how many times the latest step a jump may be.
_MEMORY, _REACH = 5, 30


def extrapolate(steps: list[tuple[Vector, Vector]]) -> Vector:
    """Anderson's acceleration: the fixed point of the linear map that fits (point, image) pairs."""
    points, images = np.array(steps[-1 - min(_MEMORY, len(steps[0][0])) :]).swapaxes(0, 1)
    moves = images - points
    units = np.abs(moves).max(axis=0).clip(1e-300)
    moves /= units
    mix = np.linalg.lstsq(np.diff(moves, axis=0).T, moves[-1], rcond=1e-6)[0]
    jump = -mix @ np.diff(images, axis=0)
    is_near = np.linalg.norm(jump / units) <= _REACH * np.linalg.norm(moves[-1])
    return images[-1] + jump if is_near else images[-1]
