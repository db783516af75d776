"""Complete subset averaging, and its approximate MSE (Lee and Shin 2021, §3.2 and Theorem 3)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.linalg import block_diag

from gmmselect.arrays import Integers, Matrix, Vector
from gmmselect.candidates.averages import own_estimate, target_values
from gmmselect.candidates.scan import Scan
from gmmselect.errors import GmmSelectError, NotAvailableError, counted, listed
from gmmselect.methods.base import Decision, Presentation, Procedure, by_score
from gmmselect.methods.many_instruments.base import ManyInstrumentsProcedure, shrunk_fits
from gmmselect.methods.many_instruments.cross_validation import (
    random_folds,
    subsets_by_folds,
    subsets_leave_one_out,
)
from gmmselect.methods.many_instruments.pilot import Pilot
from gmmselect.moments.covariance.pieces import in_clusters
from gmmselect.moments.interface import Fits, Moments
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.moments.linear.subset_averages import BlockVectors, Subsets
from gmmselect.moments.linear.system import LinearSystem
from gmmselect.parallel import threads_for

#: How many more fits show what the seed does.
_OTHER_SEEDS = 4


def subset_mse(pilot: Pilot, coordinates: Matrix, average: Matrix, nobs: int) -> float:
    """Ŝ(k) for the `average` projection P; `coordinates` are those of X°, whose X'X/n is I.

    k is the trace of P: the number of instruments in a subset, or its mean over blocks.
    """
    k, fitted, identity = np.trace(average), coordinates @ average, np.eye(len(coordinates))
    explained = fitted @ coordinates.T
    e = (
        identity
        - 2 * explained
        + fitted @ fitted.T
        + pilot.sigma_u * (2 * k - np.vdot(average, average)) / nobs
    )
    xi = identity - explained + pilot.sigma_u * (k / nobs - 1)
    variance = np.trace(pilot.h @ (e - xi @ np.linalg.solve(pilot.big_h, xi)) @ pilot.h.T)
    return float(pilot.r_squared * k**2 / nobs + pilot.sigma2 * variance)


def irrelevance_factor(k: int, n_instruments: int, n_relevant: int, needed: int) -> float:
    """(M/M₁)², where M₁ of the M subsets have at least `needed` relevant instruments."""
    irrelevant = n_instruments - n_relevant
    enough = sum(
        math.comb(n_relevant, j) * math.comb(irrelevant, k - j) for j in range(needed, k + 1)
    )
    return (math.comb(n_instruments, k) / enough) ** 2


def with_irrelevant(mse: Vector, factors: Vector, pilot: Pilot, k: Vector, nobs: int) -> Vector:
    """Ŝ(k) with eq. 23's `factors` applied to S(k).

    Ŝ estimates S + σ²s. That constant is often most of it, and must not be multiplied. What is left
    is at least the squared bias.
    """
    net = np.maximum(mse - pilot.sigma2 * pilot.s, pilot.r_squared * k**2 / nobs)
    return mse + (factors - 1) * net


def subset_sizes(system: LinearSystem) -> range:
    """Every k at which each subset has as many instruments as there are endogenous regressors."""
    smallest = (
        np.sort(np.bincount(system.block_of[system.n_baseline :])).cumsum() + system.n_baseline
    )
    return range(int(np.searchsorted(smallest, system.n_endog)) + 1, len(smallest) + 1)


@dataclass(frozen=True, eq=False)
class CSA2SLSProcedure(ManyInstrumentsProcedure):
    """CSA-2SLS (Lee and Shin 2021), with `k` fixed, or chosen by "amse" or "cv"."""

    k: str | int
    subsets: Subsets
    n_relevant: int | None = None
    #: A number of random folds, "loo", or "given" in `fold_labels`.
    folds: int | str = 10
    fold_labels: Integers | None = None
    fold_seed: int = 0
    #: After sample splitting: the criterion on the other half, and that half's number of rows.
    held_out: Vector | None = None
    n_held_out: int = 0

    size_name: ClassVar[str] = "k"
    fits_one_set: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return "CSA-2SLS"

    def present(self, decision: Decision, blocks: Sequence[str], nobs: int) -> Presentation:
        found = super().present(decision, blocks, nobs)
        sizes, scores = decision.details["sizes"], decision.scan["criterion"]
        k = int(sizes[decision.selected])
        count = self.subsets.count(k)
        found.lines.append(
            ("k", "fixed") if isinstance(self.k, int) else ("k chosen by", self._how_chosen())
        )
        if self.k == "cv":
            near = sizes[scores <= 1.01 * scores.min()]
            found.lines.append(("Within 1% of the best", f"k = {listed(near, 20)}"))
            found = replace(found, criterion_name="Cross-validation criterion")
        if self.held_out is not None:
            note = "Standard errors may ignore selection here, as k was chosen on other rows."
            found = replace(found, selection_notes=[note])
        used = f"all {count:,}" if self.subsets.is_exact(k) else f"{count:,} sampled"
        found.lines.append(("Subsets", used))
        return replace(found, choice_text="k = {}".format, choice_cell="k = {}".format)

    def reseeded(self, decision: Decision) -> list[CSA2SLSProcedure]:
        sampled = len(self.subsets.permutations) > 0
        has_random_folds = self.k == "cv" and self.held_out is None and isinstance(self.folds, int)
        if not (sampled or has_random_folds):
            return []
        # The fit's own draws seed the others, so that equal fits report equal ranges.
        rng = np.random.default_rng(
            [self.fold_seed, *self.subsets.permutations[:1].ravel().tolist()]
        )
        return [
            replace(
                self,
                subsets=self.subsets.redrawn(rng) if sampled else self.subsets,
                fold_seed=int(rng.integers(1 << 62)),
            )
            for _ in range(_OTHER_SEEDS)
        ]

    def _how_chosen(self) -> str:
        if self.k != "cv":
            how = "approximate MSE"
            how += f", with {self.n_relevant} relevant" if self.n_relevant else ""
        elif self.folds == "loo":
            how = "leaving one out"
        else:
            how = f"cross-validation on {self.folds} folds"
        return how if self.held_out is None else f"{how}, on {self.n_held_out:,} other rows"

    def require_repeatable(self) -> None:
        if self.held_out is not None:
            raise NotAvailableError(
                "After split=True the result holds only the half that it estimates on, so the "
                "choice cannot be repeated. Bootstrap the fit without split."
            )

    def _averages(self, system: LinearSystem, sizes: Sequence[int]) -> Iterator[Matrix]:
        if len(system.block_names) != self.subsets.n_blocks:
            raise GmmSelectError(
                f"Only {len(system.block_names)} of the "
                f"{counted(self.subsets.n_blocks, 'instrument')} vary independently on this part "
                "of the rows. Merge rare categories; for split=True, shuffle sorted rows."
            )
        averages, start = BlockVectors.of(system).averages(self.subsets, sizes), system.n_baseline
        return (block_diag(np.eye(start), average) if start else average for average in averages)

    def run(self, moments: Moments) -> Decision:
        preliminary = self.preliminary_fit(moments)
        system, rows = preliminary.moments.system, preliminary.moments.free_rows
        sizes = [self.k] if isinstance(self.k, int) else list(subset_sizes(system))
        coordinates, fitted, mse, counts = system.cross[:-1], [], [], []
        with threads_for(system.rank):
            for average in self._averages(system, sizes):
                fitted.append(coordinates @ average)
                mse.append(subset_mse(preliminary.pilot, coordinates, average, rows))
                counts.append(np.trace(average))
        scores = np.array(mse)
        if self.held_out is not None:
            scores = self.held_out
        elif self.k == "cv":
            scores = self._cross_validated(preliminary.moments, sizes)
        elif self.n_relevant is not None:
            needed = subset_sizes(system)[0]
            factors = [
                irrelevance_factor(k, self.subsets.n_blocks, self.n_relevant, needed) for k in sizes
            ]
            scores = with_irrelevant(
                scores, np.array(factors), preliminary.pilot, np.array(counts), rows
            )
        fits = shrunk_fits(moments, np.array(fitted))
        columns = {
            "n_moments": fits.n_moments,
            "converged": fits.converged,
            "estimate": target_values(self.targets, fits),
            "criterion": scores,
        }
        columns["subsets"] = np.array([self.subsets.count(k) for k in sizes])
        columns["exact"] = np.array([self.subsets.is_exact(k) for k in sizes])
        details = preliminary.details(np.array(sizes))
        decision = by_score(Scan(fits.membership, columns), scores, None, details)
        assert decision.selected is not None
        return replace(decision, details=details | {"fitted": fitted[decision.selected]})

    def _cross_validated(self, moments: LinearMoments, sizes: Sequence[int]) -> Vector:
        system, folds = moments.system, self.fold_labels
        if self.folds == "loo":
            return subsets_leave_one_out(system, self.subsets, sizes)
        if folds is None:
            covariance = in_clusters(moments.covariance)
            clusters = covariance.coarsest if covariance.clusters else None
            folds = random_folds(system, clusters, int(self.folds), self.fold_seed)
        return subsets_by_folds(system, self.subsets, sizes, folds)

    def fits(self, moments: Moments, decision: Decision, positions: Integers) -> Iterator[Fits]:
        assert isinstance(moments, LinearMoments)
        sizes, which = np.unique(decision.details["sizes"][positions], return_inverse=True)
        fitted = [
            moments.system.cross[:-1] @ average
            for average in self._averages(moments.system, sizes.tolist())
        ]
        yield shrunk_fits(moments, np.array(fitted)[which])

    def estimate(self, moments: Moments, decision: Decision) -> tuple[Vector, Matrix]:
        return own_estimate(shrunk_fits(moments, decision.details["fitted"][None]))

    def fixed_at(self, decision: Decision, position: int) -> Procedure:
        return replace(self, k=int(decision.details["sizes"][position]), held_out=None)

    def take(self, rows: Integers) -> CSA2SLSProcedure:
        return (
            self if self.fold_labels is None else replace(self, fold_labels=self.fold_labels[rows])
        )
