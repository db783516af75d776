"""Estimators of linear models. To add one, write a `LinearEstimator`, and list it here."""

from gmmselect.moments.linear.estimators import efficient_gmm, kclass
from gmmselect.moments.linear.estimators.base import LinearEstimator

#: The estimator of a model with no endogenous regressor, which the user does not choose.
OLS = "ols"

ESTIMATORS: dict[str, type[LinearEstimator]] = {
    "2sls": LinearEstimator,
    "gmm": efficient_gmm.TwoStep,
    "iterated": efficient_gmm.Iterated,
    "cue": efficient_gmm.ContinuouslyUpdated,
    "liml": kclass.LIML,
    "fuller": kclass.Fuller,
    "b2sls": kclass.BiasCorrected,
}
