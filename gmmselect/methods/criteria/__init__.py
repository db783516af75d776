"""Scored criteria. To add one, write a file with a `Criterion`, and list it here."""

from gmmselect.methods.criteria import amse, ccic, gr2, msc, rmsc
from gmmselect.methods.criteria.base import Criterion

CRITERIA: dict[str, Criterion] = {
    "bic": msc.BIC,
    "aic": msc.AIC,
    "hqic": msc.HQIC,
    "rmsc": rmsc.RMSC,
    "ccic": ccic.CCIC,
    "gr2": gr2.GR2,
    "amse": amse.AMSE,
}
