"""What each equation's own rows do to a covariance."""

import numpy as np

from gmmselect.arrays import Matrix, Vector
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.equations.design import EquationSystem


def shared_counts(system: EquationSystem) -> Matrix:
    """The divisors of the errors' covariances: the rows that two equations share, at least one."""
    present = np.zeros((len(system.equations), system.nobs))
    for own, equation in zip(present, system.equations, strict=True):
        own[equation.rows] = 1
    return (present @ present.T).clip(1)


def inflations(system: EquationSystem, covariance: Covariance) -> Vector:
    """Each equation's small-sample factor, as if it stood alone.

    Reported variances scale its moments by the root, so that more equations cost nothing.
    """
    factors = []
    for equation in system.equations:
        is_whole = len(equation.rows) == system.nobs
        own = covariance if is_whole else covariance.take(equation.rows)
        factors.append(own.inflation(equation.n_params))
    return np.array(factors)
