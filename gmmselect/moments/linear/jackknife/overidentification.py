"""J with many instruments (Chao, Hausman, Newey, Swanson and Woutersen 2014)."""

import numpy as np
from scipy.special import ndtr, ndtri

from gmmselect.arrays import Vector
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.jackknife.pair_sums import squared_sum


def jackknife_j(projections: DesignProjections, residuals: Vector) -> tuple[float, float]:
    """K + e'P°e/√(Σᵢ≠ⱼ Pᵢⱼ²eᵢ²eⱼ²/K), where P projects on the K controls and instruments.

    Its theory takes the controls as few. The second value is about the size of a 5% test, given how
    they move the statistic's mean and spread.
    """
    full, errors = projections.full, residuals / np.abs(residuals).max()
    squares = errors**2
    form = (full.coordinates(errors[:, None]) ** 2).sum() - projections.full_leverages @ squares
    scale = np.sqrt(squared_sum(projections, squares[:, None])[0, 0] / full.rank)
    return float(full.rank + form / scale), _size(projections, squares / scale)


def _size(projections: DesignProjections, squares: Vector) -> float:
    """`squares` are the squared residuals over J's divisor."""
    own, controls = projections.leverages, projections.control_leverages
    full, rank = projections.full_leverages, projections.rank
    # Each control adds one to K, and takes its rows' error variance off e'P°e.
    mean = projections.controls.rank + (own / (1 - controls) - 1) * controls @ squares
    # The variance of e'P°e and what the divisor takes it to be, if errors are alike.
    actual = own @ (1 - full) ** 2 + (1 - full) @ full**2
    assumed = rank * (full * (1 - full)) @ (1 - controls) ** 2 / projections.full.rank
    return float(ndtr((mean / np.sqrt(2 * rank) + ndtri(0.05)) * np.sqrt(assumed / actual)))
