"""The jackknife score test of several linear targets at once."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.design.targets import Targets
from gmmselect.inference.invertible import Intervals, JointTest, moves_and_rest
from gmmselect.inference.score.search import least_statistic
from gmmselect.inference.score.statistic import critical_value, pvalue, statistic
from gmmselect.inference.score.tests import ScoreTest
from gmmselect.moments.chunks import slices
from gmmselect.moments.interface import Moments


class JointScore(JointTest):
    """The least T'V⁻¹T that the null allows. For q targets, over G it is Beta(q/2, (G − q)/2)."""

    def __init__(self, moments: Moments, blocks: Mask, targets: Targets) -> None:
        (forms,) = moments.score_forms(blocks, [targets.linear])
        self._forms, self.df, self.count = forms, len(targets.names), forms.count
        self._each = [
            ScoreTest(replace(forms, quantities=row[None]), one)
            for row, one in zip(forms.quantities, targets.each(), strict=True)
        ]
        self.label = self._each[0].label
        self._is_informative = not np.isnan(self._each[0].estimate)
        self._moves, others = moves_and_rest(forms.quantities[:, :-1])
        self._others = np.pad(others, ((0, 0), (0, 1)))
        self.pace = 100 if len(others) else 50_000

    def test(self, points: Matrix) -> tuple[Vector, Vector]:
        forms, found = self._forms, np.zeros(len(points))
        allowed = np.insert((points - forms.quantities[:, -1]) @ self._moves, forms.size, 1, 1)
        allowed /= np.linalg.norm(allowed, axis=1, keepdims=True)
        for part in slices(len(points) * self._is_informative, self.pace):
            own = allowed[part]
            if len(self._others):
                spans = np.concatenate([own[:, None], np.tile(self._others, (len(own), 1, 1))], 1)
                starts = np.tile(np.eye(1, spans.shape[1]), (len(own), 1))
                found[part] = least_statistic(forms, spans, starts)
            else:
                found[part] = statistic(forms, own)
        return found, pvalue(found, forms.count, self.df)

    def shadows(self, alpha: float) -> list[Intervals]:
        count = self._forms.count
        level = float(pvalue(np.array(critical_value(alpha, count, self.df)), count))
        return [one.pieces(level) for one in self._each]
