"""The shared Gram-Schmidt gives each candidate its own projection, whatever its company."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.designs import random_frame, terms

import gmmselect as gs
from gmmselect.candidates.sets import all_subsets
from gmmselect.moments.linear.projection import project

FORMULA = f"y ~ w1 + [x1 ~ z1 + suspect(z2 + z3) + suspect({terms('z', 4, 7)}, each=True)]"
EVERY = all_subsets(5)
CHUNKS = {
    "all": EVERY,
    "a branch": EVERY[8:16],
    "a shuffled branch": np.random.default_rng(0).permutation(EVERY[16:24]),
    "a branch's size, with a repeat": EVERY[[8, 9, 10, 10]],
    "scattered": EVERY[[1, 6, 11, 29]],
    "one": EVERY[[10]],
    "none": EVERY[:0],
}


@pytest.mark.parametrize("name", CHUNKS)
def test_each_candidate_gets_least_squares_on_its_instruments(name):
    data = random_frame(2, n_instruments=7, invalid=0)
    system = gs.FMSC.from_formula(FORMULA, data).fit().record.moments.system
    for blocks, projected, rank in zip(CHUNKS[name], *project(system, CHUNKS[name]), strict=True):
        own = system.coordinates[:, system.instruments_in(blocks)]
        assert rank == own.shape[1]
        expected = own @ np.linalg.lstsq(own, system.cross.T, rcond=None)[0]
        assert_allclose(projected, expected.T, atol=1e-13)
