"""The papers' data-generating designs, and Monte Carlo studies of any estimator."""

from gmmselect.simulation.designs import ChoosingIVs, Design, MartinsGabriel, OLSvsIV
from gmmselect.simulation.study import Estimate, run

__all__ = ["ChoosingIVs", "Design", "Estimate", "MartinsGabriel", "OLSvsIV", "run"]
