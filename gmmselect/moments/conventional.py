"""Inference that takes the moments as chosen in advance. A `df` of None means the normal."""

from dataclasses import dataclass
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
            "A target's estimated variance is not positive, as two-way clustering, very few "
            "clusters or Conley's sum can make it, so its standard error is NaN. Cluster by one "
            "way alone, with finer clusters; for Conley errors, leave out inference='conventional'."
        )
    return np.sqrt(np.where(variances > 0, variances, np.nan))


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """A test, as `robust_test`, `endogeneity_test` and `serial_correlation_test` return it.

    Attributes
    ----------
    statistic, pvalue : float
    name : str
        The test, and what it tests.
    note : str
        Anything that qualifies the result.
    is_normal : bool
        Whether the statistic is standard normal under the null.
    df : int or None
        The number of restrictions, for a test that counts them.
    """

    statistic: float
    pvalue: float
    name: str
    note: str = ""
    is_normal: bool = False
    df: int | None = None

    def summary(self) -> str:
        """The test in one line."""
        called = "z =" if self.is_normal else "statistic"
        df = "" if self.df is None else f" on {self.df} df"
        line = f"{self.name}: {called} {self.statistic:.4g}{df}, p-value {self.pvalue:.4g}"
        return f"{line}. {self.note}" if self.note else line

    def __repr__(self) -> str:
        return self.summary()
