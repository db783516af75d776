"""Donald and Newey's approximate MSE for any subset (Martins and Gabriel 2014, eq. 14)."""

import numpy as np

from gmmselect.arrays import Vector
from gmmselect.moments.linear.moments import LinearFits
from gmmselect.rules.criteria.base import Criterion
from gmmselect.rules.pilot import approximate_mse, mallows, pilot_on


def of_subsets(fits: LinearFits) -> Vector:
    """The pilot is the largest candidate, and λ weights the endogenous regressors equally."""
    system, largest = fits.system, fits.moments.largest
    assert isinstance(largest, LinearFits)
    pilot = pilot_on(
        system, largest.projected[0, :-1], fits.moments.split(system.mean_endogenous[None])[0]
    )
    explained = ((pilot.h @ fits.projected[:, :-1]) ** 2).sum(axis=(1, 2))
    fit = mallows(pilot.unexplained(explained), pilot.s, fits.rank, system.nobs)
    return np.asarray(approximate_mse(pilot, fit, fits.rank, system.nobs))


AMSE = Criterion(
    "AMSE",
    of_subsets,
    needs_linear=True,
    note="AMSE assumes homoskedastic errors, and its weights depend on the variables' units.",
)
