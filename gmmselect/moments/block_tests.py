"""A test of each block of moments, given the others."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from gmmselect.arrays import Mask, Matrix, Vector
from gmmselect.errors import ConvergenceError, ConvergenceWarning, warn
from gmmselect.moments.interface import Fits, Moments
from gmmselect.moments.j_statistic import difference_pvalue, j_difference, why_j_cannot_reject
from gmmselect.moments.minimise import minimise_squares
from gmmselect.moments.partialling import net_slopes, unmoved, weighted_moments


@dataclass(frozen=True)
class BlockTest:
    """The difference in J for one block."""

    block: str
    statistic: float
    df: int
    pvalue: float


def block_tests(moments: Moments, blocks: Mask) -> Iterator[BlockTest]:
    """Test each of the `blocks` without which the others identify the parameters."""
    moments = moments.reduced
    moments.require_same_data()
    whole = moments.fit_one(blocks)
    if not (len(whole) and whole.converged[0]):
        raise ConvergenceError(
            "Blocks are tested against the set that has them all, and its fit did not converge. "
            "Try another estimator; for a moment function, other start_params."
        )
    kind = _Least if moments.j_is_least else _Linear if moments.is_linear else _Nonlinear
    comparison = kind(moments, whole)
    clusters = moments.j_clusters
    for j in np.flatnonzero(blocks).tolist():
        others = moments.fit((blocks & (np.arange(len(blocks)) != j))[None])
        if not len(others):
            continue
        name, rest_df = moments.block_names[j], int(others.overid[0])
        df = int(whole.overid[0]) - rest_df
        difference, rest = comparison.without(others) if df else (0.0, 0.0)
        if np.isnan(difference):
            warn(f"The fit without {name} did not converge, so it has no test.", ConvergenceWarning)
        pvalue = difference_pvalue(difference, df, rest, rest_df, clusters)
        cannot_reject = why_j_cannot_reject(df, moments.covariance, moments.center)
        yield BlockTest(name, difference, df, np.nan if cannot_reject else pvalue)


class _Least:
    """Each set's own J, where that needs no common Ω."""

    def __init__(self, moments: Moments, whole: Fits) -> None:
        self.j = float(whole.j[0])

    def without(self, others: Fits) -> tuple[float, float]:
        rest = float(others.j[0])
        return max(self.j - rest, 0.0), rest


class _Comparison:
    """The whole set's Ω, taken where its own J takes it."""

    def __init__(self, moments: Moments, whole: Fits) -> None:
        self.moments, self.whole = moments, whole
        self.free = moments.free(whole.membership)[0]
        self.at = np.zeros(len(self.free))
        self.at[self.free] = whole.unrestricted().weighted_at[0]
        self.rows = weighted_moments(moments, whole.membership[0])
        self.omega = moments.covariance_at(self.at, moments.center)
        self.lower = self.root(self.rows)

    def root(self, rows: Matrix) -> Matrix:
        """A factor of some moments' Ω; refuses one that is singular."""
        return self.moments.weight_root(rows, self.omega)


class _Linear(_Comparison):
    def __init__(self, moments: Moments, whole: Fits) -> None:
        super().__init__(moments, whole)
        self.jacobian = moments.jacobian_at(self.at)
        self.problem = (
            self.rows @ moments.mean_at(self.at) * np.sqrt(moments.nobs),
            self.rows @ net_slopes(moments, self.jacobian[:, self.free]),
            self.lower @ self.lower.T,
        )

    def without(self, others: Fits) -> tuple[float, float]:
        # To free a coefficient is to give up the combination of moments that it moves.
        freed = self.moments.free(others.membership)[0] & ~self.free
        kept = unmoved(
            weighted_moments(self.moments, others.membership[0]), self.jacobian[:, freed]
        )
        return j_difference(*self.problem, kept @ self.rows.T)


class _Nonlinear(_Comparison):
    def __init__(self, moments: Moments, whole: Fits) -> None:
        super().__init__(moments, whole)
        variance = whole.variance(np.eye(len(self.at)))[0]
        self.units = np.sqrt(np.abs(variance.diagonal()) / moments.nobs)
        self.j, self.best = self._least(self.rows, whole.params[0])

    def without(self, others: Fits) -> tuple[float, float]:
        rows = weighted_moments(self.moments, others.membership[0])
        starts = [self.best, *others.params[others.converged]]
        rest = np.fmin.reduce([self._least(rows, start)[0] for start in starts])
        return float(np.maximum(self.j - rest, 0)), float(rest)

    def _least(self, rows: Matrix, start: Vector) -> tuple[float, Vector]:
        """The least J of some moments under the whole set's Ω, or NaN; and where it is."""
        moments, (low, high) = self.moments, self.moments.bounds
        whitener = np.sqrt(moments.nobs) * solve_triangular(self.root(rows), rows, lower=True)

        def at(step: Vector) -> Vector:
            return np.clip(start + self.units * step, low, high)

        step, j, converged = minimise_squares(
            lambda step: whitener @ moments.mean_at(at(step)),
            np.zeros(len(start)),
            ((low - start) / self.units, (high - start) / self.units),
        )
        return j if converged else np.nan, at(step)
