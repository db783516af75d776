"""What moment functions and summaries share: their moments are columns with names."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Matrix
from gmmselect.data.columns import Block
from gmmselect.errors import GmmSelectError, listed
from gmmselect.moments.description import Description
from gmmselect.moments.named_blocks import in_blocks


def describe_moments(
    title: str,
    param_names: tuple[str, ...],
    moments: Sequence[str],
    blocks: Sequence[Block],
    nobs: int,
    **more: Any,
) -> Description:
    """`more` are further fields of the description."""
    names = np.array(moments, dtype=object)
    return Description(
        outcome=title,
        param_names=param_names,
        focus=param_names,
        baseline=tuple(names[~in_blocks(blocks, len(names)).any(axis=0)]),
        block_names=tuple(block.name for block in blocks),
        block_instruments=tuple(tuple(names[list(block.columns)]) for block in blocks),
        nobs=nobs,
        has_outcome=False,
        has_first_stage=False,
        **more,
    )


def weight_matrix(given: Any, moments: Sequence[str]) -> Matrix:
    """`start_weights`, checked."""
    names = list(moments)
    try:
        if isinstance(given, pd.DataFrame) and set(given.columns) == set(names):
            given = given.loc[names, names]
        matrix = np.array(given, dtype=float).reshape(len(names), len(names))
        scale = np.sqrt(np.outer(*[np.abs(matrix.diagonal())] * 2))
        np.linalg.cholesky(matrix)
        if (np.abs(matrix - matrix.T) <= 1e-6 * scale).all():
            return (matrix + matrix.T) / 2
    except (TypeError, ValueError, KeyError):
        pass
    raise GmmSelectError(
        f"start_weights must be a symmetric, positive definite {len(names)} × {len(names)} "
        f"matrix, for all the moments: {listed(names)}."
    )
