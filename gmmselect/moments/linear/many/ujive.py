"""The unbiased jackknife IV estimator, UJIVE.

With h the diagonal of P and hˣ that of P_X, G = P − diag(h/(1 − hˣ))·M_X has a zero diagonal and
annihilates the controls. The estimate is (a'd)⁻¹a'y, with a = Gd. This is the UJIVE of Kolesár's R
package ManyIV. The one in Kolesár (2013) is the difference of two leave-one-out fits.
"""

import numpy as np

from gmmselect.arrays import Matrix
from gmmselect.errors import warn
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.linear.many.design_projections import DesignProjections
from gmmselect.moments.linear.many.row_estimates import RowEstimate, complete, inverse_moments

#: The share by which the outcome's level may raise a standard error unremarked.
_LEVEL_SHARE = 0.1


def ujive(
    projections: DesignProjections, covariance: Covariance, heterogeneous: bool
) -> RowEstimate:
    """The estimate. `heterogeneous` errors hold when effects differ from row to row."""
    ratio = (projections.leverages / (1 - projections.full_leverages))[:, None]
    first_residuals = projections.unexplained[:, :-1]
    instruments = projections.explained[:, :-1] - ratio * first_residuals
    moments = instruments.T @ projections.outcomes
    inverse = inverse_moments(projections, moments[:, :-1])
    coef, loading = inverse @ moments[:, -1], instruments @ inverse.T

    weights = np.append(-coef, 1)[:, None]
    errors, residuals = projections.outcomes @ weights, projections.net @ weights
    first_loading = first_residuals @ inverse.T
    if heterogeneous:
        # G'e.
        back = projections.explained @ weights - projections.full.residuals(ratio * errors)
        return complete(projections, covariance, coef, loading, back * first_loading)
    level = projections.full.residuals(ratio * (errors - residuals))
    _warn_of_level(loading * residuals, level * first_loading)
    return complete(projections, covariance, coef, loading)


def _warn_of_level(scores: Matrix, omitted: Matrix) -> None:
    """a is orthogonal to the controls only on average, so their part of y adds noise."""
    excess = np.sqrt(1 + ((omitted**2).sum(axis=0) / (scores**2).sum(axis=0)).max()) - 1
    if excess > _LEVEL_SHARE:
        warn(
            "UJIVE moves with the level of the outcome, and here the part that the constant and "
            f"the controls explain adds about {excess:.0%} to the standard error, which the "
            "reported one leaves out. Centre the outcome and the endogenous regressors, pass "
            "cov_kwds={'heterogeneous': True}, or use estimator='hful'."
        )
