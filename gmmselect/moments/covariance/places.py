"""Rows on the globe, and Conley's (1999) sums over the pairs of them within a cut-off."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.data.groups import Factor
from gmmselect.errors import GmmSelectError
from gmmselect.lazy import cached_property
from gmmselect.moments.covariance.near_pairs import NearPairs

#: The Earth's mean radius, in km.
RADIUS = 6371.0
SPATIAL_KERNELS = ("uniform", "bartlett")
#: The most pairs of distinct places that are held, and the places from which that is judged.
MAX_PAIRS, _PROBES = 50_000_000, 100


@dataclass(frozen=True, eq=False)
class Places:
    """Each row's place in degrees. Rows within `cutoff` km, by great circle, may be dependent."""

    lat: Vector = field(repr=False)
    lon: Vector = field(repr=False)
    cutoff: float

    def take(self, rows: Integers) -> Places:
        return replace(self, lat=self.lat[rows], lon=self.lon[rows])

    def __getstate__(self) -> dict[str, object]:
        """A pickle leaves out the pairs, which are far larger than the data."""
        return {"lat": self.lat, "lon": self.lon, "cutoff": self.cutoff}

    @cached_property
    def sites(self) -> Factor:
        """The distinct places, from south to north. Rows at one place are summed first."""
        order = np.argsort(self.lat)
        if not np.diff(self.lat[order]).all():
            order = np.lexsort((self.lon, self.lat))
        moves = (np.diff(self.lat[order]) != 0) | (np.diff(self.lon[order]) != 0)
        codes = np.zeros(len(order), dtype=np.intp)
        codes[order[1:]] = moves.cumsum()
        return Factor("place", codes, int(moves.sum()) + 1)

    def pair_products(self, sums: Matrix, kernel: str) -> Matrix:
        """S'KS, for the kernel's weights K and a row of S for each of the `sites`."""
        pairs = self._pairs
        half = pairs.products(sums) if kernel == "uniform" else sums.T @ (pairs.bartlett @ sums)
        half += sums.T @ sums / 2
        return half + half.T

    def smoothed(self, sums: Matrix, kernel: str) -> Matrix:
        """KS."""
        weights = self._pairs.uniform if kernel == "uniform" else self._pairs.bartlett
        return sums + weights @ sums + weights.T @ sums

    @cached_property
    def n_pairs(self) -> float:
        """The pairs of rows at distinct places within the cut-off."""
        if self.sites.n_levels == len(self.lat):
            return self._pairs.count
        return self._pairs.products(np.bincount(self.sites.codes)[:, None]).item()

    @cached_property
    def n_pieces(self) -> int:
        """n² over the ordered pairs within the cut-off: of equal distant towns, their number."""
        sizes = np.bincount(self.sites.codes)
        return int(len(self.lat) ** 2 / (sizes @ sizes + 2 * self.n_pairs))

    @cached_property
    def areas(self) -> Factor:
        """At least `n_pieces` compact groups of rows, for whatever leaves out or draws groups.

        Centres are picked a distance apart, and each row goes to the nearest. So a town stays
        whole, and the order of the rows has no effect.
        """
        from scipy.spatial import KDTree

        points, distance, centres = self._points, 1.5 * self._chord, list[int]()
        tree = KDTree(points, 32, balanced_tree=False)
        while len(centres) < self.n_pieces:
            centres, is_taken, j = [], np.zeros(len(points), dtype=bool), 0
            while not is_taken[j]:
                centres.append(j)
                is_taken[tree.query_ball_point(points[j], distance)] = True
                j += int(is_taken[j:].argmin())
            distance *= 0.8
        nearest = np.asarray(KDTree(points[centres]).query(points)[1])
        return Factor("nearby places", nearest[self.sites.codes], len(centres))

    @cached_property
    def _radians(self) -> Matrix:
        lat, lon = np.empty((2, self.sites.n_levels))
        lat[self.sites.codes], lon[self.sites.codes] = self.lat, self.lon
        return np.radians([lat, lon])

    @cached_property
    def _points(self) -> Matrix:
        """The `sites` on the unit sphere, where a longer chord is a longer arc."""
        lat, lon = self._radians
        ring = np.cos(lat)
        return np.column_stack([ring * np.cos(lon), ring * np.sin(lon), np.sin(lat)])

    @property
    def _angle(self) -> float:
        return min(self.cutoff / RADIUS, np.pi)

    @property
    def _chord(self) -> float:
        return 2 * float(np.sin(self._angle / 2))

    def _reach(self, site: int) -> int:
        """The first site that lies over a cut-off further north."""
        lat = self._radians[0]
        return int(lat.searchsorted(lat[site] + self._angle, "right"))

    @cached_property
    def _pairs(self) -> NearPairs:
        self._require_room()
        return NearPairs(self._points, self._angle)

    def _require_room(self) -> None:
        points, least = self._points, np.cos(self._angle)
        if len(points) ** 2 / 2 <= MAX_PAIRS:
            return
        probes = np.linspace(0, len(points) - 1, _PROBES).astype(int)
        north = [(points[j + 1 : self._reach(j)] @ points[j] >= least).sum() for j in probes]
        if (expected := len(points) * np.mean(north)) > MAX_PAIRS:
            raise GmmSelectError(
                f"About {expected / 1e6:,.0f} million pairs of places lie within cutoff="
                f"{self.cutoff:g} km, and the limit is {MAX_PAIRS // 10**6} million. Use a shorter "
                "cutoff; or round lat and lon, since rows at one place count as one."
            )
