"""Candidates that the blocks' names alone determine: all subsets, nested sets, or a list."""

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Mask
from gmmselect.candidates.base import MAX_CANDIDATES, Candidates, Proposal, Score
from gmmselect.errors import GmmSelectError
from gmmselect.moments.interface import Moments


@dataclass(frozen=True)
class AllSubsets(Candidates):
    """Every subset of the blocks."""

    def propose(self, moments: Moments, score: Score | None) -> Proposal:
        return Proposal(all_subsets(len(moments.block_names)))


@dataclass(frozen=True)
class NestedSets(Candidates):
    """The baseline, and then one more block at a time."""

    by_size = False

    def propose(self, moments: Moments, score: Score | None) -> Proposal:
        count = len(moments.block_names)
        return Proposal(np.tri(count + 1, count, -1, dtype=bool))


@dataclass(frozen=True)
class ListedSets(Candidates):
    """The user's own sets. A listed block that has since been dropped is ignored."""

    sets: tuple[tuple[str, ...], ...] = ()
    by_size = False

    def propose(self, moments: Moments, score: Score | None) -> Proposal:
        blocks = moments.block_names
        rows = dict.fromkeys(tuple(name in chosen for name in blocks) for chosen in self.sets)
        return Proposal(np.array(list(rows), dtype=bool))


def all_subsets(n_blocks: int) -> Mask:
    """Every subset, in an order in which neighbours share their first blocks."""
    require_listable(n_blocks)
    membership = np.zeros((1 << n_blocks, n_blocks), dtype=bool)
    for j in range(n_blocks):
        membership.reshape(1 << j, 2, -1, n_blocks)[:, 0, :, j] = True
    return membership


def require_listable(n_blocks: int) -> None:
    """Refuse blocks whose subsets are too many."""
    if 1 << n_blocks > MAX_CANDIDATES:
        raise GmmSelectError(
            f"{n_blocks} blocks give 2^{n_blocks} candidates, and the limit is {MAX_CANDIDATES:,} "
            "(2^22). Pass candidates='search' to MomentSelection or ModelAveraging, which finds "
            "the valid blocks without listing every set. Or group instruments into fewer suspect() "
            "blocks, pass candidates='nested' or a list as candidates=, or use screening: "
            "ModelAveraging with screen='backward'."
        )
