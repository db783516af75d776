"""What warnings about few clusters say of the pieces that a covariance is estimated from."""

from gmmselect.errors import counted
from gmmselect.moments.covariance import Covariance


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
