"""Improve a set by adding, dropping and swapping blocks, and list the best sets around it."""

from __future__ import annotations

import numpy as np

from gmmselect.arrays import Integers, Mask, Vector
from gmmselect.candidates.search.sweep import Swept

#: Every pair of this many blocks, those nearest to changing sides, is tried together.
_MARGINAL = 24
#: A gain below this is rounding.
_GAIN = 1e-6


def _singles(count: int) -> Integers:
    return np.column_stack([np.arange(count), np.full(count, -1)])


def _with_pairs(state: Swept, scores: Vector) -> tuple[Integers, Vector]:
    """All moves and their scores, given the `scores` of the single ones."""
    count = len(scores)
    marginal = np.argsort(scores, kind="stable")[:_MARGINAL]
    pairs = marginal[np.column_stack(np.triu_indices(len(marginal), 1))]
    if count > _MARGINAL:
        swaps = np.column_stack([np.arange(count), state.partners()])
        pairs = np.vstack([pairs, swaps[swaps[:, 0] != swaps[:, 1]]])
    return np.vstack([_singles(count), pairs]), np.append(scores, state.scores(pairs))


def descend(state: Swept) -> Swept:
    """Make the best move until none lowers the approximate criterion."""
    score = state.score
    while True:
        moves = _singles(len(state.blocks))
        scores = state.scores(moves)
        if not scores.min() < score - _GAIN:
            moves, scores = _with_pairs(state, scores)
            if not scores.min() < score - _GAIN:
                return state
        state, score = state.at(state.after(moves[[scores.argmin()]])[0]), scores.min()


def surroundings(state: Swept, visits: int, count: int) -> list[tuple[float, Mask]]:
    """The `count` best sets that are seen in `visits` to the best set not yet visited."""
    seen, visited = {state.blocks.tobytes(): (state.score, state.blocks)}, set[bytes]()
    for _ in range(visits):
        waiting = seen.keys() - visited
        if not waiting:
            break
        visited.add(key := min(waiting, key=lambda key: (seen[key][0], key)))
        here = state.at(seen[key][1])
        moves, scores = _with_pairs(here, here.scores(_singles(len(here.blocks))))
        best = np.argsort(scores, kind="stable")[:count]
        best = best[np.isfinite(scores[best])]
        for score, blocks in zip(scores[best].tolist(), here.after(moves[best]), strict=True):
            seen.setdefault(blocks.tobytes(), (score, blocks))
    return sorted(seen.values(), key=lambda entry: entry[0])[:count]
