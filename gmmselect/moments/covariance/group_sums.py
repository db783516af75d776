"""Sums of rows within groups."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from gmmselect.arrays import Integers, Matrix
from gmmselect.data.groups import Factor
from gmmselect.moments.chunks import row_slices


def group_sums(codes: Integers, values: Matrix, count: int | None = None) -> Matrix:
    """A row for each of `count` codes; by default, up to the largest."""
    shape = None if count is None else (count, len(codes))
    return sparse.csc_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)), shape) @ values


def chunked_sums(
    factors: Sequence[Factor], chunk_of: Callable[[slice], Matrix], width: int
) -> list[Matrix]:
    """The `group_sums` of each factor, in one pass over rows that are made a chunk at a time."""
    sums = [np.zeros((factor.n_levels, width)) for factor in factors]
    for rows in row_slices(len(factors[0].codes), width, at_least=sum(map(len, sums))):
        chunk = chunk_of(rows)
        for total, factor in zip(sums, factors, strict=True):
            total += group_sums(factor.codes[rows], chunk, len(total))
    return sums
