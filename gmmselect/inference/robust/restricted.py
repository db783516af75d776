"""What a robust test needs of a model: its statistics under each null."""

from abc import abstractmethod

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.inference.inversion import SearchLine
from gmmselect.inference.robust.statistics import RobustStatistics


class RestrictedModel(SearchLine):
    """A model under H₀: target = value, with the other parameters estimated at each value."""

    @abstractmethod
    def statistics(self, values: Vector) -> RobustStatistics:
        """The statistics under the null of each of these values of the target."""

    def tested_value(self, value: float) -> float:
        """The value to test in place of `value`: itself, unless the test breaks down there."""
        return value

    def neighbours(self, value: float) -> Vector:
        """Values that, if all are accepted, put `value` in the set too; usually there are none."""
        return np.empty(0)

    def ar_crossings(self, alpha: float) -> Vector | None:
        """The `crossings` of `accepted_between` for AR, if they have a closed form."""
        return None
