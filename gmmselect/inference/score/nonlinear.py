"""Profiles of a target that is a nonlinear function h of the parameters."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import least_squares

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.design.targets import Targets
from gmmselect.inference.robust.inversion import Intervals
from gmmselect.inference.robust.nonlinear_targets import (
    LevelSets,
    MonotoneBranches,
    Unreachable,
    target_function,
)
from gmmselect.inference.score.profiles import Profile, profile_of
from gmmselect.inference.score.statistic import estimate, standardised, statistic
from gmmselect.lazy import cached_property
from gmmselect.moments.score_forms import ScoreForms

#: The standardised score of a value that no parameters give.
_UNREACHED = 1e6
#: Points are scattered about the estimate, and those with a statistic below this may be starts.
_PLAUSIBLE = 12


class OfOneParameter(Profile):
    """The set is the image of the parameter's, and a value's statistic its preimages' least."""

    def __init__(self, forms: ScoreForms, target: Targets, params: Vector, involved: Mask) -> None:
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


class OfSeveralParameters(Profile):
    """The least statistic on each level set of h. `forms.quantities` are the `involved` ones."""

    def __init__(self, forms: ScoreForms, target: Targets, params: Vector, involved: Mask) -> None:
        self._forms, self._params, self._involved = forms, params, involved
        self._function = target_function(target)
        self._point, self._cov = estimate(forms)
        self._slopes = forms.quantities[:, :-1]
        self._inverse = np.linalg.pinv(self._slopes)
        cov, errors = self._slopes @ self._cov @ self._slopes.T, np.zeros(len(params))
        errors[involved] = np.sqrt(np.abs(cov.diagonal()))
        start = self._parameters(self._point)
        self.estimate = self._function(start)
        if np.isnan(self.estimate):
            start = params
        self._levels = LevelSets(target, start, errors)
        gradient = self._levels.gradient(start)[involved]
        self.centre, self.scale = self._levels.value, float(np.sqrt(abs(gradient @ cov @ gradient)))
        pivot = np.flatnonzero(involved) == self._levels.pivot
        self._along = np.pad(self._inverse[:, pivot][:, 0], (0, 1))
        # Moves that leave the pivot alone, of about a standard error each.
        moves = null_space(self._slopes[pivot])
        lengths = np.abs((moves * (self._cov @ moves)).sum(axis=0)) ** 0.5
        self._moves = np.pad(moves * lengths.clip(max=1), ((0, 1), (0, 0)))

    def _parameters(self, point: Vector) -> Vector:
        params = self._params.copy()
        params[self._involved] = self._forms.quantities @ point
        return params

    def _onto(self, point: Vector, value: float) -> Vector:
        """`point`, with the pivot moved until the target is `value`."""
        params = self._parameters(point)
        change = self._levels.onto(params, value) - params
        return point + change[self._levels.pivot] * self._along

    @cached_property
    def _scattered(self) -> tuple[Matrix, Vector]:
        """Plausible points, near the estimate and far from it, and the target at each."""
        rng, (roots, axes) = np.random.default_rng(0), np.linalg.eigh(self._cov)
        steps = rng.standard_normal((2000, len(roots))) * np.sqrt(np.abs(roots))
        steps *= np.exp(rng.exponential(size=steps.shape))
        points = self._point + np.pad(steps @ axes.T, ((0, 0), (0, 1)))
        points = points[statistic(self._forms, points) < _PLAUSIBLE][:200]
        return points, np.array([self._function(self._parameters(point)) for point in points])

    def _least_at(self, value: float) -> float:
        def scores(steps: Vector, start: Vector) -> Vector:
            try:
                return standardised(self._forms, self._onto(start + self._moves @ steps, value))
            except Unreachable:
                return np.full(len(self._cov), _UNREACHED)

        points, values = self._scattered
        starts = []
        for point in [self._point, *points[np.argsort(np.abs(values - value))[:8]]]:
            with suppress(Unreachable):
                starts.append(self._onto(point, value))
        if not starts:
            return np.inf
        best = np.argsort(statistic(self._forms, np.array(starts)))[:2]
        origin = np.zeros(self._moves.shape[1])
        fits = (
            least_squares(scores, origin, method="lm", ftol=1e-9, x_scale=1.0, args=(starts[j],))
            for j in best
        )
        return float(2 * min(fit.cost for fit in fits))

    def least(self, values: Vector) -> Vector:
        return np.array([self._least_at(value) for value in values])
