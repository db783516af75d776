"""The pairs of points on the unit sphere that lie within an angle of each other.

The points are put in an order in which neighbours are close, and cut into tiles. Each tile meets
the few later tiles that it may reach, in small dense products: that is quicker than listing pairs.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from gmmselect.arrays import Integers, Mask, Matrix, Stack
from gmmselect.lazy import cached_property
from gmmselect.moments.chunks import slices
from gmmselect.progress import progress

#: The points in a tile, and the pairs of tiles whose products fit in the cache together.
_TILE, _BATCH = 16, 256
_LATER = np.triu(np.ones((_TILE, _TILE), dtype=bool), 1)
#: Strips are so far apart in the sorting key that none reaches into the next.
_STRIDE = 8
_TASK = "Summing over nearby places"


class NearPairs:
    """Holds each pair of distinct points once: U, where the uniform kernel is I + U + U'."""

    def __init__(self, points: Matrix, angle: float) -> None:
        self._points, self._angle = points, angle
        self._order, starts, counts = _layout(points, angle)
        tiles = self._tiled(points, np.nan)
        across, totals = np.ascontiguousarray(tiles.transpose(2, 0, 1)), counts.sum(axis=0)
        groups = [np.flatnonzero(totals == total) for total in np.unique(totals)]
        batches = [
            group[some]
            for group in groups
            for some in slices(len(group), max(_BATCH // totals[group[0]], 1))
        ]
        #: Some tiles, those that each meets, and a bit for each pair of their points.
        self._batches: list[tuple[Integers, Integers, np.ndarray]] = []
        self.count = 0
        for own in progress(batches, len(batches), _TASK):
            steps, beside = np.arange(totals[own[0]]), counts[0, own, None]
            met = steps + np.where(steps < beside, own[:, None], starts[own, None] - beside)
            others = across.take(met, axis=1).reshape(3, len(own), -1).swapaxes(0, 1)
            is_near = tiles[own] @ others >= np.cos(angle)
            is_near[:, :, :_TILE] &= _LATER
            self._batches.append((own, met, np.packbits(is_near)))
            self.count += int(np.count_nonzero(is_near))

    def _unpacked(self) -> Iterator[tuple[Integers, Integers, Mask]]:
        for own, met, bits in progress(self._batches, len(self._batches), _TASK):
            yield own, met, np.unpackbits(bits).view(bool).reshape(len(own), _TILE, -1)

    def products(self, values: Matrix) -> Matrix:
        """V'UV, for a row of V at each point."""
        tiles, width = self._tiled(values, 0), values.shape[1]
        sums = np.empty_like(tiles)
        for own, met, is_near in self._unpacked():
            others = tiles.take(met, axis=0).reshape(len(own), met.shape[1] * _TILE, width)
            sums[own] = is_near.astype(float) @ others
        return np.tensordot(tiles, sums, ([0, 1], [0, 1]))

    @cached_property
    def uniform(self) -> sparse.coo_array:
        """U itself."""
        ends = np.empty((2, self.count), dtype=np.int32)
        points, done = self._tiled(np.arange(len(self._order))[:, None], 0).astype(np.int32), 0
        for own, met, is_near in self._unpacked():
            found = np.flatnonzero(is_near)
            first, step = np.divmod(found, is_near.shape[2])
            others = points[met].take(first // _TILE * is_near.shape[2] + step)
            ends[:, done : done + len(found)] = points[own].take(first), others
            done += len(found)
        return sparse.coo_array((np.ones(done, dtype=bool), tuple(ends)), (len(self._order),) * 2)

    @cached_property
    def bartlett(self) -> sparse.coo_array:
        """U, with weights that fall evenly to zero at the angle."""
        pairs, axes = self.uniform, self._points.T.copy()
        weights = np.empty(pairs.nnz)
        for some in slices(pairs.nnz, _BATCH * _TILE**2):
            squares = sum((x.take(pairs.row[some]) - x.take(pairs.col[some])) ** 2 for x in axes)
            weights[some] = (1 - 2 * np.arcsin(np.sqrt(squares) / 2) / self._angle).clip(0)
        return sparse.coo_array((weights, (pairs.row, pairs.col)), pairs.shape)

    def _tiled(self, values: Matrix, filler: float) -> Stack:
        count, width = -(-len(values) // _TILE), values.shape[1]
        tiles = np.full((count * _TILE, width), filler, dtype=float)
        tiles[: len(values)] = values.take(self._order, axis=0)
        return tiles.reshape(count, _TILE, width)


def _layout(points: Matrix, angle: float) -> tuple[Integers, Integers, Integers]:
    """The order; each tile's first match in the next strip; its matches in its own and in that.

    The points are projected on their widest plane, which lengthens no distance and has no date line
    or pole. That is cut into strips as wide as the reach, and read along each in turn.
    """
    some = points[:: len(points) // 1000 + 1]
    some = some - some.mean(axis=0)
    across, along = np.linalg.eigh(some.T @ some)[1].T[1:] @ points.T
    # The margin exceeds any rounding of the keys.
    reach = 2 * np.sin(angle / 2) + 1e-7
    keys = across // reach * _STRIDE + along
    order = np.argsort(keys)
    keys, own = keys[order], np.arange(0, len(keys), _TILE)
    low, high = keys[own], keys[(own + _TILE - 1).clip(max=len(keys) - 1)]
    beside = low.searchsorted(high + reach, "right")
    starts = np.maximum(high.searchsorted(low + _STRIDE - reach), beside)
    stops = low.searchsorted(high + _STRIDE + reach, "right")
    return order, starts, np.array([beside - own // _TILE, (stops - starts).clip(0)])
