"""Plain facts about a model and a fit: all that a summary needs once the rows are gone."""

from __future__ import annotations

from dataclasses import dataclass

from gmmselect.arrays import Integers, Matrix


@dataclass(frozen=True, eq=False)
class Description:
    """A model's names and counts. For a moment function, "instruments" are its moments."""

    linear: bool
    outcome: str
    param_names: tuple[str, ...]
    #: The parameters that tables show first: the endogenous regressors, or else all.
    focus: tuple[str, ...]
    baseline: tuple[str, ...]
    block_names: tuple[str, ...]
    block_instruments: tuple[tuple[str, ...], ...]
    nobs: int
    n_missing: int = 0
    n_zero_weight: int = 0
    n_singletons: int = 0
    dropped_columns: tuple[str, ...] = ()
    absorbed: tuple[str, ...] = ()
    n_absorbed: int = 0
    weighted: bool = False
    formula: str | None = None
    #: Each parameter's place among the regressors that `predict` builds.
    predictor_columns: tuple[int, ...] = ()
    #: Whether controls that include no "Intercept" add up to a constant.
    spans_constant: bool = False

    @property
    def df_resid(self) -> int:
        return self.nobs - len(self.param_names) - self.n_absorbed

    def without_controls(self, n_moments: Integers) -> Integers:
        """The excluded instruments among so many moments; for a moment function, all of them."""
        return n_moments - (len(self.param_names) - len(self.focus))


@dataclass(frozen=True, eq=False)
class Estimation:
    """How each candidate is estimated. The last three concern moment functions alone."""

    estimator: str
    center: bool = True
    fuller: float = 1.0
    start_weights: Matrix | None = None
    maxiter: int = 500
    tol: float = 1e-8


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """How standard errors and tests are formed."""

    cov_type: str
    use_t: bool
    use_correction: bool
    cluster_names: tuple[str, ...]
    cluster_counts: tuple[int, ...]
    kernel: str
    maxlags: int

    def t_df(self, about: Description) -> int:
        """The degrees of freedom of t and F tests: with clusters, their number less one."""
        return min(self.cluster_counts) - 1 if self.cluster_counts else about.df_resid

    def reference_df(self, about: Description) -> int | None:
        """`t_df`, or None where tests use the normal."""
        return self.t_df(about) if self.use_t else None


@dataclass(frozen=True, eq=False)
class JTest:
    """A test of over-identifying restrictions; NaN with a `reason` if it cannot be had."""

    statistic: float
    df: int
    n_instruments: int
    reason: str | None = None
