"""A design with other instruments."""

from dataclasses import replace

import numpy as np

from gmmselect.arrays import Integers
from gmmselect.data.columns import Columns
from gmmselect.design.linear_design import LinearDesign


def with_instruments_at(design: LinearDesign, positions: Integers) -> LinearDesign:
    """The design whose excluded instruments are the columns at `positions`, in no block."""
    columns = design.columns
    order = np.concatenate([design.controls, positions, design.endogenous, [design.outcome]])
    held, dummies = columns.is_sparse[order], None
    if columns.dummies is not None and held.any():
        dummies = columns.dummies[:, (columns.is_sparse.cumsum() - 1)[order[held]]]
    kept = Columns(tuple(design.names(order)), columns.array(order[~held]), dummies, held)
    return replace(design, columns=kept, blocks=(), factor_terms=())
