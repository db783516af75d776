"""The papers' data-generating designs, and Monte Carlo studies of any estimator."""

from gmmselect.simulation.designs import (
    ChoosingIVs,
    Design,
    KuersteinerOkui,
    LeeShin,
    MartinsGabriel,
    OLSvsIV,
)
from gmmselect.simulation.pretests import pretest
from gmmselect.simulation.study import Estimate, replications, run

__all__ = [
    "ChoosingIVs",
    "Design",
    "Estimate",
    "KuersteinerOkui",
    "LeeShin",
    "MartinsGabriel",
    "OLSvsIV",
    "pretest",
    "replications",
    "run",
]
