"""Stretches of time as the pieces of a sample."""

import numpy as np

from gmmselect.moments.covariance.kinds import Covariance, recoded
from gmmselect.moments.covariance.pieces import stretches


def test_a_series_with_gaps_is_cut_in_the_order_of_time():
    periods = np.array([50, 0, 1, 2, 3, 9, 10, 11, 30, 31])
    found = stretches(Covariance("HAC", 10, periods=periods))
    assert found.codes.tolist() == [4, 0, 0, 1, 1, 2, 2, 3, 3, 4]


def test_driscoll_kraay_stretches_hold_every_unit():
    periods = np.tile(np.arange(20), 3)
    assert (stretches(Covariance("hac-groupsum", 60, periods=periods)).codes == periods // 4).all()


def test_a_panels_stretches_lie_within_units():
    periods, units = np.divmod(np.arange(400), 4)
    covariance = Covariance("hac-panel", 400, periods=periods, units=recoded("unit", units))
    # 400 periods make 22 stretches, and so each of the four units makes six.
    assert (stretches(covariance).codes == 6 * units + periods * 6 // 100).all()
