"""Guo's (2023) sampling interval as a test, for a search that had no baseline."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.design.targets import Targets
from gmmselect.fitting.trusted_candidates import Reading
from gmmselect.inference.default.conventional import ConventionalTest
from gmmselect.inference.invalid_instruments import MOST_DRAWS, majority_rule
from gmmselect.moments.conventional import critical_value
from gmmselect.moments.linear.own_estimates import Instruments

#: The level at which the interval is drawn, and the runs over which its ends are averaged.
_ALPHA, _RUNS = 0.05, 3


def sampling_ends(readings: Sequence[Reading]) -> Matrix | None:
    """Each reading's 95% interval for the one endogenous regressor: NaN if no value has a majority.

    None says that under some reading no instrument is strong on its own.
    """
    ends = []
    for reading in readings:
        instruments = Instruments(reading.moments, "The sampling interval")
        controls = reading.specification.about.left_out == "control"
        forms = instruments.joint_coefficients() if controls else instruments.own_moments()
        if (majority := majority_rule(forms, reading.moments.nobs, _ALPHA)) is None:
            return None
        ends.append(majority.sampling(MOST_DRAWS, np.random.default_rng(0), _RUNS))
    return np.array(ends)


class SamplingTest(ConventionalTest):
    """The 95% interval, stretched about its middle by the normal's quantiles for other levels.

    Guo's own interval hardly depends on the level, as its threshold grows until enough draws pass.
    """

    label = "Sampling"

    @classmethod
    def of(cls, target: Targets, ends: Vector) -> SamplingTest:
        error = np.ptp(ends) / (2 * critical_value(_ALPHA, None))
        return cls(target, float(ends.mean()), float(error), None)

    def test(self, values: Vector) -> tuple[Vector, Vector]:
        ratio, pvalue = super().test(values)
        return ratio**2, pvalue
