"""An average over more subsets of independent associations than can be listed.

The best sets may hold a tiny share of all the weight, so the others are sampled: a value of b, and
then each block by itself, at the odds that its J at b gives it. A set's chance of being drawn is
known, and its weight is divided by that chance, as in Horvitz and Thompson's estimator.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp, softmax

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.candidates.base import Proposal, Score
from gmmselect.candidates.search.bisection import CappedSum
from gmmselect.candidates.search.descent import WINDOW
from gmmselect.candidates.search.separable import ExactSearch, bonuses_of, capped_sum, first_of_each
from gmmselect.errors import counted
from gmmselect.moments.associations.moments import AssociationMoments
from gmmselect.moments.chunks import ROW_BUDGET, slices
from gmmselect.moments.interface import Moments

#: Draws times instruments, and the fewest and most draws.
_BUDGET, _FEWEST, _MOST = 600_000, 200, 4000
#: An arc of angles is halved while it has more than this share of the draws, at most so often.
_SHARE, _ROUNDS = 1 / 32, 50


@dataclass(frozen=True)
class SampledSets(ExactSearch):
    """The best sets, and a seeded sample of all. `log_chance` is each one's of being included."""

    sharpness: float

    def propose(self, moments: Moments, score: Score | None) -> Proposal:
        assert score is not None
        assert isinstance(moments, AssociationMoments)
        best, bonuses = super().propose(moments, score).membership, bonuses_of(moments, score)
        total = capped_sum(moments.judged, bonuses)
        minima = total.minima(WINDOW)
        shares, angles = self._angles(total, bonuses, minima)
        count = int(np.clip(_BUDGET // len(total.ratio), _FEWEST, _MOST))
        at = np.searchsorted(shares.cumsum(), (np.arange(count) + 0.5) / count)
        at, counts = np.unique(at, return_counts=True)
        odds = self._log_odds(total.j(angles[at]), bonuses)
        # Blocks get their random numbers in the order of their J, so the rows' order is immaterial.
        ranks = total.j(minima[:1])[0, : len(bonuses)].argsort().argsort()
        noise = np.random.default_rng(0).logistic(size=(count, len(ranks)))[:, ranks]
        sets = np.vstack([best, noise < odds.repeat(counts, axis=0)])
        found = score.in_full(sets[first_of_each(sets)])
        assert found is not None
        each, certain = _log_chances(found.membership, odds, counts), {s.tobytes() for s in best}
        each[[row.tobytes() in certain for row in found.membership]] = 0
        return Proposal(found.membership, columns=found.columns | {"log_chance": each})

    def _log_odds(self, j: Matrix, bonuses: Vector) -> Matrix:
        """Of keeping each block, at each row's b."""
        return self.sharpness / 2 * (bonuses - j[:, : len(bonuses)])

    def _angles(self, total: CappedSum, bonuses: Vector, minima: Vector) -> tuple[Vector, Vector]:
        """Shares of the draws, and the angles of b that get them. Any would do; these waste few."""

        def log_density(angles: Vector) -> Vector:
            z, variance = total.standardised(angles)
            j = total.by_group(z**2)
            odds, baseline = self._log_odds(j, bonuses), j[:, len(bonuses) :].sum(axis=1)
            mass = np.logaddexp(0, odds).sum(axis=1) - self.sharpness / 2 * baseline
            # A set counts at its least J alone, so one whose dip is narrow gets as many draws.
            slopes = (total.exposure**2 + total.outcome**2 - z**2) * (total.ratio / variance) ** 2
            steep = total.by_group(slopes.clip(0))
            steep[:, : len(bonuses)] *= expit(odds)
            return mass + np.log1p(self.sharpness * steep.sum(axis=1)) / 2

        angles, logs = np.empty(0), np.empty(0)
        new = np.append(np.linspace(-np.pi / 2, np.pi / 2, 129), minima)
        for _ in range(_ROUNDS):
            parts = slices(len(new), ROW_BUDGET // (8 * len(total.ratio)) or 1)
            logs = np.concatenate([logs, *(log_density(new[part]) for part in parts)])
            angles, first = np.unique(np.append(angles, new), return_index=True)
            logs = logs[first]
            heights = np.exp(logs - logs.max())
            arcs = (heights[1:] + heights[:-1]) * np.diff(angles)
            new = (angles[1:] + angles[:-1])[arcs > _SHARE * arcs.sum()] / 2
            if not len(new):
                break
        return softmax(logs + np.log(np.gradient(angles))), angles

    def notes(self, n_fitted: int, n_blocks: int) -> list[str]:
        return [
            f"The average over all 2^{n_blocks} sets is estimated from {counted(n_fitted, 'set')}: "
            "the best, and a sample of the others, whose weights stand for those not drawn."
        ]


def _log_chances(sets: Mask, odds: Matrix, counts: Integers) -> Vector:
    """That each set is drawn at least once, in `counts` draws at each row of `odds`."""
    once = (sets @ odds.T - np.logaddexp(0, odds).sum(axis=1)).clip(max=-1e-15)
    expected = logsumexp(once, b=counts, axis=1)
    # The chance of a rare set is its expected count, which may be too small to leave the logs.
    is_common = expected > -30
    expected[is_common] = np.log(-np.expm1(np.log1p(-np.exp(once[is_common])) @ counts))
    return expected
