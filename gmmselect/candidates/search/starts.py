"""Where the search starts: groups of blocks whose own moments hold at one value."""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Stack
from gmmselect.candidates.search.relaxation import Relaxation
from gmmselect.candidates.search.sweep import SweptTable

#: The most just-identified estimates that are tried, and how often each is refitted on its group.
_TRIALS, _REFITS = 600, 3
#: Starts that share more than this part of their blocks would end in the same place.
_ALIKE = 0.8
#: A moment whose squared t statistic is below this agrees, however small the penalty.
_AGREES = 2.0


def agreeing_groups(model: Relaxation, full: SweptTable, count: int) -> list[Mask]:
    """Up to `count` different sets, the most promising first. `full` has all blocks.

    Each moment is judged alone, which is cheap. The descent then allows for their correlation.
    """
    params, tested = np.flatnonzero(model.is_instrumented), np.flatnonzero(~model.is_instrumented)
    n_blocks, last = len(full.blocks), len(model.block_of)
    if len(tested) < len(params):
        return []
    table = full.toggled(np.flatnonzero(full.is_free != ~model.is_instrumented)).table
    ends = np.append(params, last)
    # With w = (−parameters, 1): each moment's t is own·w, and the baseline's J is w'·baseline·w.
    own = table[np.ix_(tested, ends)] / np.sqrt(np.abs(table[tested, tested]))[:, None]
    baseline, spread = table[np.ix_(ends, ends)], table[last + 1 :, ends]
    squares = np.einsum("ma,mb->mab", own, own)
    in_block = (model.block_of[tested, None] == np.arange(n_blocks)).astype(float)
    penalties = full.layout.penalties
    bonus = max((penalties[0] - penalties[-1]) / max(len(penalties) - 1, 1), _AGREES)

    weights = _estimates(baseline + squares[trials(len(tested), len(params))].sum(axis=1))
    sets, losses = [], []
    for _ in range(_REFITS + 1):
        scale = model.floor + ((weights @ (spread.T @ spread)) * weights).sum(axis=1)
        gains = ((weights @ own.T) ** 2 / scale[:, None] - bonus) @ in_block
        sets.append(gains < 0)
        losses.append(gains.clip(max=0).sum(1) + ((weights @ baseline) * weights).sum(1) / scale)
        weights = _estimates(baseline + np.tensordot(sets[-1] @ in_block.T, squares, 1))
    return _different(np.vstack(sets)[np.argsort(np.concatenate(losses), kind="stable")], count)


def trials(n_moments: int, n_params: int) -> Integers:
    """Sets of as many moments as parameters: all, or a sample that is the same in every run."""
    if math.comb(n_moments, n_params) <= _TRIALS:
        return np.array(list(combinations(range(n_moments), n_params)))
    return np.random.default_rng(0).random((_TRIALS, n_moments)).argsort(axis=1)[:, :n_params]


def _estimates(forms: Stack) -> Matrix:
    """The w = (−parameters, 1) that minimises each quadratic form."""
    params = np.linalg.pinv(forms[:, :-1, :-1], hermitian=True) @ forms[:, :-1, -1:]
    return np.column_stack([-params[:, :, 0], np.ones(len(forms))])


def _different(sets: Mask, count: int) -> list[Mask]:
    chosen: list[Mask] = []
    while len(sets) and len(chosen) < count:
        chosen.append(first := sets[0])
        sets = sets[(sets & first).sum(axis=1) < _ALIKE * (sets | first).sum(axis=1)]
    return chosen
