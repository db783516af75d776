"""Confidence sets by test inversion: every interval of values that a test does not reject."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.inference.invertible import Intervals
from gmmselect.progress import progress

#: What a progress bar says of a run of hypotheses.
TESTING = "Testing values"


class SearchLine(ABC):
    """The "places" t over which a search for a confidence set runs.

    They stand for the values `centre` + `scale`·sinh(t), so they are dense near the estimate, and
    reach far into the tails.
    """

    centre: float
    scale: float
    #: The limits of the parameter space. The first and the last place of `grid` speak for them.
    limits: tuple[float, float] = (-np.inf, np.inf)
    #: The ends of `grid` that fall short, because the test cannot be computed beyond them.
    edges: tuple[float, ...] = ()
    #: Into how many parts a search divides a gap between places: more if they come cheap.
    parts: int = 2
    #: A gap of the first grid is divided until it is this many times narrower, at the most.
    finest: int = 1 << 18
    #: How closely the place of a set's end is found.
    tolerance: float = 1e-11
    #: Where places are costly: the width of a gap across which AR and r are taken to be smooth.
    smooth_within: float = 0.0

    @abstractmethod
    def grid(self) -> Vector:
        """The places from which a search starts, in order."""

    def values_at(self, places: Vector) -> Vector:
        return np.clip(self.centre + self.scale * np.sinh(places), *self.limits)


#: A column for each place, with five rows: the place; the margin ln(p-value/α), positive if the
#: test accepts; the score; the suspects' side; and the widest gap beside it in which the score
#: cannot change the verdict.
Verdicts = Matrix

_GAPS_A_ROUND, _INTERPOLATIONS = 24, 6


def accepted_intervals(restricted: SearchLine, verdicts: Callable[[Vector], Verdicts]) -> Intervals:
    """Refine a grid wherever it could hide an interval or a hole, then solve for the ends."""
    known, parts = verdicts(restricted.grid()), restricted.parts
    rounds = round(np.log(restricted.finest) / np.log(parts))
    for _ in progress(range(rounds), rounds, "Refining a set"):
        unresolved = np.flatnonzero(_unresolved(known))
        if not len(unresolved):
            break
        # Rounding noise in a statistic would otherwise double the work in every round.
        unresolved = unresolved[np.argsort(-np.diff(known[0])[unresolved])[:_GAPS_A_ROUND]]
        between = np.linspace(known[0, unresolved], known[0, unresolved + 1], parts + 1)[1:-1]
        known = np.hstack([known, verdicts(between.ravel())])
        known = known[:, np.argsort(known[0])]

    places, margin = known[:2]
    accepts = margin > 1e-13
    changes = np.flatnonzero(accepts[1:] != accepts[:-1])
    gaps = progress(changes.tolist(), len(changes), "Finding a set's ends")
    roots = [_crossing(restricted, verdicts, places, margin, j) for j in gaps]
    ends = restricted.values_at(np.array(roots)).tolist()
    if accepts[0]:
        ends.insert(0, restricted.limits[0])
    if accepts[-1]:
        ends.append(restricted.limits[1])
    return list(zip(ends[::2], ends[1::2], strict=True))


def _crossing(
    line: SearchLine, verdicts: Callable[[Vector], Verdicts], places: Vector, margin: Vector, j: int
) -> float:
    """The place between `j` and the next at which the verdict changes.

    Inverse interpolation through the four nearest comes before Brent, which needs more places.
    """
    seen, (low, high) = dict(zip(places, margin, strict=True)), places[j : j + 2]
    last = (low + high) / 2
    for done in range(_INTERPOLATIONS):
        near = np.sort(sorted(seen, key=lambda place: abs(place - last))[:4])
        heights = np.array([seen[place] for place in near])
        if abs(np.sign(np.diff(heights)).sum()) < len(near) - 1:
            near, heights = np.array([low, high]), np.array([seen[low], seen[high]])
        # The bootstrap's p-value is a staircase, with a tread at α itself.
        if np.abs(heights).min() <= 1e-13:
            break
        gaps = heights - heights[:, None] + np.diag(heights)
        place = float(np.prod(heights / gaps, axis=1) @ near)
        if not low < place < high:
            break
        if done and abs(place - last) < 30 * line.tolerance and abs(seen[last]) < 1e-3:
            return place
        seen[place], last = float(verdicts(np.array([place]))[1, 0]), place
        low, high = (place, high) if (seen[place] > 1e-13) == (seen[low] > 1e-13) else (low, place)
    # brentq leaves its function in a reference cycle, where a closure would keep the rows alive.
    return float(brentq(_margin_at, low, high, (verdicts, seen), xtol=line.tolerance, maxiter=500))


def _margin_at(
    place: float, verdicts: Callable[[Vector], Verdicts], seen: dict[float, float]
) -> float:
    margin = seen[place] if place in seen else float(verdicts(np.array([place]))[1, 0])
    # A p-value of exactly α, as a bootstrap can give, rejects.
    return margin if margin > 1e-13 else min(margin, 0) - 1e-13


def _unresolved(known: Verdicts) -> Mask:
    """The gaps of the grid in which the p-value may cross α more often than their ends show."""
    places, margin, z, side, reach = known
    before, after = z[:-1], z[1:]
    change = np.abs(after - before)
    rejected = (margin[:-1] <= 0) & (margin[1:] <= 0)
    # The score falls through zero where AR has a minimum, which is where narrow pieces lie. It
    # rises through zero at a maximum, where the test may reject in the midst of a weak set.
    minimum = (before > 0) & (after <= 0) & (change > np.where(rejected, 0.05, 1))
    maximum = (before <= 0) & (after > 0) & (change > 0.25)
    coarse = (np.minimum(np.abs(before), np.abs(after)) < 4) & (change > 1)
    # The p-value jumps where the suspects change sides.
    jump = (side[:-1] != side[1:]) & (np.minimum(np.abs(margin[:-1]), np.abs(margin[1:])) < 2)
    in_doubt = np.diff(places) >= np.minimum(reach[:-1], reach[1:])
    in_doubt |= (margin[:-1] > 0) != (margin[1:] > 0)
    unresolved = minimum | jump | ((maximum | coarse) & in_doubt)

    # A peak of the p-value below α, or a trough above it, that is nearer to α than to a neighbour.
    distance, steps = np.abs(margin[1:-1]), np.diff(margin)
    toward = np.where(margin[1:-1] > 0, -1, 1)
    turning = (toward * steps[:-1] > 0) & (toward * steps[1:] < 0)
    turning &= distance < np.maximum(np.abs(steps[:-1]), np.abs(steps[1:])).clip(max=5)
    unresolved[:-1] |= turning
    unresolved[1:] |= turning
    return unresolved


def accepted_between(
    crossings: Vector, accepts: Callable[[Vector], Mask], centre: float, scale: float
) -> Intervals:
    """The accepted values `centre` + `scale`·t, if the verdict on t changes only at `crossings`."""
    ends = np.concatenate([[-np.inf], np.unique(crossings), [np.inf]])
    inside = np.tan((np.arctan(ends[1:]) + np.arctan(ends[:-1])) / 2)
    changes = ends[np.diff(accepts(inside), prepend=False, append=False)]
    limits = np.sort(centre + scale * changes).tolist()
    return list(zip(limits[::2], limits[1::2], strict=True))


def real_roots(a: Vector, b: Vector, c: Vector) -> Vector:
    """Those of all the quadratics a·t² + b·t + c."""
    with np.errstate(divide="ignore", invalid="ignore"):
        half = -(b + np.copysign(np.sqrt(b**2 - 4 * a * c), b)) / 2
        roots = np.concatenate([half / a, c / half])
    return roots[np.isfinite(roots)]
