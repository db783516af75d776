"""Rows on the globe, and Conley's (1999) sums over the pairs of them within a cut-off."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.data.groups import Factor
from gmmselect.errors import GmmSelectError
from gmmselect.lazy import cached_property

#: The Earth's mean radius, in km.
RADIUS = 6371.0
SPATIAL_KERNELS = ("uniform", "bartlett")
#: The most pairs of distinct places that are held, and the places from which they are counted.
MAX_PAIRS, _PROBES = 50_000_000, 200


@dataclass(frozen=True, eq=False)
class Places:
    """Each row's place in degrees. Rows within `cutoff` km, by great circle, may be dependent."""

    lat: Vector = field(repr=False)
    lon: Vector = field(repr=False)
    cutoff: float

    def take(self, rows: Integers) -> Places:
        return replace(self, lat=self.lat[rows], lon=self.lon[rows])

    @cached_property
    def sites(self) -> Factor:
        """The distinct places. A panel's rows at one place are summed before pairs are formed."""
        codes, distinct = pd.factorize(self.lat + 1j * self.lon)
        return Factor("place", codes, len(distinct))

    @cached_property
    def _points(self) -> Matrix:
        """The `sites` on the unit sphere, where a longer chord is a longer arc."""
        lat, lon = np.empty((2, self.sites.n_levels))
        lat[self.sites.codes], lon[self.sites.codes] = np.radians(self.lat), np.radians(self.lon)
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    @property
    def _chord(self) -> float:
        return 2 * float(np.sin(min(self.cutoff / RADIUS, np.pi) / 2))

    @cached_property
    def _uniform(self) -> sparse.coo_array:
        """A one for each pair of distinct sites within the cut-off, above the diagonal."""
        from scipy.spatial import KDTree

        points = self._points
        tree, count = KDTree(points, 16, balanced_tree=False), len(points)
        probes = points[:: -(-count // _PROBES)]
        expected = count * tree.query_ball_point(probes, self._chord, return_length=True).mean() / 2
        if expected > MAX_PAIRS:
            raise GmmSelectError(
                f"About {expected / 1e6:,.0f} million pairs of places lie within cutoff="
                f"{self.cutoff:g} km, and the limit is {MAX_PAIRS // 10**6} million. Use a shorter "
                "cutoff; or round lat and lon, since rows at one place count as one."
            )
        pairs = tree.query_pairs(self._chord, output_type="ndarray").T.astype(np.int32, order="C")
        return sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (count, count))

    @cached_property
    def _bartlett(self) -> sparse.coo_array:
        pairs = self._uniform
        chords = np.sqrt(sum((axis[pairs.row] - axis[pairs.col]) ** 2 for axis in self._points.T))
        weights = 1 - 2 * RADIUS * np.arcsin(chords / 2) / self.cutoff
        return sparse.coo_array((weights, (pairs.row, pairs.col)), pairs.shape)

    def weights(self, kernel: str) -> sparse.coo_array:
        """U, for which the kernel's weights on pairs of `sites` are I + U + U'."""
        return self._uniform if kernel == "uniform" else self._bartlett

    @cached_property
    def n_pieces(self) -> int:
        """n² over the pairs of rows within the cut-off: of equal distant towns, their number."""
        sizes = np.bincount(self.sites.codes).astype(float)
        between = self._uniform.nnz if sizes.max() == 1 else sizes @ (self._uniform @ sizes)
        return int(sizes.sum() ** 2 / (sizes @ sizes + 2 * between))

    @cached_property
    def areas(self) -> Factor:
        """At least `n_pieces` compact groups of rows, for whatever leaves out or draws groups.

        Centres are picked a distance apart, and each row goes to the nearest. So a town stays
        whole, and the order of the rows has no effect.
        """
        from scipy.spatial import KDTree

        order = np.lexsort(self._points.T)
        points, distance, centres = self._points[order], 1.5 * self._chord, list[int]()
        tree = KDTree(points)
        while len(centres) < self.n_pieces:
            centres, is_free = [], np.ones(len(points), dtype=bool)
            for j in range(len(points)):
                if is_free[j]:
                    centres.append(j)
                    is_free[tree.query_ball_point(points[j], distance)] = False
            distance *= 0.8
        nearest = KDTree(points[centres]).query(self._points)[1]
        return Factor("nearby places", nearest[self.sites.codes], len(centres))
