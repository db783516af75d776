"""Backward elimination (Martins and Gabriel 2014, §3.2)."""

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers
from gmmselect.candidates.base import Candidates, Proposal, Score
from gmmselect.candidates.sets import all_subsets
from gmmselect.moments.interface import Moments
from gmmselect.progress import progress

#: By default, half of the blocks survive, but no more than this.
_SURVIVORS = 10


@dataclass(frozen=True)
class BackwardElimination(Candidates):
    """Every subset of the `size` blocks that survive."""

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
    for _ in progress(steps, len(steps), "Eliminating blocks"):
        smaller = (kept & ~np.eye(count, dtype=bool))[kept]
        scores = score(smaller)
        if size is None:
            # A just-identified set would leave nothing to average.
            scores[moments.overid(smaller) <= 0] = np.inf
        if not np.isfinite(scores).any():
            break
        gone.append(np.flatnonzero(kept)[scores.argmin()])
        kept[gone[-1]] = False
    return np.array(gone, dtype=int)
