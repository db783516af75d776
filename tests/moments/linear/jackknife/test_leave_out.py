"""The jackknife's L, against the n × n matrix."""

import numpy as np
import pytest
from support.slow_jackknife import cases, slow_of

from gmmselect.design.from_formula import design_from_formula
from gmmselect.errors import DataError
from gmmselect.formula import assembly
from gmmselect.moments.covariance.kinds import recoded
from gmmselect.moments.linear.jackknife import diagonal_blocks
from gmmselect.moments.linear.jackknife.design_projections import DesignProjections
from gmmselect.moments.linear.jackknife.leave_out import LeaveOut


def leave_out_of(data, absorb, pieces):
    design = design_from_formula(
        "y ~ w + [d ~ C(judge) + z]", data, scope={}, absorb=absorb or None, weights="weight"
    )
    return LeaveOut(DesignProjections(design), pieces and recoded(pieces, data[pieces].to_numpy()))


@pytest.mark.parametrize("sparse_cells", [0, 10**9])
@pytest.mark.parametrize("absorb", [[], ["day"], ["room", "year"]])
@pytest.mark.parametrize("pieces", [None, "day", "year"])
def test_it_is_the_slow_matrix_and_has_no_diagonal_blocks(
    pieces, absorb, sparse_cells, monkeypatch
):
    """Days have fewer rows than there are columns, and years more. Either may be absorbed."""
    monkeypatch.setattr(assembly, "SPARSE_CELLS", sparse_cells)
    monkeypatch.setattr(diagonal_blocks, "BUDGET", 500)
    data, identity = cases(0), np.eye(240)
    leave_out = leave_out_of(data, absorb, pieces)
    slow = slow_of(data, ["d"], ["judge", "z"], ["w"], absorb, "weight")
    found = leave_out.times(identity)
    np.testing.assert_allclose(found, slow.leave_out(pieces and data[pieces]), atol=1e-10)
    np.testing.assert_allclose(leave_out.transposed_times(identity), found.T, atol=1e-10)
    labels = (data[pieces] if pieces else data.index).to_numpy()
    assert np.abs(found[labels[:, None] == labels]).max() < 1e-10


def test_a_factor_takes_no_room_and_dense_columns_too_much(monkeypatch):
    monkeypatch.setattr(diagonal_blocks, "MAX_CELLS", 240 * 3)
    with pytest.raises(DataError, match=r"clusters of year.*too large"):
        leave_out_of(cases(0), [], "year")
    monkeypatch.setattr(assembly, "SPARSE_CELLS", 0)
    assert not leave_out_of(cases(0), [], "year").split.any()
