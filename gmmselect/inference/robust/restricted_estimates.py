"""The parameters that minimise g'Ω⁻¹g subject to h(θ) = value, for a smooth target h.

This is continuous updating (Stock and Wright 2000), on the trusted moments alone. So one search
serves every test of the target.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.design.targets import Targets
from gmmselect.inference.nonlinear_targets import LevelSets, Unreachable
from gmmselect.inference.robust.cue import minimise_cue
from gmmselect.inference.robust.expansions import Expansion
from gmmselect.lazy import cached_property
from gmmselect.moments.interface import NotFinite
from gmmselect.moments.products import (
    MomentsAndJacobian,
    block_diagonal,
    descent,
    quadratic_expansion,
)
from gmmselect.moments.weighting import Singular, cholesky

#: A search starts from the solution at the nearest of these places on the way from the estimate. So
#: the answer at a value never depends on which others were asked for.
ANCHORS = np.array([2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 9.9])
#: Moments are swamped when their variance comes from fewer rows than this for each, and from a
#: third of those that carry it at the estimate.
_FEW_ROWS = 10
_MAX_STEPS, _MAX_HALVINGS, _MAX_MOVES = 25, 8, 3
#: A search gives up once it has multiplied the moments' standard deviation by this much.
_FURTHEST = 10
#: Or once the pivot is this many times further from its estimate than the target, in errors.
_POLE = 1e4
FAILURES = (Unreachable, NotFinite, Singular, np.linalg.LinAlgError)


class _Point(NamedTuple):
    """A point of a level set, with the `quadratic_expansion` along the `moves` that stay on it."""

    params: Vector
    terms: MomentsAndJacobian
    moves: Matrix
    objective: float
    pull: Vector
    hessian: Matrix


class _Minimum(NamedTuple):
    """Where a search for the restricted estimate ended."""

    params: Vector
    terms: MomentsAndJacobian
    objective: float
    settled: bool


class RestrictedEstimates:
    """`params` and `cov` are an estimate from the trusted moments, and its covariance."""

    def __init__(self, expansion: Expansion, target: Targets, params: Vector, cov: Matrix) -> None:
        self.expansion = expansion
        self._errors = np.sqrt(np.abs(cov.diagonal()))
        self._levels = levels = LevelSets(target, params, self._errors)
        self._estimate, self.centre = params, levels.value
        self._others = expansion.free & (np.arange(len(params)) != levels.pivot)
        gradient = levels.gradient(params)
        variance = abs(gradient @ cov @ gradient)
        #: How the estimate moves when the target is held one unit higher.
        self._response = np.where(expansion.free, cov @ gradient / variance, 0)
        self.scale = float(min(np.sqrt(variance), self._natural_scale()))
        errors = self._errors[expansion.free]
        correlation = cov[np.ix_(expansion.free, expansion.free)] / np.outer(errors, errors)
        roots, vectors = np.linalg.eigh(correlation)
        self._whitener = (vectors / np.sqrt(np.abs(roots) + 1e-12)).T / errors
        self._is_linear = target.is_linear
        self.limits = (-np.inf, np.inf)
        if target.is_linear:
            ends = gradient[gradient != 0] * np.array(expansion.bounds)[:, gradient != 0]
            self.limits = (float(ends.min(axis=0).sum()), float(ends.max(axis=0).sum()))
        self._anchors: dict[float, _Minimum | None] = {}
        self._known: dict[float, _Minimum] = {}

    def at(self, value: float, expansion: Expansion) -> tuple[Vector, MomentsAndJacobian]:
        """The restricted estimate, and there g and its derivatives by the target and the others.

        `expansion` may differ from the search's own in its suspect moments.
        """
        if value not in self._known:
            self._known[value] = self._lowest(self._solve(value), value)
        params, terms, *_ = self._known[value]
        if expansion is not self.expansion:
            terms = _along(expansion, params, self._levels.directions(params, expansion.free))
        return params, terms

    @cached_property
    def least_rows(self) -> float:
        """Moments whose variance comes from fewer rows than this are swamped."""
        rows = self.expansion.effective_rows(self._estimate)
        return 0 if np.isinf(rows) else min(_FEW_ROWS * self.expansion.n_trusted, rows / 3)

    def _natural_scale(self) -> float:
        """The change in the target that doubles the moments' variance.

        Under weak identification the standard error can be far larger, and says nothing.
        """
        terms = self.expansion.terms_at(self._estimate).trusted()
        cholesky(terms.omega[0], self.expansion.covariance)
        return 1 / _relative_noise(terms, self._response[self.expansion.free])

    def _solve(self, value: float) -> _Minimum:
        """The restricted estimate, by way of the anchors."""
        place = np.arcsinh((value - self.centre) / self.scale)
        known, params, slope = self.centre, self._estimate, self._response
        for anchor in np.sign(place) * ANCHORS[abs(place) - 1e-9 > ANCHORS]:
            at = float(np.clip(self.centre + self.scale * np.sinh(anchor), *self.limits))
            if at not in self._anchors:
                try:
                    self._anchors[at] = self._from(params, slope * (at - known), at)
                except FAILURES:
                    self._anchors[at] = None
            found = self._anchors[at]
            if found is not None and found.settled and at != known:
                known, params, slope = at, found.params, (found.params - params) / (at - known)
        found = self._anchors.get(value) or self._from(params, slope * (value - known), value)
        if np.abs(abs(place) - ANCHORS).min() <= 1e-9:
            self._anchors[value] = found
        return found

    def _lowest(self, found: _Minimum, value: float) -> _Minimum:
        """Move on to a lower minimum, as long as the moments' linear expansion shows one.

        For linear moments and a flat level set, that expansion is exact.
        """
        for _ in range(_MAX_MOVES if found.objective else 0):
            own = _without_target(found.terms)
            try:
                (mix,), (least,) = minimise_cue(own, np.eye(1, own.weights.shape[1]))
                if not least < found.objective * (1 - 1e-6) - 10 * self._negligible(least):
                    break
                moves = self._levels.directions(found.params, self.expansion.free)[1:]
                start = found.params.copy()
                start[self.expansion.free] -= mix[1:] @ moves / mix[0]
                if self.expansion.effective_rows(self._onto(start, value)) < self.least_rows:
                    break
                other = self._minimise(start, value)
            except FAILURES:
                break
            if not other.objective < found.objective * (1 - 1e-8):
                break
            if self.expansion.effective_rows(other.params) < self.least_rows:
                break
            found = other
        return found

    def _from(self, anchor: Vector, predicted: Vector, value: float) -> _Minimum:
        """Continue from the anchor. Lest that follow a shallow minimum, start from the estimate
        too, if the objective there is about as low."""
        try:
            start = anchor + predicted if self._is_linear else self._nearest(anchor, value)
            found = self._minimise(start, value)
        except FAILURES:
            found = self._minimise(anchor, value)
        if anchor is self._estimate or not found.objective:
            return found
        direct = self._estimate + self._response * (value - self.centre)
        try:
            if found.settled and self._height(direct, value) > 1.2 * found.objective:
                return found
            other = self._minimise(direct, value)
        except FAILURES:
            return found
        return other if other.objective < found.objective * (1 - 1e-8) else found

    def _nearest(self, params: Vector, value: float) -> Vector:
        """About the point of a curved level set that is the fewest standard errors away."""
        free, point = self.expansion.free, self._levels.onto(params, value)
        for _ in range(2):
            moves = self._levels.directions(point, free)[1:]
            gap = self._whitener @ (params - point)[free]
            point[free] += np.linalg.lstsq(self._whitener @ moves.T, gap, rcond=None)[0] @ moves
            point = self._levels.onto(point, value)
        return point

    def _minimise(self, start: Vector, value: float) -> _Minimum:
        """Newton's method on the level set. What it leaves, `robust_statistics` projects out."""
        first = here = self._point(start, value)
        if not len(here.moves):
            return _Minimum(here.params, here.terms, 0.0, True)
        missing = np.zeros_like(here.hessian)
        step, fall = self._step(here, missing)
        for _ in range(_MAX_STEPS):
            if fall < self._enough(here):
                break
            # The objective may fall all the way to infinity, where no digits would be left.
            if self._is_near_a_pole(here.params, value):
                break
            if here is not first:
                travelled = np.append(0, self._between(first, here))
                if _relative_noise(first.terms.trusted(), travelled) > _FURTHEST:
                    break
            there = self._downhill(here, step, value)
            if there is None:
                break
            missing = _secant_update(missing, self._between(here, there), here, there)
            here = there
            step, fall = self._step(here, missing)
        settled = fall < max(1e-6 * (1 + here.objective), self._enough(here))
        return _Minimum(here.params, here.terms, here.objective, settled)

    def _downhill(self, here: _Point, step: Vector, value: float) -> _Point | None:
        """The first lower point, as the step is shortened."""
        for shortened in range(_MAX_HALVINGS):
            params = here.params + step / 3**shortened
            with suppress(*FAILURES):
                # After a step that failed, the derivative waits until one goes downhill.
                if not shortened or self._height(params, value) < here.objective:
                    there = self._point(params, value)
                    if there.objective < here.objective:
                        return there
        return None

    def _is_near_a_pole(self, params: Vector, value: float) -> bool:
        """On a curved level set, a short move in the others can take the pivot to infinity."""
        pivot, far = self._levels.pivot, 1 + abs(value - self.centre) / self.scale
        away = abs(params[pivot] - self._estimate[pivot]) / self._errors[pivot]
        return not self._is_linear and bool(away > _POLE * far)

    def _between(self, one: _Point, other: _Point) -> Vector:
        """The way from `one` to the `other`, as multiples of the moves."""
        return np.asarray((other.params - one.params)[self._others] / self._errors[self._others])

    def _enough(self, point: _Point) -> float:
        """The fall at which a search ends. A concave plateau promises little, and may hide much."""
        is_convex = np.linalg.eigvalsh(point.hessian)[0] > 0
        return self._negligible(point.objective if is_convex else 0)

    def _negligible(self, objective: float) -> float:
        """A fall that is not worth a step. It may be larger where every test rejects by far."""
        if not self.expansion.reads_rows:
            return 1e-11 * (1 + objective)
        is_far = objective > 2 * (self.expansion.n_trusted + 8)
        return (1e-3 if is_far else 1e-10) * (1 + objective)

    def _onto(self, params: Vector, value: float) -> Vector:
        """A point of the level set, within the bounds."""
        lower, upper = self.expansion.bounds
        params = self._levels.onto(params.clip(lower, upper), value)
        inside = params.clip(lower, upper)
        if (np.abs(params - inside) > 1e-9 * self._errors).any():
            raise Unreachable
        return inside

    def _height(self, params: Vector, value: float) -> float:
        return self.expansion.objective_at(self._onto(params, value))

    def _point(self, params: Vector, value: float) -> _Point:
        """A point of the level set, its terms, and the moves that stay on the set."""
        expansion, inside = self.expansion, self._onto(params, value)
        directions = self._levels.directions(inside, expansion.free)
        terms = _along(expansion, inside, directions)
        moves = np.zeros((len(directions) - 1, len(params)))
        moves[:, expansion.free] = directions[1:]
        if not len(moves):
            return _Point(inside, terms, moves, 0.0, np.zeros(0), np.zeros((0, 0)))
        own = _without_target(terms)
        if not expansion.reads_rows:
            # Terms that come from the rows have been checked.
            cholesky(own.omega[0], expansion.covariance)
        (objective,), (pull,), (hessian,) = quadratic_expansion(own)
        return _Point(inside, terms, moves, float(objective), pull, hessian)

    def _step(self, point: _Point, missing: Matrix) -> tuple[Vector, float]:
        """Newton's step and its promised fall. A parameter pushed against its bound stays there."""
        (lower, upper), (params, terms, moves, *_) = self.expansion.bounds, point
        hessian, movable = point.hessian + missing, np.ones(len(moves), dtype=bool)
        while movable.any():
            weights = np.zeros(len(moves))
            own = point.pull[None, movable], hessian[movable][None, :, movable]
            (weights[movable],), (fall,) = descent(*own)
            step = weights @ moves
            stuck = ((params <= lower) & (step < 0)) | ((params >= upper) & (step > 0))
            if stuck.any():
                movable &= ~moves[:, stuck].any(axis=1)
                continue
            if fall >= self._enough(point):
                # Far off, g'Ω⁻¹g flattens as Ω grows, and must not draw the search there at once.
                step /= max(1, 2 * _relative_noise(terms.trusted(), np.append(0, weights)))
            return step, float(fall)
        return 0 * params, 0.0


def _along(expansion: Expansion, params: Vector, directions: Matrix) -> MomentsAndJacobian:
    """g, and its derivative along each of the `directions`."""
    return expansion.terms_at(params).combined(block_diagonal(np.eye(1), directions)[None])


def _without_target(terms: MomentsAndJacobian) -> MomentsAndJacobian:
    """The trusted g, and its derivatives along the level set."""
    trusted = terms.trusted()
    return MomentsAndJacobian(trusted.reduced_form, np.delete(trusted.weights, 1, axis=1))


def _secant_update(missing: Matrix, taken: Vector, before: _Point, after: _Point) -> Matrix:
    """The part of the Hessian that is due to the curvature of the moments and of the level set.

    It is learnt from the change in the gradient over the step `taken`, by Powell's symmetric
    Broyden update (Dennis and Schnabel 1983, chapters 9 and 11).
    """
    surprise = before.pull - after.pull - ((before.hessian + after.hessian) / 2 + missing) @ taken
    along = taken / max(taken @ taken, 1e-300)
    half = np.outer(surprise - (surprise @ taken) * along / 2, along)
    return np.asarray(missing + half + half.T)


def _relative_noise(terms: MomentsAndJacobian, move: Vector) -> float:
    """The standard deviation of what a `move` of the parameters adds to g, over g's own."""
    weights = np.append(0, move)[None]
    ratio = np.trace(np.linalg.solve(terms.omega, terms.between(weights, weights))[0])
    ratio /= terms.n_trusted
    return float(np.sqrt(max(ratio, 1e-300)))
