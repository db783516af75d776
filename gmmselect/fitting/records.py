"""Plain facts about a fit's standard errors and tests."""

from __future__ import annotations

from dataclasses import dataclass

from gmmselect.sources.description import Description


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
