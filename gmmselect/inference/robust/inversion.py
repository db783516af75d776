"""Find every piece of the line that a test accepts."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.inference.robust.hypotheses import Hypotheses, Pieces

#: A column for each place, with five rows: the place; the margin ln(p-value/α), positive if the
#: test accepts; the score; the suspects' side; and whether rejection is beyond doubt.
Verdicts = Matrix

#: A gap of the first grid is divided until it is this many times narrower, at the most.
_FINEST = 1 << 18
_GAPS_A_ROUND = 24


def accepted_pieces(hypotheses: Hypotheses, verdicts: Callable[[Vector], Verdicts]) -> Pieces:
    """Divide the gaps of a grid that could hide a piece or a hole, then solve for the ends."""
    known, parts = verdicts(hypotheses.grid()), hypotheses.parts
    for _ in range(round(np.log(_FINEST) / np.log(parts))):
        doubtful = np.flatnonzero(_doubtful(known))
        if not len(doubtful):
            break
        # Rounding noise in a statistic would otherwise double the work in every round.
        doubtful = doubtful[np.argsort(-np.diff(known[0])[doubtful])[:_GAPS_A_ROUND]]
        between = np.linspace(known[0, doubtful], known[0, doubtful + 1], parts + 1)[1:-1]
        known = np.hstack([known, verdicts(between.ravel())])
        known = known[:, np.argsort(known[0])]

    places, margin = known[:2]
    seen = dict(zip(places, margin, strict=True))

    accepts = margin > 1e-13
    changes = np.flatnonzero(accepts[1:] != accepts[:-1])
    # brentq leaves its function in a reference cycle, where a closure would keep the rows alive.
    roots = [
        brentq(_margin_at, places[j], places[j + 1], (verdicts, seen), xtol=1e-11, maxiter=500)
        for j in changes
    ]
    ends = hypotheses.values_at(np.array(roots)).tolist()
    if accepts[0]:
        ends.insert(0, hypotheses.limits[0])
    if accepts[-1]:
        ends.append(hypotheses.limits[1])
    return list(zip(ends[::2], ends[1::2], strict=True))


def _margin_at(
    place: float, verdicts: Callable[[Vector], Verdicts], seen: dict[float, float]
) -> float:
    margin = seen[place] if place in seen else float(verdicts(np.array([place]))[1, 0])
    # A p-value of exactly α, as a bootstrap can give, rejects.
    return margin if margin > 1e-13 else min(margin, 0) - 1e-13


def _doubtful(known: Verdicts) -> Mask:
    """The gaps in which the verdict may change more often than their two ends show."""
    _, margin, z, side, hopeless = known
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
    doubtful = minimum | jump | ((maximum | coarse) & (hopeless[:-1] * hopeless[1:] == 0))

    # A peak of the p-value below α, or a trough above it, that is nearer to α than to a neighbour.
    distance, steps = np.abs(margin[1:-1]), np.diff(margin)
    toward = np.where(margin[1:-1] > 0, -1, 1)
    turning = (toward * steps[:-1] > 0) & (toward * steps[1:] < 0)
    turning &= distance < np.maximum(np.abs(steps[:-1]), np.abs(steps[1:])).clip(max=5)
    doubtful[:-1] |= turning
    doubtful[1:] |= turning
    return doubtful


def accepted_ends(
    crossings: Vector, accepts: Callable[[Vector], Mask], centre: float = 0.0, scale: float = 1.0
) -> Vector:
    """The ends of the accepted pieces in order, if the verdict changes only at `crossings`."""
    ends = np.concatenate([[-np.inf], np.unique(crossings), [np.inf]])
    angles = np.arctan((ends - centre) / scale)
    inside = centre + scale * np.tan((angles[1:] + angles[:-1]) / 2)
    return ends[np.diff(accepts(inside), prepend=False, append=False)]
