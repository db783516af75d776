"""Any model under H₀: h(θ) = value, and the range of values over which it can be tested."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.errors import NotAvailableError
from gmmselect.inference.inversion import TESTING
from gmmselect.inference.nonlinear_targets import Unreachable
from gmmselect.inference.robust.expansions import Expansion
from gmmselect.inference.robust.restricted import RestrictedModel
from gmmselect.inference.robust.restricted_estimates import ANCHORS, FAILURES, RestrictedEstimates
from gmmselect.inference.robust.statistics import RobustStatistics, robust_statistics
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.products import MomentsAndJacobian
from gmmselect.moments.weighting import cholesky
from gmmselect.progress import progress

#: Places on either side of the estimate, out to 10⁴ standard errors.
_PLACES = np.array([0.5, 1, 1.3, 1.6, *ANCHORS])
#: A derivative that keeps less than this share of its length, net of g, has no digits left.
_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class _Solved:
    """The restricted estimate at one value, and the statistics there."""

    expansion: Expansion
    params: Vector
    stats: RobustStatistics

    @cached_property
    def rows(self) -> float:
        return self.expansion.effective_rows(self.params)


class NonlinearRestrictedModel(RestrictedModel):
    """The statistics of the moments in `expansion`, at the `estimates` of the target `name`."""

    def __init__(self, expansion: Expansion, estimates: RestrictedEstimates, name: str) -> None:
        self._expansion, self.estimates, self._name = expansion, estimates, name
        self.centre, self.scale, self.limits = estimates.centre, estimates.scale, estimates.limits
        if expansion.reads_rows:
            self.finest, self.tolerance, self.smooth_within = 1 << 6, 1e-6, 0.26
        self._known: dict[float, _Solved] = {}
        self._testable: dict[float, bool] = {}

    def statistics(self, values: Vector) -> RobustStatistics:
        parts = []
        for value in progress(values.tolist(), len(values), TESTING):
            try:
                parts.append(self._statistics_at(self.tested_value(value)))
            except FAILURES as error:
                cause = "no parameters were found that give it that value"
                if not isinstance(error, Unreachable):
                    cause = "the moments are not finite there, or their covariance is singular"
                raise NotAvailableError(
                    f"{self._name} cannot be tested at {value:.6g}: {cause}. Keep to values that "
                    "the model allows; for a moment function, state them with bounds=."
                ) from error
        return RobustStatistics.joined(parts)

    def _statistics_at(self, value: float) -> RobustStatistics:
        if value not in self._known:
            expansion = self._expansion
            with np.errstate(all="ignore"):
                params, terms = self.estimates.at(value, expansion)
                stats = statistics_of(expansion, terms, params)
            if not np.isfinite([stats.ar, stats.z, stats.r, stats.share]).all():
                raise np.linalg.LinAlgError
            self._known[value] = _Solved(expansion, params, stats)
        return self._known[value].stats

    def tested_value(self, value: float) -> float:
        """Far out, a few rows of moments such as y·exp(−xb) swamp the rest, and g'Ω⁻¹g sinks
        whatever the data say. The normal approximation is void there, and would add a far piece to
        every set. So the last value before the fall speaks for all beyond it.
        """
        place = float(np.arcsinh((value - self.centre) / self.scale))
        allowed = self.limits[0] <= value <= self.limits[1]
        if abs(place) <= _PLACES[1] or not allowed or not self.estimates.least_rows:
            return value
        places, ending = self._walk(int(np.sign(place)), abs(place))
        beyond = ending == "swamped" and abs(place) > abs(places[-1])
        return self._value_at(places[-1]) if beyond else value

    def neighbours(self, value: float) -> Vector:
        """The statistic jumps at a null that leaves another parameter no effect, and a set has no
        hole of one point. So the places of the grid on either side speak for such a null too.
        """
        expansion = self._expansion
        usual = expansion.n_trusted - expansion.free.sum() + 1
        if self.statistics(np.array([value])).df[0] == usual:
            return np.empty(0)
        place = float(np.arcsinh((value - self.centre) / self.scale))
        places = np.array(self._walk(1 if place > 0 else -1, abs(place))[0])
        inner = np.count_nonzero(np.abs(places) <= abs(place))
        return self.values_at(places[inner - 1 : inner + 1])

    def grid(self) -> Vector:
        walks = [self._walk(sign, np.inf) for sign in (-1, 1)]
        self.edges = tuple(places[-1] for places, ending in walks if ending == "failed")
        return np.unique(walks[0][0] + walks[1][0])

    def _walk(self, sign: int, until: float) -> tuple[list[float], str]:
        """Places outward from the estimate, to the first beyond `until`; and how they ended."""
        limit = self.limits[sign > 0]
        end, places = abs(float(np.arcsinh((limit - self.centre) / self.scale))), [0.0]
        ahead = (sign * np.unique(_PLACES.clip(max=end))).tolist()
        for place in progress(ahead, len(ahead), TESTING) if until == np.inf else ahead:
            if not self._can_test(place):
                for _ in range(4):
                    middle = (places[-1] + place) / 2
                    if self._can_test(middle):
                        places.append(middle)
                    else:
                        place = middle
                return places, "failed"
            if abs(places[-1]) >= _PLACES[1] and self._is_swamped(places[-1], place):
                return places, "swamped"
            places.append(place)
            if abs(place) >= until:
                break
        return places, "reached"

    def _is_swamped(self, inner: float, outer: float) -> bool:
        before, after = (self._known[self._value_at(place)] for place in (inner, outer))
        return bool(
            after.stats.ar[0] < before.stats.ar[0] and after.rows < self.estimates.least_rows
        )

    def _value_at(self, place: float) -> float:
        return float(self.values_at(np.array(place)))

    def _can_test(self, place: float) -> bool:
        if place not in self._testable:
            try:
                self._statistics_at(self._value_at(place))
                self._testable[place] = True
            except FAILURES:
                self._testable[place] = False
        return self._testable[place]


def statistics_of(
    expansion: Expansion, terms: MomentsAndJacobian, params: Vector
) -> RobustStatistics:
    """A null may leave other parameters no effect, as δ = 0 does γ in δ·exp(γx) (Davies 1977).

    They are then not estimated, and take no degree of freedom. The score depends on their
    arbitrary values, so r is set to zero, with which every test is AR. So it is where they have run
    off to infinity, but there each was estimated, and keeps its degree of freedom.
    """
    covariance, draws = expansion.covariance, expansion.draws_at(params)
    matters = terms.trusted().means[0].any(axis=1)
    matters[:2], ran_off = True, 0
    if matters.all():
        if (lost := _only_rescales(terms.trusted(), covariance)) is None:
            return robust_statistics(terms, covariance, draws)
        matters[lost], ran_off = False, 1
    stats = robust_statistics(replace(terms, weights=terms.weights[:, matters]), covariance, draws)
    return replace(stats, df=stats.df - ran_off, r=np.zeros(1))


def _only_rescales(terms: MomentsAndJacobian, covariance: Covariance) -> int | None:
    """The main term of a move of the other parameters that only multiplies g, if there is one.

    c does that in y − exp(c)·x once y is negligible. Its column of D is then rounding noise, and
    projecting that out of g would accept nulls at random.
    """
    means = terms.means
    if means.shape[1] == 2:
        return None
    whitener = np.linalg.inv(cholesky(terms.omega, covariance)[0])
    purged = means - terms.applied(means[:, 0] @ whitener.T @ whitener)[0]
    slopes = whitener @ means[0, 2:].T
    to_unit = np.linalg.inv(np.linalg.qr(slopes, "r"))
    _, kept, moves = np.linalg.svd(whitener @ purged[0, 2:].T @ to_unit)
    if kept[-1] > _NOISE:
        return None
    return 2 + int(np.argmax(np.abs(to_unit @ moves[-1]) * np.linalg.norm(slopes, axis=0)))
