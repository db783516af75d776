"""Profiles of a target that is a nonlinear function h of the parameters."""

from __future__ import annotations

from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import least_squares

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.design.targets import Targets
from gmmselect.inference.inversion import TESTING
from gmmselect.inference.invertible import Intervals
from gmmselect.inference.nonlinear_targets import (
    LevelSets,
    MonotoneBranches,
    Unreachable,
    target_function,
)
from gmmselect.inference.score.profiles import Profile, profile_of
from gmmselect.inference.score.statistic import estimate, standardised, statistic
from gmmselect.lazy import cached_property
from gmmselect.moments.score_forms import Scores
from gmmselect.progress import progress

#: The standardised score of a value that no parameters give.
_UNREACHED = 1e6
#: Points are scattered about the estimate, and those with a statistic below this may be starts.
_PLAUSIBLE = 12
_DIFFERENCE = 1e-6
#: A value beyond this many standard errors is tested there: further out, a level set may lie too
#: close to a pole to be found.
_REACH = 500


class OfOneParameter(Profile):
    """The set is the image of the parameter's, and a value's statistic its preimages' least."""

    def __init__(self, forms: Scores, target: Targets, params: Vector, involved: Mask) -> None:
        function, self._inner = target_function(target), profile_of(forms)
        self._branches = MonotoneBranches(
            lambda x: function(np.where(involved, x, params)), self._inner
        )
        self.estimate = function(np.where(involved, self._inner.estimate, params))

    def least(self, values: Vector) -> Vector:
        roots = map(self._branches.preimage, values)
        return np.array([self._inner.least(own).min() if len(own) else np.inf for own in roots])

    def below(self, critical: float) -> Intervals:
        return self._branches.image(self._inner.below(critical))


@dataclass(frozen=True, eq=False)
class _Pivot:
    """A parameter that is solved for, to stay on a level set."""

    levels: LevelSets
    #: The move in c that adds one to it.
    along: Vector
    #: Columns of moves that leave it alone, of about a standard error each.
    moves: Matrix


class OfSeveralParameters(Profile):
    """The least statistic on each level set of h. `forms.quantities` are the `involved` ones."""

    tolerance, smooth_within = 1e-7, 0.26

    def __init__(self, forms: Scores, target: Targets, params: Vector, involved: Mask) -> None:
        self._forms, self._params, self._involved = forms, params, involved
        self._function = target_function(target)
        self._point, self._cov = estimate(forms)
        self._slopes = forms.quantities[:, :-1]
        cov, errors = self._slopes @ self._cov @ self._slopes.T, np.zeros(len(params))
        errors[involved] = np.sqrt(np.abs(cov.diagonal()))
        start = self._parameters(self._point)
        self.estimate = self._function(start)
        if np.isnan(self.estimate):
            start = params
        self._levels = LevelSets(target, start, errors)
        gradient = self._levels.gradient(start)[involved]
        self.centre, self.scale = self._levels.value, float(np.sqrt(abs(gradient @ cov @ gradient)))
        self._errors = errors
        self._known: dict[float, float] = {}
        self._pivots = {j: self._pivot(j) for j in np.flatnonzero(involved).tolist()}

    def _pivot(self, place: int) -> _Pivot:
        levels, own = copy(self._levels), np.flatnonzero(self._involved) == place
        levels.pivot = place
        moves = null_space(self._slopes[own])
        lengths = np.abs((moves * (self._cov @ moves)).sum(axis=0)) ** 0.5
        along = np.pad(np.linalg.pinv(self._slopes)[:, own][:, 0], (0, 1))
        return _Pivot(levels, along, np.pad(moves * lengths.clip(max=1), ((0, 1), (0, 0))))

    def _parameters(self, point: Vector) -> Vector:
        params = self._params.copy()
        params[self._involved] = self._forms.quantities @ point
        return params

    def _steepest(self, point: Vector) -> _Pivot:
        """The parameter that moves h most. Near a pole, the level set is narrow in any other."""
        effects = np.abs(self._levels.gradient(self._parameters(point)) * self._errors)
        return self._pivots[max(self._pivots, key=lambda j: np.nan_to_num(effects[j]))]

    def _onto(self, point: Vector, value: float, pivot: _Pivot) -> Vector:
        """`point`, with the pivot moved until the target is `value`."""
        params = self._parameters(point)
        change = pivot.levels.onto(params, value) - params
        return point + change[pivot.levels.pivot] * pivot.along

    @cached_property
    def _scattered(self) -> tuple[Matrix, Vector]:
        """Plausible points, near the estimate and far from it, and the target at each."""
        rng, (roots, axes) = np.random.default_rng(0), np.linalg.eigh(self._cov)
        steps = rng.standard_normal((2000, len(roots))) * np.sqrt(np.abs(roots))
        steps *= np.exp(rng.exponential(size=steps.shape))
        points = self._point + np.pad(steps @ axes.T, ((0, 0), (0, 1)))
        points = points[statistic(self._forms, points) < _PLAUSIBLE][:200]
        return points, np.array([self._function(self._parameters(point)) for point in points])

    def _descend(self, start: Vector, value: float) -> tuple[float, Vector]:
        """The least statistic near `start` on its level set, and where that is."""
        pivot = self._steepest(start)

        @cache
        def point_at(*steps: float) -> Vector:
            return self._onto(start + pivot.moves @ steps, value, pivot)

        def scores(steps: Vector) -> Vector:
            try:
                return standardised(self._forms, point_at(*steps))
            except Unreachable:
                return np.full(len(self._cov), _UNREACHED)

        def slopes(steps: Vector) -> Matrix:
            """Along the tangents, which spares most calls of the user's function."""
            point = point_at(*steps)
            rises = self._levels.gradient(self._parameters(point))[self._involved]
            rises = rises @ self._forms.quantities
            with np.errstate(all="ignore"):
                drift = np.outer(rises @ pivot.moves, pivot.along) / (rises @ pivot.along)
            tangents = np.pad(pivot.moves.T - np.nan_to_num(drift), ((1, 0), (0, 0)))
            near = standardised(self._forms, point + _DIFFERENCE * tangents)
            return (near[1:] - near[0]).T / _DIFFERENCE

        origin = np.zeros(pivot.moves.shape[1])
        found = least_squares(
            scores, origin, slopes, method="lm", ftol=1e-8, x_scale=1.0, max_nfev=40
        )
        return 2 * found.cost, point_at(*found.x)

    def _least_at(self, value: float) -> float:
        points, values = self._scattered
        starts = []
        with suppress(Unreachable):
            starts.append(self._onto(self._point, value, self._pivots[self._levels.pivot]))
        for point in points[np.argsort(np.abs(values - value))[:3]]:
            with suppress(Unreachable):
                starts.append(self._onto(point, value, self._steepest(point)))
        least, ends = np.inf, np.empty((0, len(self._point)))
        for start in sorted(starts, key=lambda point: float(statistic(self._forms, point))):
            # A start from which the way to a known minimum is downhill belongs to that minimum.
            ways = statistic(self._forms, np.linspace(ends, start, 9)) if len(ends) else None
            if ways is None or (np.diff(ways, axis=0) < 0).any(axis=0).all():
                with suppress(Unreachable):
                    found, end = self._descend(start, value)
                    least, ends = min(least, found), np.vstack([ends, end])
        return least

    def least(self, values: Vector) -> Vector:
        reach = _REACH * self.scale
        distinct, places = np.unique(
            values.clip(self.centre - reach, self.centre + reach), return_inverse=True
        )
        for value in progress(distinct, len(distinct), TESTING):
            if value not in self._known:
                self._known[value] = self._least_at(value)
        return np.array([self._known[value] for value in distinct])[places]
