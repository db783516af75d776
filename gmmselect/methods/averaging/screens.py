"""Screens: trimming, splitting and backward elimination (Martins and Gabriel 2014, §3.2)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Mask, Vector
from gmmselect.candidates.base import Candidates, Proposal, Score
from gmmselect.candidates.search.j_bounds import JBounds
from gmmselect.candidates.sets import all_subsets
from gmmselect.errors import GmmSelectError, listed, quiet
from gmmselect.methods.selection.scoring import Rule, scores_of
from gmmselect.methods.weights import exponential_weights
from gmmselect.moments.interface import Moments
from gmmselect.progress import progress

SCREENS = ("trim", "backward", "split")
#: Sample splitting refits at every row while rows² stays below this, and on an even grid beyond.
_REFIT_BUDGET, _FEWEST_REFITS = 25_000_000, 100
#: By default, half of the blocks survive, but no more than this.
_SURVIVORS = 10
#: Bounds that leave more sets than this to fit are worth tightening.
_LOOSE = 2


def default_size(n_candidates: int) -> int:
    """The paper's m = ⌊√P⌋."""
    return math.isqrt(n_candidates)


def top(scores: Vector, size: int) -> Integers:
    """The positions of the `size` lowest finite scores, in their own order."""
    best = np.argsort(scores, kind="stable")[:size]
    return np.sort(best[np.isfinite(scores[best])])


def refit_points(length: int) -> Integers:
    """The lengths of the second half at which weights are computed."""
    count = min(length, max(_REFIT_BUDGET // length, _FEWEST_REFITS))
    return np.ceil((np.arange(count) + 0.5) * length / count).astype(int)


def split_weights(
    moments: Moments,
    halves: tuple[Integers, Integers],
    membership: Mask,
    rule: Rule,
    size: int,
    sharpness: float,
) -> Vector:
    """Keep the best on the first half of the rows; average their weights as the second half grows.

    While the second half is too short to score the candidates, their weights are equal.
    """
    first, second = halves
    kept = top(_scores_on_half(moments, first, membership, rule, "first"), size)
    _scores_on_half(moments, second, membership[kept], rule, "second")
    points, total = refit_points(len(second)), np.zeros(len(membership))
    for length in progress(points, len(points), "Weighting on the second half"):
        try:
            scores = _scores_on(moments, moments.take(second[:length]), membership[kept], rule)
        except GmmSelectError:
            scores = np.zeros(len(kept))
        scored = np.isfinite(scores)
        if scored.any():
            total[kept[scored]] += exponential_weights(scores[scored], sharpness)
        else:
            total[kept] += 1 / len(kept)
    return total / len(points)


def _scores_on_half(
    moments: Moments, rows: Integers, membership: Mask, rule: Rule, which: str
) -> Vector:
    """Scores on a whole half, which must be able to judge every block."""
    where = f"On the {which} half of the rows, which screen='split' uses"
    remedy = "Shuffle rows that are sorted by an instrument or cluster, or use screen='trim'."
    try:
        half = moments.take(rows)
        scores = _scores_on(moments, half, membership, rule)
    except GmmSelectError as error:
        raise GmmSelectError(f"{where}: {error} {remedy}") from error
    used = np.array(moments.block_names)[membership.any(axis=0)]
    if absent := [name for name in used if name not in half.block_names]:
        raise GmmSelectError(f"{where}, {listed(absent)} does not vary on its own. {remedy}")
    if not np.isfinite(scores).any():
        raise GmmSelectError(f"{where}, no candidate can be fitted. {remedy}")
    return scores


def _scores_on(moments: Moments, part: Moments, membership: Mask, rule: Rule) -> Vector:
    # A block whose instruments all vanish on the part's rows is absent from it.
    present = np.isin(moments.block_names, part.block_names)
    with quiet():
        return scores_of(part, membership[:, present], rule)


@dataclass(frozen=True)
class BackwardElimination(Candidates):
    """Every subset of the `size` blocks that survive (Martins and Gabriel 2014, §3.2)."""

    size: int | None = None

    def propose(self, moments: Moments, score: Score | None) -> Proposal:
        assert score is not None
        count, gone = len(moments.block_names), eliminate_backward(moments, score, self.size)
        subsets = all_subsets(count - len(gone))
        membership = np.zeros((len(subsets), count), dtype=bool)
        membership[:, np.delete(np.arange(count), gone)] = subsets
        return Proposal(membership, {"eliminated": gone})


def eliminate_backward(moments: Moments, score: Score, size: int | None) -> Integers:
    """The blocks that go, in order. Each step drops the block without which the score is lowest."""
    count = len(moments.block_names)
    kept, gone = np.ones(count, dtype=bool), []
    steps = range(max(count - (size or min((count + 1) // 2, _SURVIVORS)), 0))
    bounds = JBounds.of(moments) if score.measures_j else None
    for _ in progress(steps, len(steps), "Eliminating blocks"):
        smaller = (kept & ~np.eye(count, dtype=bool))[kept]
        overid, scores = moments.overid(smaller), np.full(len(smaller), np.inf)
        # By default the survivors over-identify: else there would be nothing to average.
        allowed = overid >= (size is None)
        if bounds is not None and allowed.any():
            bounds, least = bounds.at(kept.copy()), scores.copy()
            least[allowed] = bounds.without_each()[allowed] + score.penalty(overid[allowed])
            # Only a set whose bound is below the likeliest one's score can beat it.
            first = least.argmin()
            scores[first], allowed[first] = score(smaller[[first]])[0], False
            allowed &= least <= scores[first]
            if allowed.sum() > _LOOSE:
                bounds = bounds.tightened()
                least[allowed] = bounds.without_each()[allowed] + score.penalty(overid[allowed])
                allowed &= least <= scores[first]
        scores[allowed] = score(smaller[allowed])
        if not np.isfinite(scores).any():
            break
        gone.append(np.flatnonzero(kept)[scores.argmin()])
        kept[gone[-1]] = False
    return np.array(gone, dtype=int)
