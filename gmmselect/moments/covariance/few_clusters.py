"""What warnings about few clusters say of the pieces that a covariance is estimated from."""

from gmmselect.errors import FewClustersWarning, counted, warn
from gmmselect.moments.covariance.kinds import Covariance

#: With fewer periods, Driscoll-Kraay errors are too small even without serial correlation.
FEW_PERIODS = 50


def independent_pieces(covariance: Covariance) -> str:
    """Their number in words: ``25 clusters``, or with no clusters ``44 rows``."""
    if covariance.n_pools is None:
        return counted(covariance.nobs, "row")
    return counted(covariance.n_pools, covariance.pool_noun)


def inequality(covariance: Covariance) -> str:
    """A further sentence, if the clusters count for less than their number."""
    effective = covariance.effective_clusters
    if effective >= (covariance.n_pools or 0):
        return ""
    return f" The {independent_pieces(covariance)} are unequal, and count as {effective:,}."


def warn_of_few_periods(covariance: Covariance) -> None:
    """Driscoll-Kraay errors rest on one sum for each period, however many units there are."""
    if covariance.kind == "hac-groupsum" and covariance.effective_clusters < FEW_PERIODS:
        warn(
            f"Driscoll-Kraay errors from {independent_pieces(covariance)} are often too small, "
            f"however many units there are: they take about {FEW_PERIODS} periods. Pass "
            "use_t=True, and compare with errors clustered by unit, absorbing the periods."
            + inequality(covariance),
            FewClustersWarning,
        )
