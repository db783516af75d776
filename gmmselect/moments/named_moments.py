"""What moment functions, summaries and associations share: moments that are named columns."""

from collections.abc import Mapping, Sequence
from itertools import chain, compress
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmmselect.arrays import Integers, Mask, Matrix, Stack
from gmmselect.data.columns import Block
from gmmselect.errors import GmmSelectError, listed, unknown
from gmmselect.lazy import cached_property
from gmmselect.moments.interface import Fits, LocalModel, Moments
from gmmselect.moments.original import OriginalMoments
from gmmselect.moments.subspaces import Subspaces, slices_of
from gmmselect.moments.weighting import Weighting, loading_of

#: Up to this many moments, a dense product finds candidates' columns sooner than a sparse one.
_FEW_MOMENTS = 256


class NamedColumns:
    """A design whose moments have `names`. Blocks index them, and may overlap."""

    param_names: tuple[str, ...]
    names: tuple[str, ...]
    blocks: tuple[Block, ...]

    @cached_property
    def in_blocks(self) -> sparse.csr_array:
        """Blocks × moments: ones where a block has a moment."""
        columns = np.fromiter(chain.from_iterable(b.columns for b in self.blocks), dtype=np.intp)
        starts = np.cumsum([0, *(len(block.columns) for block in self.blocks)])
        shape = (len(self.blocks), len(self.names))
        return sparse.csr_array((np.ones(len(columns), np.float32), columns, starts), shape=shape)

    @cached_property
    def is_baseline(self) -> Mask:
        return np.bincount(self.in_blocks.indices, minlength=len(self.names)) == 0

    def columns_of(self, membership: Mask) -> Mask:
        """Candidates × moments: the baseline's, and those of each candidate's blocks."""
        return np.asarray((membership @ self._quickest > 0) | self.is_baseline)

    @cached_property
    def _quickest(self) -> Matrix | sparse.csr_array:
        return self.in_blocks.toarray() if len(self.names) <= _FEW_MOMENTS else self.in_blocks

    def described(self) -> dict[str, Any]:
        """The fields of a `Description` that follow from the names."""
        return {
            "param_names": self.param_names,
            "focus": self.param_names,
            "baseline": tuple(compress(self.names, self.is_baseline)),
            "block_names": tuple(block.name for block in self.blocks),
            "block_instruments": tuple(
                tuple(self.names[j] for j in block.columns) for block in self.blocks
            ),
            "has_outcome": False,
            "has_first_stage": False,
        }


class NamedMoments(Moments):
    """Moments whose coordinates are the user's own columns."""

    def __init__(self, named: NamedColumns) -> None:
        self.named, self.param_names = named, named.param_names
        self.block_names = [block.name for block in named.blocks]

    def count(self, membership: Mask) -> Integers:
        return self.named.columns_of(membership).sum(axis=1)

    def moments_of(self, blocks: Mask) -> Matrix:
        return np.eye(len(self.named.names))[self.named.columns_of(blocks[None])[0]]

    def original(self, reference: Fits) -> OriginalMoments:
        names, identity = self.named.names, np.eye(len(self.named.names))
        return OriginalMoments(names, identity, self.named.in_blocks.toarray() > 0, identity)

    def local_at(self, omega: Matrix, slopes: Matrix) -> LocalModel:
        """`local`, given Ω and every moment's derivative at the baseline's estimate."""
        suspect = np.flatnonzero(~self.named.is_baseline)
        used = np.eye(len(suspect))[:, self.named.columns_of(self.used_blocks[None])[0, suspect]]
        return LocalModel(omega, suspect, *self.baseline_bias(suspect, slopes), used)

    def j_forms(self, columns: Mask, omega: Matrix, slopes: Matrix) -> Stack:
        """Each candidate's B, for which J tends to m'Bm (DiTraglia 2016, Theorem 4.1).

        `slopes` is the derivative: parameters × moments.
        """
        weighting = Weighting(Subspaces(slices_of(columns)), omega[None], self.covariance)
        inverse = weighting.solve(np.broadcast_to(np.eye(len(omega)), (len(columns), *omega.shape)))
        instruments = slopes @ inverse
        return inverse - instruments.swapaxes(1, 2) @ loading_of(instruments, slopes)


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
