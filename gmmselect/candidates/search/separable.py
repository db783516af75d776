"""Andrews' rule for independent associations, solved exactly if there is one exposure.

At a given b, J is a sum over instruments, so the best set keeps each block whose own J is below its
bonus. The best set of all is that of the b which minimises Σ min(J, bonus) over the blocks.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.candidates.base import Proposal, Score
from gmmselect.candidates.search.bisection import CappedSum
from gmmselect.candidates.search.descent import WINDOW, Search
from gmmselect.candidates.search.starts import trials
from gmmselect.errors import counted
from gmmselect.moments.associations.design import Associations
from gmmselect.moments.associations.estimates import least_j
from gmmselect.moments.associations.formulas import MomentsAt, just_identified
from gmmselect.moments.associations.moments import AssociationMoments
from gmmselect.moments.chunks import ROW_BUDGET, slices
from gmmselect.moments.interface import Moments

#: The most local minima whose sets are fitted. They show a near tie with a distant estimate.
_RIVALS = 8
#: How often, at most, an alternation changes its sets.
_TURNS = 50


@dataclass(frozen=True)
class AlternatingSearch(Search):
    """The best set at each of a few local minima in b, and the `count` best at or next to these."""

    count: int

    def propose(self, moments: Moments, score: Score | None) -> Proposal:
        assert score is not None
        assert isinstance(moments, AssociationMoments)
        data, sizes = moments.data, np.diff(moments.data.in_blocks.indptr)
        bonuses = bonuses_of(moments, score)
        j = self.j_at_minima(moments, bonuses)
        optima = first_of_each(j[:, : len(sizes)] < bonuses)[:_RIVALS]
        margins, totals = j[optima, : len(sizes)] - bonuses, _capped(j[optima], bonuses)
        near = [_cheapest_changes(own, self.count) for own in margins]
        costs = np.concatenate([total + own for total, (own, _) in zip(totals, near, strict=True)])
        nearest = np.vstack([sets for _, sets in near])[np.argsort(costs, kind="stable")]
        full = np.ones(len(sizes), dtype=bool)
        parts = [margins < 0, nearest[first_of_each(nearest)[: self.count]], full, ~full]
        if not (data.is_baseline.any() or (margins[0] < 0).any()):
            # No block earns its bonus, yet one is needed. A lone instrument's J is zero, the least.
            lone = np.flatnonzero(sizes == 1)[:1] if sizes.min() == 1 else np.arange(len(sizes))
            parts.append(lone[:, None] == np.arange(len(sizes)))
        sets = np.vstack(parts)
        sets = sets[first_of_each(sets)]
        return Proposal(sets[moments.overid(sets) >= 0])

    def j_at_minima(self, moments: AssociationMoments, bonuses: Vector) -> Matrix:
        """Each block's J and then the baseline's, at each local minimum, the lowest first.

        It alternates between the best set at b and the best b of that set. It starts from the
        estimate of all instruments, and from the best of many just-identified ones.
        """
        data, count = moments.judged, len(bonuses)
        picked = trials(*data.exposure.shape)
        b = just_identified(data, picked)
        parts = slices(len(b), ROW_BUDGET // len(data.names))
        totals = np.concatenate([_capped(_block_j(data, b[part]), bonuses) for part in parts])
        sets = _block_j(data, b[np.argsort(totals)[:_RIVALS]])[:, :count] < bonuses
        sets = np.vstack([sets, np.ones(count, dtype=bool)])
        found = np.empty((0, count + 1))
        for _ in range(_TURNS):
            fits = moments.fit(sets[first_of_each(sets)])
            if not len(fits):
                break
            j = _block_j(data, least_j(data, fits.used)[0])
            found, sets = np.vstack([found, j]), j[:, :count] < bonuses
            sets = sets[(sets != fits.membership).any(axis=1)]
        return found[np.argsort(_capped(found, bonuses), kind="stable")]


@dataclass(frozen=True)
class ExactSearch(AlternatingSearch):
    """The same for one exposure, where the lowest minimum over the whole line can be found."""

    def j_at_minima(self, moments: AssociationMoments, bonuses: Vector) -> Matrix:
        total = capped_sum(moments.judged, bonuses)
        return total.j(total.minima(WINDOW)[: _RIVALS**2])

    def notes(self, n_fitted: int, n_blocks: int) -> list[str]:
        return [
            f"The best of all 2^{n_blocks} sets was found exactly. Only it, its closest rivals "
            f"and the full set were fitted: {counted(n_fitted, 'set')}."
        ]


def bonuses_of(moments: AssociationMoments, score: Score) -> Vector:
    """What the criterion takes off for each block."""
    return -np.diff(score.penalty(np.arange(2))) * np.diff(moments.data.in_blocks.indptr)


def capped_sum(data: Associations, caps: Vector) -> CappedSum:
    """The blocks, and then the baseline if there is one."""
    baseline = np.flatnonzero(data.is_baseline)
    order = np.append(data.in_blocks.indices, baseline).astype(int)
    sx, sy = data.exposure_se[order, 0], data.outcome_se[order]
    zx, zy = data.exposure[order, 0] / sx, data.outcome[order] / sy
    if len(baseline):
        # More than the whole sum at b = 0, so that this cap binds at no minimum of interest.
        caps = np.append(caps, caps.sum() + (zy[-len(baseline) :] ** 2).sum() + 2 * WINDOW)
    starts = data.in_blocks.indptr[: len(caps)]
    return CappedSum(zx, zy, sx / sy / np.median(sx / sy), starts, caps)


def is_separable(data: Associations) -> bool:
    """Whether J is a sum over the blocks."""
    return data.correlation is None and data.in_blocks.nnz == np.count_nonzero(~data.is_baseline)


def _block_j(data: Associations, b: Matrix) -> Matrix:
    at = MomentsAt(data, b)
    terms = at.residuals**2 / at.omega
    return np.column_stack([terms @ data.in_blocks.T, terms @ data.is_baseline])


def _capped(j: Matrix, bonuses: Vector) -> Vector:
    """The criterion of the best set at each row's b, up to a constant."""
    return np.minimum(j[:, : len(bonuses)], bonuses).sum(axis=1) + j[:, len(bonuses) :].sum(axis=1)


def first_of_each(sets: Mask) -> list[int]:
    """Where each different set first occurs."""
    return sorted({row.tobytes(): len(sets) - 1 - j for j, row in enumerate(sets[::-1])}.values())


def _cheapest_changes(margins: Vector, count: int) -> tuple[Vector, Mask]:
    """How far each of the `count` best sets at one b is behind the first, and those sets."""
    marginal = np.argsort(np.abs(margins), kind="stable")[: count - 1]
    costs, changes = np.zeros(1), np.zeros((1, len(marginal)), dtype=bool)
    for place, block in enumerate(marginal):
        costs = np.append(costs, costs + abs(margins[block]))
        changes = np.vstack([changes, changes | (np.arange(len(marginal)) == place)])
        kept = np.argsort(costs, kind="stable")[:count]
        costs, changes = costs[kept], changes[kept]
    sets = np.tile(margins < 0, (len(costs), 1))
    sets[:, marginal] ^= changes
    return costs, sets
