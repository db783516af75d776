"""Hypotheses on any smooth target of any moments.

At each value the other parameters are estimated by continuous updating (Stock and Wright 2000).
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from gmmselect.arrays import Matrix, Vector
from gmmselect.design.from_function import NotFinite
from gmmselect.design.targets import Targets
from gmmselect.errors import NotAvailableError
from gmmselect.inference.robust.evidence import Evidence, weigh
from gmmselect.inference.robust.expansions import Expansion
from gmmselect.inference.robust.hypotheses import Hypotheses
from gmmselect.inference.robust.level_sets import LevelSets, Unreachable
from gmmselect.inference.robust.terms import Terms, newton_step
from gmmselect.lazy import cached_property
from gmmselect.moments.weighting import Singular, cholesky

#: Places on either side of the estimate, out to 10⁴ standard errors.
_PLACES = np.array([0.5, 1, 1.3, 1.6, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 9.9])
#: A search starts from the solution at the nearest of these on the way from the estimate. So the
#: answer at a value never depends on which others were asked for.
_ANCHORS = _PLACES[_PLACES >= 2]
_MAX_STEPS, _MAX_HALVINGS = 25, 8
_FAILURES = (Unreachable, NotFinite, Singular, np.linalg.LinAlgError)


class ProfiledHypotheses(Hypotheses):
    """`params` and `cov` are an estimate from the trusted moments, and its covariance."""

    def __init__(self, expansion: Expansion, target: Targets, params: Vector, cov: Matrix) -> None:
        self._expansion, self._name = expansion, target.names[0]
        self._errors = np.sqrt(np.abs(cov.diagonal()))
        self._levels = levels = LevelSets(target, params, self._errors)
        self._estimate, self.centre = params, levels.value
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
        if target.is_linear:
            ends = gradient[gradient != 0] * np.array(expansion.bounds)[:, gradient != 0]
            self.limits = (float(ends.min(axis=0).sum()), float(ends.max(axis=0).sum()))
        self._anchors: dict[float, Vector | None] = {}
        self._known: dict[float, Evidence] = {}

    def _natural_scale(self) -> float:
        """The change in the target that doubles the moments' variance.

        Under weak identification the standard error can be far larger, and says nothing.
        """
        terms = self._expansion.terms_at(self._estimate).trusted()
        cholesky(terms.cov[0, 0, 0], self._expansion.covariance)
        return 1 / _stretch(terms, self._response[self._expansion.free])

    def strength_of_others(self) -> float:
        return self._point(self._estimate, self.centre)[1].strength_of_others()

    def evidence(self, values: Vector) -> Evidence:
        parts = []
        for value in values.tolist():
            try:
                parts.append(self._evidence_at(value))
            except _FAILURES as error:
                cause = "no parameters were found that give it that value"
                if not isinstance(error, Unreachable):
                    cause = "the moments are not finite there, or their covariance is singular"
                raise NotAvailableError(
                    f"{self._name} cannot be tested at {value:.6g}: {cause}. Keep to values that "
                    "the model allows; for a moment function, state them with bounds=."
                ) from error
        return Evidence.joined(parts)

    def _evidence_at(self, value: float) -> Evidence:
        if value not in self._known:
            expansion = self._expansion
            with np.errstate(all="ignore"):
                params, terms = self._solve(value)
                evidence = weigh(terms, expansion.covariance, expansion.draws_at(params))
            if not np.isfinite([evidence.ar, evidence.z, evidence.r, evidence.share]).all():
                raise np.linalg.LinAlgError
            self._known[value] = evidence
        return self._known[value]

    def grid(self) -> Vector:
        return self._grid

    @cached_property
    def _grid(self) -> Vector:
        """Outward from the estimate, to the limits or to where the test can be had no more."""
        places, edges = [0.0], []
        for sign, limit in zip((-1, 1), self.limits, strict=True):
            last, end = 0.0, abs(float(np.arcsinh((limit - self.centre) / self.scale)))
            for place in np.unique(_PLACES.clip(max=end)).tolist():
                if self._can_test(sign * place):
                    places.append(sign * (last := place))
                    continue
                for _ in range(4):
                    middle = (last + place) / 2
                    if self._can_test(sign * middle):
                        places.append(sign * (last := middle))
                    else:
                        place = middle
                edges.append(sign * last)
                break
        self.edges = tuple(edges)
        return np.unique(places)

    def _can_test(self, place: float) -> bool:
        try:
            self._evidence_at(float(self.values_at(np.array(place))))
        except _FAILURES:
            return False
        return True

    def _solve(self, value: float) -> tuple[Vector, Terms]:
        """The restricted estimate, and the terms there."""
        place = np.arcsinh((value - self.centre) / self.scale)
        known, params, slope = self.centre, self._estimate, self._response
        for anchor in np.sign(place) * _ANCHORS[abs(place) - 1e-9 > _ANCHORS]:
            at = float(self.values_at(anchor))
            if anchor not in self._anchors:
                try:
                    self._anchors[anchor] = self._from(params, slope * (at - known), at)[0]
                except _FAILURES:
                    self._anchors[anchor] = None
            found = self._anchors[anchor]
            if found is not None and at != known:
                known, params, slope = at, found, (found - params) / (at - known)
        return self._from(params, slope * (value - known), value)

    def _from(self, params: Vector, predicted: Vector, value: float) -> tuple[Vector, Terms]:
        try:
            start = params + predicted if self._is_linear else self._nearest(params, value)
            return self._minimise(start, value)
        except _FAILURES:
            return self._minimise(params, value)

    def _nearest(self, params: Vector, value: float) -> Vector:
        """About the point of a curved level set that is the fewest standard errors away."""
        free, point = self._expansion.free, self._levels.onto(params, value)
        for _ in range(2):
            moves = self._levels.directions(point, free)[1:]
            gap = self._whitener @ (params - point)[free]
            point[free] += np.linalg.lstsq(self._whitener @ moves.T, gap, rcond=None)[0] @ moves
            point = self._levels.onto(point, value)
        return point

    def _minimise(self, start: Vector, value: float) -> tuple[Vector, Terms]:
        """Newton's method on the level set. What it leaves undone, `weigh` projects out."""
        params, terms, moves = self._point(start, value)
        if not len(moves):
            return params, terms
        objective, step, fall = self._step(params, terms, moves)
        for _ in range(_MAX_STEPS):
            if fall < 1e-11 * (1 + objective):
                break
            for _ in range(_MAX_HALVINGS):
                try:
                    trial = self._point(params + step, value)
                    proposed = self._step(*trial)
                    if proposed[0] < objective:
                        break
                except _FAILURES:
                    pass
                step /= 3
            else:
                break
            (params, terms, moves), (objective, step, fall) = trial, proposed
        return params, terms

    def _point(self, params: Vector, value: float) -> tuple[Vector, Terms, Matrix]:
        """A point of the level set, its terms, and the moves that stay on the set."""
        expansion, (lower, upper) = self._expansion, self._expansion.bounds
        params = self._levels.onto(params.clip(lower, upper), value)
        inside = params.clip(lower, upper)
        if (np.abs(params - inside) > 1e-9 * self._errors).any():
            raise Unreachable
        directions = self._levels.directions(inside, expansion.free)
        terms = expansion.terms_at(inside).combined(block_diag(1.0, directions)[None])
        moves = np.zeros((len(directions) - 1, len(params)))
        moves[:, expansion.free] = directions[1:]
        return inside, terms, moves

    def _step(self, params: Vector, terms: Terms, moves: Matrix) -> tuple[float, Vector, float]:
        """`newton_step`, in which a parameter that is pushed against its bound stays there."""
        (lower, upper), trusted = self._expansion.bounds, terms.trusted()
        cholesky(trusted.cov[0, 0, 0], self._expansion.covariance)
        movable = np.ones(len(moves), dtype=bool)
        while True:
            rows = np.eye(len(moves) + 2)[np.append([True, False], movable)]
            own = trusted.combined(rows[None])
            objective, weights, fall = newton_step(own)
            # Far off, g'Ω⁻¹g flattens out as Ω grows, and must not draw the search there at once.
            step = weights[0] @ moves[movable] / max(1, 2 * _stretch(own, weights[0]))
            stuck = ((params <= lower) & (step < 0)) | ((params >= upper) & (step > 0))
            if not stuck.any():
                return float(objective[0]), step, float(fall[0])
            movable &= ~moves[:, stuck].any(axis=1)
            if not movable.any():
                return float(objective[0]), 0 * step, 0.0


def _stretch(terms: Terms, move: Vector) -> float:
    """The standard deviation of what a `move` of the parameters adds to g, over g's own."""
    added = np.einsum("a,b,abij->ij", move, move, terms.cov[0, 1:, 1:])
    ratio = np.trace(np.linalg.solve(terms.cov[0, 0, 0], added)) / terms.n_trusted
    return float(np.sqrt(max(ratio, 1e-300)))
