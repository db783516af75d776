"""Associations as moments that are linear in b, with a known covariance, for bounds on the bias."""

from __future__ import annotations

import numpy as np

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.errors import NotAvailableError
from gmmselect.moments.associations.design import Associations
from gmmselect.moments.associations.formulas import MomentsAt
from gmmselect.moments.associations.scores import FEW_INSTRUMENTS
from gmmselect.moments.conventional import critical_value


def linearised(
    data: Associations, trusted: Mask, b: Vector, overdispersion: bool, alpha: float
) -> tuple[Matrix, Matrix]:
    """The slopes of by − bx·b and its covariance, with the τ² of the `trusted` instruments.

    Error in bx would draw the estimate to zero, and overstate what the instruments identify. So the
    slopes are D, which is independent of the moments, times the share of it that is not error.
    """
    own = MomentsAt(data, b[None], trusted, overdispersion)
    at = MomentsAt(data.widened(float(own.tau2[0])), b[None])
    shares = np.eye(len(b)) - np.linalg.solve(at.information[0], at.noise[0])
    if np.linalg.eigvals(shares).real.min() <= 0:
        raise NotAvailableError(
            "The associations with the exposure are no larger than their errors, so no interval of "
            "fixed length holds. Add stronger instruments, or use robust_conf_set()."
        )
    df, factor = int(trusted.sum()) - len(b), 1.0
    # As in the score test of few instruments, the larger of the normal and Student's intervals.
    if overdispersion and df and trusted.sum() < FEW_INSTRUMENTS:
        factor = (critical_value(alpha, df) / critical_value(alpha, None)) ** 2 * own.j[0] / df
    return -at.slopes[0] @ shares, max(factor, 1) * at.covariance[0]
