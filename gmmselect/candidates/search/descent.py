"""The search from start to end. An approximation proposes, and the exact criterion decides."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from gmmselect.arrays import Integers, Mask, Vector
from gmmselect.candidates.base import Candidates, Proposal, Score, Scored
from gmmselect.candidates.search.relaxation import relax
from gmmselect.candidates.search.starts import agreeing_groups
from gmmselect.candidates.search.sweep import SweptTable
from gmmselect.errors import ConvergenceError, NotAvailableError, counted
from gmmselect.moments.interface import Moments
from gmmselect.progress import progress

#: A set whose approximate criterion is this far above the best is not fitted. Its weight in an
#: average would be below 1/20,000 of the best one's.
WINDOW = 20
#: How often, at most, the search moves its approximation to a set that the exact criterion prefers.
_ROUNDS = 8
#: Every pair of this many blocks, those nearest to changing sides, is tried together.
_MARGINAL = 24
#: A gain below this is rounding.
_GAIN = 1e-6


@dataclass(frozen=True)
class Effort:
    """How much is tried. An exact fit costs more with more moments, so fewer are made."""

    starts: int
    #: The different local optima that get a covariance of their own.
    groups: int
    visits: int
    #: The sets around each of those that may be fitted.
    finalists: int

    @classmethod
    def for_size(cls, n_moments: int) -> Effort:
        def share(total: int, least: int, most: int) -> int:
            return min(max(total // n_moments, least), most)

        return cls(share(1600, 4, 24), share(400, 2, 6), share(400, 2, 10), share(2400, 6, 128))


@dataclass(frozen=True)
class Search(Candidates):
    """The sets that a local search finds best, by a criterion that is J plus a penalty."""

    def propose(self, moments: Moments, score: Score | None) -> Proposal:
        if score is None:
            self.require_fixed("this method")
        parts = _Run(moments, score).scored()
        columns = {
            name: np.concatenate([part.columns[name] for part in parts])
            for name in parts[0].columns
        }
        return Proposal(np.vstack([part.membership for part in parts]), columns=columns)

    def require_fixed(self, what: str) -> NoReturn:
        raise NotAvailableError(
            f"candidates='search' does not work with {what}. It looks for the lowest J less a "
            "bonus for each moment, in MomentSelection or ModelAveraging: use one criterion among "
            "'bic', 'hqic' and 'aic', with any penalty, or pass candidates='nested' or a list."
        )

    def require_limit_form(self) -> None:
        raise NotAvailableError(
            "There is no one-step or two-step interval after a search: they repeat the choice "
            "among fixed candidates, and these depend on the data. Use conf_int()."
        )

    def notes(self, n_fitted: int, n_blocks: int) -> list[str]:
        return [
            f"The search is not exhaustive: it fitted {counted(n_fitted, 'set')} of the "
            f"2^{n_blocks}, and may have missed a better one."
        ]


class _Run:
    """One search, with all that it has fitted."""

    def __init__(self, moments: Moments, score: Score) -> None:
        self.moments, self.score = moments, score
        self.full = np.ones(len(moments.block_names), dtype=bool)
        self.parts: list[Scored] = []
        self.tried: set[bytes] = set()
        self.lowest, self.best = np.inf, self.full
        self.anchors: dict[bytes, SweptTable | None] = {}

    def scored(self) -> list[Scored]:
        # A set that is fitted alone is remembered, and the diagnostics will ask for these.
        self._fit([self.full])
        self._fit([~self.full])
        model = relax(self.moments, self.full)
        if model is None:
            raise ConvergenceError(
                "candidates='search' starts from the fit of all moments, which did not converge. "
                "Try another estimator, or other start_params, bounds or maxiter."
            )
        effort = Effort.for_size(len(model.target))
        top = self.anchors[self.full.tobytes()] = SweptTable.of(
            model, len(self.full), self.score.penalty
        )
        optima: dict[bytes, tuple[float, Mask]] = {}
        starts = [self.full, ~self.full, *agreeing_groups(model, top, effort.starts)]
        for start in progress(starts, len(starts), "Searching"):
            if top.overid >= top.layout.sizes[:-1] @ ~start:
                found = descend(top.at(start))
                optima[found.blocks.tobytes()] = found.score, found.blocks
        leaders = [blocks for _, blocks in sorted(optima.values(), key=lambda entry: entry[0])]
        self._fit_around(leaders[: effort.groups], effort)
        for _ in range(_ROUNDS):
            if self.best.tobytes() in self.anchors:
                break
            self._fit_around([self.best], effort)
        return self.parts

    def _fit(self, sets: list[Mask]) -> None:
        new = {key: blocks for blocks in sets if (key := blocks.tobytes()) not in self.tried}
        self.tried.update(new)
        part = self.score.in_full(np.array(list(new.values()))) if new else None
        if part is not None:
            self.parts.append(part)
            if part.scores.min() < self.lowest:
                self.lowest, self.best = part.scores.min(), part.membership[part.scores.argmin()]

    def _anchored(self, blocks: Mask) -> SweptTable | None:
        """A set, with the covariance of its own residuals."""
        if (key := blocks.tobytes()) not in self.anchors:
            model = relax(self.moments, blocks)
            top = None if model is None else SweptTable.of(model, len(blocks), self.score.penalty)
            self.anchors[key] = None if top is None else top.at(blocks)
        return self.anchors[key]

    def _fit_around(self, leaders: list[Mask], effort: Effort) -> None:
        """Fit each leader's own optimum, however poor, and the sets near it that may compete."""
        anchors = progress(map(self._anchored, leaders), len(leaders), "Refining the search")
        states = [descend(state) for state in anchors if state is not None]
        states = list({state.blocks.tobytes(): state for state in states}.values())
        for state in states:
            self._fit([state.blocks])
        bar = self.lowest + WINDOW
        near = [
            entry
            for state in states
            if state.score < bar
            for entry in surroundings(state, effort.visits, effort.finalists)
        ]
        near.sort(key=lambda entry: entry[0])
        self._fit([blocks for score, blocks in near if score < bar])


def _singles(count: int) -> Integers:
    return np.column_stack([np.arange(count), np.full(count, -1)])


def _with_pairs(state: SweptTable, scores: Vector) -> tuple[Integers, Vector]:
    """All moves and their scores, given the `scores` of the single ones."""
    count = len(scores)
    marginal = np.argsort(scores, kind="stable")[:_MARGINAL]
    pairs = marginal[np.column_stack(np.triu_indices(len(marginal), 1))]
    if count > _MARGINAL:
        swaps = np.column_stack([np.arange(count), state.partners()])
        pairs = np.vstack([pairs, swaps[swaps[:, 0] != swaps[:, 1]]])
    return np.vstack([_singles(count), pairs]), np.append(scores, state.scores(pairs))


def descend(state: SweptTable) -> SweptTable:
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


def surroundings(state: SweptTable, visits: int, count: int) -> list[tuple[float, Mask]]:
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
