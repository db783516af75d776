"""How a fit's standard errors and tests are formed."""

from __future__ import annotations

from dataclasses import dataclass

from gmmselect.arguments import flag
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.description import Description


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
    #: The units of "hac-panel": their name and number. For Driscoll-Kraay, the number of periods;
    #: for Conley's kind, of independent areas; for "shift-share", those of the groups of sectors.
    unit_name: str | None
    n_groups: int | None
    #: Whether UJIVE's errors allow for effects that differ from row to row.
    heterogeneous: bool
    #: Whether two-step GMM's errors have Windmeijer's correction.
    windmeijer: bool
    #: What one period of a HAC kind is.
    period_note: str | None
    #: Whether a HAC kind's scores were prewhitened.
    prewhitened: bool
    #: Conley's cut-off, in km.
    cutoff: float | None = None

    def t_df(self, about: Description) -> int:
        """The degrees of freedom of t and F tests: the clusters or `n_groups`, less one."""
        if self.n_groups is not None and self.n_groups > 1:
            return self.n_groups - 1
        return min(self.cluster_counts) - 1 if self.cluster_counts else about.df_resid

    def reference_df(self, about: Description) -> int | None:
        """`t_df`, or None where tests use the normal."""
        return self.t_df(about) if self.use_t else None


def uncertainty_of(
    covariance: Covariance, use_t: bool | None, heterogeneous: bool = False
) -> Uncertainty:
    """What results keep of a covariance."""
    places, sectors = covariance.places, covariance.sectors
    n_groups = covariance.n_pools if places or sectors else covariance.n_groups
    units = sectors.groups if sectors else covariance.units
    return Uncertainty(
        covariance.kind,
        covariance.homoskedastic if use_t is None else flag("use_t", use_t),
        covariance.use_correction,
        tuple(factor.name for factor in covariance.clusters),
        tuple(factor.n_levels for factor in covariance.clusters),
        covariance.kernel,
        covariance.maxlags,
        unit_name=None if units is None else units.name,
        n_groups=None if covariance.homoskedastic else n_groups,
        heterogeneous=heterogeneous,
        windmeijer=covariance.windmeijer,
        period_note=covariance.period_note,
        prewhitened=covariance.prewhitening is not None,
        cutoff=places.cutoff if places else None,
    )
