"""Kinds of covariance: how the rows' scores add up, and the small-sample factors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from gmmselect.arrays import Integers, Matrix, Stack, Vector
from gmmselect.data.groups import Factor, is_nested
from gmmselect.errors import NotAvailableError
from gmmselect.lazy import cached_property
from gmmselect.moments.absorb import absorbed_rank
from gmmselect.moments.chunks import row_slices
from gmmselect.moments.covariance.group_sums import chunked_sums, group_sums
from gmmselect.moments.covariance.places import Places
from gmmselect.moments.covariance.sectors import BY_ROWS, SHIFT_SHARE, Sectors
from gmmselect.moments.covariance.two_way import signed_total

#: Gives the scores of a chunk of rows: rows × width.
Scores = Callable[[slice], Matrix]

#: Newey-West along one series, Newey-West within units, and Driscoll-Kraay.
LONG_RUN = ("HAC", "hac-panel", "hac-groupsum")
KINDS = ("HC0", "HC1", "nonrobust", "cluster", "conley", SHIFT_SHARE, *LONG_RUN)
#: The kind of a covariance that the user supplied.
GIVEN = "given"
KERNELS = ("bartlett", "parzen", "quadratic-spectral")


@dataclass(frozen=True, eq=False)
class Covariance:
    """One kind of covariance on one sample."""

    kind: str
    nobs: int
    use_correction: bool = False
    clusters: tuple[Factor, ...] = ()
    kernel: str = "bartlett"
    maxlags: int = 0
    #: Each row's place on a regular grid of time; row order if None.
    periods: Integers | None = field(default=None, repr=False)
    #: For "hac-panel", the units whose series are independent.
    units: Factor | None = field(default=None, repr=False)
    #: Whether a panel kind's `use_correction` is that of clusters, and not n/(n − k).
    corrects_as_clusters: bool = False
    #: Whether two-step GMM's reported variance allows for its estimated weight.
    windmeijer: bool = False
    #: What one of the `periods` is.
    period_note: str | None = None
    #: The coefficient of the AR(1) filter through which a HAC kind passes all scores.
    prewhitening: float | None = None
    #: Whether to do without the allowance for absorbed effects, and the largest of `each_way`.
    textbook: bool = False
    #: For "conley", where the rows lie, and the cut-off.
    places: Places | None = None
    #: For "shift-share", whose sums are not of rows' scores: see `SectorOmega`.
    sectors: Sectors | None = None

    @property
    def is_long_run(self) -> bool:
        return self.kind in LONG_RUN

    @cached_property
    def n_periods(self) -> int:
        """How many periods have a row."""
        return self.nobs if self.periods is None else len(pd.unique(self.periods))

    @property
    def n_groups(self) -> int | None:
        """What a panel kind counts in place of clusters: its units, or Driscoll-Kraay's periods."""
        if self.kind == "hac-groupsum":
            return self.n_periods
        return None if self.units is None else self.units.n_levels

    @property
    def homoskedastic(self) -> bool:
        return self.kind == "nonrobust"

    @property
    def independent(self) -> bool:
        """Whether it takes the rows as independent."""
        return not (self.clusters or self.is_long_run or self.places or self.sectors)

    @property
    def may_be_indefinite(self) -> bool:
        """Whether `meat` can give a negative variance."""
        return len(self.clusters) > 1 or self.places is not None

    @property
    def tapers(self) -> bool:
        """Whether it is Conley's with Bartlett's kernel, which is too small for a default test."""
        return self.places is not None and self.kernel != "uniform"

    @property
    def n_clusters(self) -> int | None:
        """The number of clusters; with two ways, the smaller. Conley's pieces count as clusters."""
        if self.places:
            return self.places.n_pieces
        return min((factor.n_levels for factor in self.clusters), default=None)

    @cached_property
    def pools(self) -> tuple[Factor, ...]:
        """Groupings within which scores are summed outright: clusters, or periods."""
        if self.kind == "hac-groupsum" and self.periods is not None:
            return (recoded("period", self.periods),)
        return self.clusters

    @property
    def n_pools(self) -> int | None:
        """The number of sums, which bounds the covariance's rank; with two ways, the smaller."""
        if self.sectors:
            return self.sectors.count
        return min((factor.n_levels for factor in self.pools), default=self.n_clusters)

    @property
    def pool_noun(self) -> str:
        if self.places:
            return "independent area"
        if self.sectors:
            return "sector group" if self.sectors.groups.name else "sector"
        return "period" if self.kind == "hac-groupsum" else "cluster"

    @property
    def effective_clusters(self) -> int:
        """1/Σshare² of the `pools`' shares of the rows, rounded; with none, the rows."""
        if self.places:
            return self.places.n_pieces
        if self.sectors:
            return self.sectors.effective
        shares = [np.bincount(factor.codes) / self.nobs for factor in self.pools]
        return min((round(1 / float(share @ share)) for share in shares), default=self.nobs)

    @property
    def coarsest(self) -> Factor:
        """The way of clustering that has the fewest clusters."""
        return min(self.clusters, key=lambda factor: factor.n_levels)

    @property
    def rows_held(self) -> int:
        """How many rows of sums `meat` keeps at once."""
        if self.is_long_run or self.places:
            return self.n_periods if self.kind == "hac-groupsum" else self.nobs
        return sum(factor.n_levels for factor in self._groupings)

    @cached_property
    def _groupings(self) -> list[Factor]:
        return with_intersection(self.clusters)

    @cached_property
    def one_ways(self) -> tuple[Covariance, ...]:
        """The one-way kinds that a two-way variance must not fall below; for Conley's, HC0."""
        if self.places and not self.textbook:
            return (replace(self, kind="HC0", places=None),)
        if len(self.clusters) < 2 or self.textbook:
            return ()
        return tuple(replace(self, clusters=(factor,)) for factor in self.clusters)

    def each_way(self, under: Callable[[Covariance], Stack], reported: bool) -> list[Stack]:
        """A covariance `under` this kind and under its `one_ways`, for `two_way.py`."""
        ways = [self._share(way.n_clusters or 0, reported) * under(way) for way in self.one_ways]
        return [under(self), *ways]

    @property
    def floors_weights(self) -> bool:
        """Whether GMM's weight and J take the `dominant` of `each_way`, as Conley's does."""
        return self.places is not None and not self.textbook

    def weight_ways(self, under: Callable[[Covariance], Stack]) -> list[Stack]:
        """`each_way` if it `floors_weights`, and otherwise this kind alone."""
        return self.each_way(under, False) if self.floors_weights else [under(self)]

    def _share(self, n_clusters: int, reported: bool) -> float:
        if not (reported and self.use_correction):
            return 1.0
        return _cluster_factor(n_clusters) / _cluster_factor(self.n_clusters or 0)

    def require_rows(self, what: str) -> None:
        """Refuse `what`, which sums or draws rows, if it is the sectors that are independent."""
        if self.sectors:
            raise NotAvailableError(
                f"{what} works on independent rows or clusters, and under cov_type={SHIFT_SHARE!r} "
                f"only the shocks are independent. {BY_ROWS}"
            )

    def meat(self, scores: Scores, width: int, reported: bool = False) -> Matrix:
        """The covariance of the scaled sum of scores, Σs/√n.

        `reported` weights the parts of two-way clustering each by its own G/(G − 1), relative to
        the one that `inflation` applies.
        """
        self.require_rows("This computation")
        if self.is_long_run:
            return self._long_run(scores, width) / self.nobs
        if self.places:
            (by_site,) = chunked_sums([self.places.sites], scores, width)
            return self.places.pair_products(by_site, self.kernel) / self.nobs
        if self.clusters:
            sums = chunked_sums(self._groupings, scores, width)
            parts = [self._share(len(own), reported) * (own.T @ own) for own in sums]
            return signed_total(parts) / self.nobs
        total = np.zeros((width, width))
        for chunk in map(scores, row_slices(self.nobs, width)):
            total += chunk.T @ chunk
        return total / self.nobs

    def pooled(self, series: Matrix, center: bool) -> Matrix:
        """`smoothed`; or with `center`, the same for the `meat` of centred scores."""
        if not center:
            return self.smoothed(series)
        series = self.smoothed(series - series.mean(axis=0))
        return series - series.mean(axis=0)

    def smoothed(self, series: Matrix) -> Matrix:
        """A·series, for the n × n matrix A with which `meat` is S'AS/n."""
        self.require_rows("This computation")
        if self.is_long_run:
            from scipy.signal import oaconvolve

            sums = self.on_grid(series)
            weights = self._lag_weights(len(sums))
            kernel = np.concatenate([weights[:0:-1], weights])[:, None]
            if self.prewhitening is None:
                return oaconvolve(sums, kernel, mode="same", axes=0)[self._grid]
            pooled = oaconvolve(self._filter @ sums, kernel, mode="same", axes=0)
            return (self._filter.T @ pooled)[self._grid]
        if self.places:
            codes = self.places.sites.codes
            return self.places.smoothed(group_sums(codes, series), self.kernel)[codes]
        if not self.clusters:
            return series
        return signed_total([group_sums(f.codes, series)[f.codes] for f in self._groupings])

    def on_grid(self, series: Matrix) -> Matrix:
        """The rows' sums at each place in time, one unit after another, with zeros in gaps."""
        return group_sums(self._grid, series)

    @cached_property
    def successors(self) -> Integers:
        """The places of `on_grid` whose previous period has a row too."""
        return self._grid[self.order[1:]][self.steps == 1]

    @cached_property
    def runs(self) -> Factor:
        """Clusters of `maxlags` + 1 periods within a unit, which stand in for a HAC kind."""
        periods = np.arange(self.nobs) if self.periods is None else self.periods
        run = (periods - periods.min()) // (self.maxlags + 1)
        units = 0 if self.units is None else self.units.codes.astype(np.int64)
        return recoded("run", units * (run.max() + 1) + run)

    @cached_property
    def _filter(self) -> sparse.csr_array:
        """(s[t] − ρ·s[t − 1])/(1 − ρ), scaled up for the periods that gaps and units lose."""
        later, rho, size = self.successors, self.prewhitening or 0.0, int(self._grid.max()) + 1
        scale = np.sqrt(np.count_nonzero(self.steps) / max(len(later), 1)) / (1 - rho)
        places = np.tile(later, 2), np.append(later, later - 1)
        return sparse.csr_array(
            (np.repeat([scale, -rho * scale], len(later)), places), (size, size)
        )

    def _lag_weights(self, length: int) -> Vector:
        longest = length if self.units is None else self._reach + 1
        return kernel_weights(self.kernel, self.maxlags, min(longest, length))

    def _long_run(self, scores: Scores, width: int) -> Matrix:
        places = Factor("place in time", self._grid, int(self._grid.max()) + 1)
        if self.kind == "hac-groupsum":
            (series,) = chunked_sums([places], scores, width)
        else:
            series = np.zeros((places.n_levels, width))
            for rows in row_slices(self.nobs, width):
                series[places.codes[rows]] = scores(rows)
        if self.prewhitening is not None:
            series = self._filter @ series
        weights = self._lag_weights(len(series))
        if len(weights) > 40:
            from scipy.signal import oaconvolve

            past = oaconvolve(series, np.append(0.5, weights[1:])[:, None], axes=0)[: len(series)]
            half = series.T @ past
        else:
            half = series.T @ series / 2
            for lag in range(1, len(weights)):
                half += weights[lag] * (series[lag:].T @ series[:-lag])
        return half + half.T

    @cached_property
    def _reach(self) -> int:
        """The longest lag that has weight."""
        reach = _QS_REACH * self.maxlags if self.kernel == "quadratic-spectral" else self.maxlags
        return reach if self.periods is None else min(reach, int(np.ptp(self.periods)))

    @cached_property
    def order(self) -> Integers:
        """The rows in the order of time, one unit after another."""
        if self.periods is None:
            return np.arange(self.nobs)
        return np.lexsort([self.periods] + ([] if self.units is None else [self.units.codes]))

    @cached_property
    def steps(self) -> Vector:
        """The periods from each row in `order` to the next: infinite where a new unit starts."""
        if self.periods is None:
            return np.ones(self.nobs - 1)
        steps = np.diff(self.periods[self.order]).astype(float)
        if self.units is not None:
            steps[np.diff(self.units.codes[self.order]) > 0] = np.inf
        return steps

    @cached_property
    def _grid(self) -> Integers:
        """Places in time, with gaps shortened to where the kernel no longer reaches."""
        place = np.zeros(self.nobs, dtype=np.int64)
        place[self.order[1:]] = np.minimum(self.steps, self._reach + 1).cumsum()
        return place

    def inflation(self, n_params: int, n_absorbed: int = 0) -> float:
        """The factor of reported variances: that of statsmodels' OLS, or else `effects_factor`."""
        n, n_params = self.nobs, n_params + n_absorbed
        groups = self.n_groups if self.corrects_as_clusters else self.n_clusters
        if self.use_correction and groups and groups > 1:
            return _cluster_factor(groups) * (n - 1) / (n - n_params)
        if self.kind in ("nonrobust", "HC1") or (self.is_long_run and self.use_correction):
            return n / (n - n_params)
        return self.effects_factor(n_absorbed)

    def free_rows(self, n_absorbed: int) -> int:
        """The rows, less the absorbed effects beyond the one constant that any model has."""
        return self.nobs if self.textbook else self.nobs - max(n_absorbed - 1, 0)

    def effects_factor(self, n_absorbed: int) -> float:
        """What undoes the shrinking of squared residuals by absorbed effects. Shocks have none."""
        return 1.0 if self.sectors else self.nobs / self.free_rows(n_absorbed)

    def absorbed_count(self, absorbed: tuple[Factor, ...], rank: int) -> int:
        """Absorbed effects that count in `inflation`: those nested in clusters are one constant.

        So are those nested in places, as a panel's units are.
        """
        ways = (self.places.sites,) if self.places else self.clusters
        nested = [f for f in absorbed if any(is_nested(f, groups) for groups in ways)]
        return rank - absorbed_rank(nested) + 1 if nested else rank

    def take(self, rows: Integers) -> Covariance:
        """The same kind on some of the rows."""
        return replace(
            self,
            nobs=len(rows),
            clusters=tuple(recoded(f.name, f.codes[rows]) for f in self.clusters),
            periods=None if self.periods is None else self.periods[rows],
            units=self.units and recoded(self.units.name, self.units.codes[rows]),
            places=self.places and self.places.take(rows),
        )


#: Bandwidths beyond which the quadratic-spectral kernel is below 1e-7.
_QS_REACH = 1500


def _cluster_factor(n_clusters: int) -> float:
    return n_clusters / (n_clusters - 1)


def with_intersection(ways: tuple[Factor, ...]) -> list[Factor]:
    """Each way of clustering; after two, the groups of rows that share a cluster in both."""
    if len(ways) < 2:
        return [*ways]
    first, second = ways
    return [*ways, recoded("both", first.codes.astype(np.int64) * second.n_levels + second.codes)]


def recoded(name: str, labels: Integers) -> Factor:
    """A factor whose codes number the distinct `labels`."""
    levels, codes = np.unique(labels, return_inverse=True)
    return Factor(name, codes, len(levels))


def default_maxlags(nobs: int) -> int:
    """Newey and West's (1994) rule of thumb, for data that give no autocorrelation."""
    return int(4 * (nobs / 100) ** (2 / 9))


def kernel_weights(kernel: str, maxlags: int, length: int) -> Vector:
    """Weights of lags 0, 1, … in a series of `length` periods."""
    if kernel == "quadratic-spectral" and maxlags > 0:
        z = 6 * np.pi * np.arange(1, length) / (5 * maxlags)
        return np.append(1.0, 3 / z**2 * (np.sin(z) / z - np.cos(z)))
    z = np.arange(min(maxlags + 1, length)) / (maxlags + 1)
    if kernel == "parzen":
        return np.where(z <= 0.5, 1 - 6 * z**2 + 6 * z**3, 2 * (1 - z) ** 3)
    return 1 - z
