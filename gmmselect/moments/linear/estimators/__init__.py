"""Estimators of linear models. To add one, write a `LinearEstimator`, and list it here."""

from gmmselect.moments.linear.estimators import gmm, kclass
from gmmselect.moments.linear.estimators.base import LinearEstimator

ESTIMATORS: dict[str, type[LinearEstimator]] = {
    "2sls": LinearEstimator,
    "gmm": gmm.TwoStep,
    "iterated": gmm.Iterated,
    "cue": gmm.ContinuouslyUpdated,
    "liml": kclass.LIML,
    "fuller": kclass.Fuller,
    "b2sls": kclass.BiasCorrected,
}
