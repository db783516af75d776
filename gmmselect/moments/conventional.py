"""Inference that takes the moments as chosen in advance. A `df` of None means the normal."""

from typing import Any

import numpy as np
from scipy import special

from gmmselect.arrays import Matrix, Vector
from gmmselect.errors import warn


def cdf(x: Any, df: int | None) -> Any:
    """The distribution function of a t statistic."""
    return special.ndtr(x) if df is None else special.stdtr(df, x)


def critical_value(alpha: float, df: int | None) -> float:
    """The critical value of a two-sided test."""
    return -float(special.ndtri(alpha / 2) if df is None else special.stdtrit(df, alpha / 2))


def delta_errors(gradient: Matrix, cov: Matrix) -> Vector:
    """Standard errors by the delta method, for each row of `gradient`."""
    variances = np.einsum("lp,pq,lq->l", gradient, cov, gradient)
    if (variances <= 0).any():
        warn(
            "A target's estimated variance is not positive, as two-way clustering or very few "
            "clusters can make it, so its standard error is NaN. Cluster by one way "
            "alone, with finer clusters."
        )
    return np.sqrt(np.where(variances > 0, variances, np.nan))
