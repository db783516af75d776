"""A design with other instruments."""

from dataclasses import replace

import numpy as np

from gmmselect.arrays import Integers
from gmmselect.design.linear_design import LinearDesign


def with_instruments_at(design: LinearDesign, positions: Integers) -> LinearDesign:
    """The design whose excluded instruments are the columns at `positions`, in no block."""
    order = np.concatenate([design.controls, positions, design.endogenous, [design.outcome]])
    return replace(design, columns=design.columns.select(order), blocks=(), factor_terms=())
