"""Blocks of moments that are given by name, for moment functions and summaries."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from gmmselect.arrays import Mask
from gmmselect.data.columns import Block
from gmmselect.errors import GmmSelectError, unknown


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
