"""What moment functions and summaries share: their moments are named columns, in blocks."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Mask, Matrix
from gmmselect.data.columns import Block
from gmmselect.errors import GmmSelectError, listed, unknown
from gmmselect.moments.description import Description
from gmmselect.moments.original import OriginalMoments


def in_blocks(blocks: Sequence[Block], n_moments: int) -> Mask:
    """Blocks × moments: which has which."""
    has = np.zeros((len(blocks), n_moments), dtype=bool)
    for own, block in zip(has, blocks, strict=True):
        own[list(block.columns)] = True
    return has


def columns_of(membership: Mask, blocks: Sequence[Block], n_moments: int) -> Mask:
    """Candidates × moments: the baseline's, and those of each candidate's blocks."""
    has = in_blocks(blocks, n_moments)
    return (membership @ has.astype(np.float32) > 0) | ~has.any(axis=0)


def read_blocks(suspect: Any, names: tuple[str, ...]) -> tuple[Block, ...]:
    """Check `suspect`, which gives each block's moments by name or position."""
    if not isinstance(suspect, Mapping):
        raise GmmSelectError(
            f"suspect must be a dict of block name to moments, such as {{'A': [{names[-1]!r}]}}."
        )

    places = {name: j for j, name in enumerate(names)}

    def position(column: Any) -> int:
        # A frame's own label comes first, even if it is a number.
        if np.isscalar(column) and str(column) in places:
            return places[str(column)]
        if (
            isinstance(column, Integral)
            and not isinstance(column, bool)
            and -len(names) <= int(column) < len(names)
        ):
            return int(column) % len(names)
        raise GmmSelectError(unknown("moment", column, names))

    blocks = []
    for name, given in suspect.items():
        columns = range(len(names))[given] if isinstance(given, slice) else given
        columns = (
            [columns] if isinstance(columns, str) or not np.iterable(columns) else list(columns)
        )
        if not columns:
            raise GmmSelectError(
                f"The suspect block {name!r} is empty. Give it moments, or remove it."
            )
        blocks.append(Block(str(name), tuple(dict.fromkeys(map(position, columns)))))
    return tuple(blocks)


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


def untransformed(names: Sequence[str], blocks: Sequence[Block]) -> OriginalMoments:
    """The original moments of a kind whose coordinates are its named columns."""
    identity = np.eye(len(names))
    return OriginalMoments(names, identity, in_blocks(blocks, len(names)), identity)
