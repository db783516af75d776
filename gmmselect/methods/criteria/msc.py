"""J − κ·(moments − parameters) (Andrews 1999, eq. 3.1 and 3.2)."""

from gmmselect.arrays import Vector
from gmmselect.methods.criteria.base import PENALTIES, Criterion
from gmmselect.moments.interface import Fits


def j_statistic(fits: Fits) -> Vector:
    return fits.judged_j


BIC = Criterion("GMM-BIC", j_statistic, PENALTIES["bic"], tests_validity=True)
HQIC = Criterion("GMM-HQIC", j_statistic, PENALTIES["hqic"], tests_validity=True)
AIC = Criterion(
    "GMM-AIC",
    j_statistic,
    PENALTIES["aic"],
    tests_validity=True,
    note="GMM-AIC is not consistent: even in large samples it may leave out valid moments.",
)
