"""Scored criteria. To add one, write a file with a `Criterion`, and list it here."""

from gmmselect.methods.criteria import amse, msc, relevance
from gmmselect.methods.criteria.base import Criterion

CRITERIA: dict[str, Criterion] = {
    "bic": msc.BIC,
    "aic": msc.AIC,
    "hqic": msc.HQIC,
    "rmsc": relevance.RMSC,
    "ccic": relevance.CCIC,
    "gr2": relevance.GR2,
    "amse": amse.AMSE,
}
