"""The unbiased jackknife IV estimator, UJIVE, net of the controls.

The estimate is (a'd̃)⁻¹a'ỹ, with a = M_W·L·d̃ for the L of `leave_out.py`. For rows, on data that are
net of the controls, this is the UJIVE of Kolesár's R package ManyIV. The one in Kolesár (2013) is
the difference of two leave-one-out fits.
"""

from dataclasses import replace

import numpy as np

from gmmselect.errors import counted
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.jackknife.leave_out import LeaveOut
from gmmselect.moments.linear.jackknife.row_estimates import RowEstimate, complete, inverse_moments


def ujive(
    projections: DesignProjections, covariance: Covariance, heterogeneous: bool
) -> RowEstimate:
    """The estimate. `heterogeneous` errors hold when effects differ from row to row."""
    leave_out, net = LeaveOut.under(projections, covariance), projections.net
    instruments = projections.controls.residuals(leave_out.times(net[:, :-1]))
    moments = instruments.T @ net
    inverse = inverse_moments(projections, moments[:, :-1])
    coef, extra = inverse @ moments[:, -1], None
    if heterogeneous:
        back = leave_out.transposed_times(net @ np.append(-coef, 1)[:, None])
        extra = back * (projections.unexplained[:, :-1] @ inverse.T)
    found = complete(projections, covariance, coef, instruments @ inverse.T, extra)
    return replace(found, notes=_pieces_in_words(leave_out))


def _pieces_in_words(leave_out: LeaveOut) -> tuple[str, ...]:
    if leave_out.clusters is None:
        return ()
    name, split = leave_out.clusters.name, leave_out.split
    if split.all():
        return (f"It leaves out single rows, since instruments live within the groups of {name}.",)
    text = f"It leaves out each of {counted(len(split), 'group')} of {name} in turn"
    if split.any():
        text += f", but single rows in the {split.sum():,} within which an instrument lives"
    return (text + ".",)
