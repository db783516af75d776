"""J with many instruments (Chao, Hausman, Newey, Swanson and Woutersen 2014)."""

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.moments.linear.many.design_projections import DesignProjections
from gmmselect.moments.linear.many.pair_sums import squared_sum


def jackknife_j(projections: DesignProjections, residuals: Vector) -> float:
    """K + e'P°e/√(Σᵢ≠ⱼ Pᵢⱼ²eᵢ²eⱼ²/K), where P projects on the K controls and instruments."""
    full, errors = projections.full, (residuals / np.abs(residuals).max())[:, None]
    form = (full.coordinates(errors) ** 2).sum() - projections.full_leverages @ errors[:, 0] ** 2
    return float(full.rank + form / np.sqrt(squared_sum(projections, errors**2)[0, 0] / full.rank))


def j_shift(projections: DesignProjections) -> float:
    """About how far the controls move J's mean, in standard deviations, if errors are alike.

    The statistic's theory takes the controls as few.
    """
    leverages, spare = projections.full_leverages, 1 - projections.control_leverages
    scale = np.sqrt((leverages * (1 - leverages)) @ spare**2 / projections.full.rank)
    shift = projections.controls.rank + (projections.rank - leverages @ spare) / scale
    return float(shift / np.sqrt(2 * projections.rank))
