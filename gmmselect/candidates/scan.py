"""Fit every candidate, chunk by chunk, and keep a few numbers for each."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from gmmselect.arrays import Integers, Mask
from gmmselect.candidates.base import Candidates, Score
from gmmselect.candidates.naming import check_labels, labels
from gmmselect.errors import ConvergenceError, ConvergenceWarning, IdentificationError, listed, warn
from gmmselect.moments.chunks import slices
from gmmselect.moments.interface import Fits, Moments
from gmmselect.parallel import on_threads
from gmmselect.progress import progress

Value = TypeVar("Value")
Statistics = Callable[[Fits], dict[str, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Scan:
    """The candidates that identify the parameters, and named statistics of each."""

    membership: Mask
    columns: dict[str, np.ndarray]
    n_unidentified: int = 0
    #: What the source of candidates reports of how it found them.
    details: dict[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.membership)

    def __getitem__(self, column: str) -> np.ndarray:
        return self.columns[column]

    def take(self, positions: Integers) -> Scan:
        columns = {name: values[positions] for name, values in self.columns.items()}
        return replace(self, membership=self.membership.take(positions, axis=0), columns=columns)

    def by_size(self) -> Scan:
        """Fewer blocks first, as tables list them."""
        sizes = np.einsum("cb->c", self.membership, dtype=np.int16)
        return self.take(np.argsort(sizes, kind="stable"))

    def with_columns(self, columns: dict[str, np.ndarray]) -> Scan:
        return replace(self, columns=self.columns | columns)

    @property
    def sizes(self) -> Integers:
        """What orders candidates by how much they assume: more moments, or fewer parameters."""
        return self["n_moments"] - self.columns.get("n_params", 0)

    def eligible(self, scores: np.ndarray) -> np.ndarray:
        """`scores`, with infinity for candidates that did not converge."""
        return np.where(self["converged"], scores, np.inf)


def spread(moments: Moments, work: Callable[[slice], Value], parts: list[slice]) -> Iterator[Value]:
    """`work` on each chunk of candidates, on several threads where that is safe and pays."""
    return on_threads(work, parts) if moments.thread_safe and len(parts) > 2 else map(work, parts)


def scan(moments: Moments, membership: Mask, statistics: Statistics) -> Scan:
    """`statistics` of each identified candidate, with its size and whether it converged."""

    found = scan_identified(moments, membership, statistics)
    if found is None:
        raise IdentificationError(
            "The parameters are not identified by "
            f"{listed(labels(membership[:9], moments.block_names))}: there are too few instruments "
            "or moments. Use larger sets."
        )
    return found


def scan_identified(moments: Moments, membership: Mask, statistics: Statistics) -> Scan | None:
    """The same, with None if no candidate is identified."""

    def work(part: slice) -> tuple[Mask, dict[str, np.ndarray]] | None:
        fits = (
            moments.fit_one(membership[0])
            if len(membership) == 1
            else moments.fit(membership[part])
        )
        if not len(fits):
            return None
        own = {"n_moments": fits.n_moments, "converged": fits.converged}
        if moments.restricts:
            own["n_params"] = np.asarray(fits.n_free)
        return fits.membership, own | statistics(fits)

    parts = list(slices(len(membership), moments.chunk_size))
    results = progress(spread(moments, work, parts), len(parts), "Fitting candidates")
    done = [found for found in results if found]
    if not done:
        return None
    kept = np.concatenate([rows for rows, _ in done])
    columns = {name: np.concatenate([own[name] for _, own in done]) for name in done[0][1]}
    return Scan(kept, columns, len(membership) - len(kept))


def joined(scans: Sequence[Scan]) -> Scan:
    """Several scans of the same statistics, as one."""
    columns = {name: np.concatenate([own[name] for own in scans]) for name in scans[0].columns}
    membership = np.concatenate([own.membership for own in scans])
    return Scan(membership, columns, sum(own.n_unidentified for own in scans))


def scan_candidates(
    moments: Moments, candidates: Candidates, statistics: Statistics, score: Score | None = None
) -> Scan:
    """Scan the user's candidates, in the order of the results, and warn of any that failed."""
    proposal = candidates.propose(moments, score)
    check_labels(proposal.membership, moments.block_names)
    if proposal.columns is None:
        found = replace(scan(moments, proposal.membership, statistics), details=proposal.details)
    else:
        found = Scan(proposal.membership, proposal.columns, details=proposal.details)
    check_convergence(moments, found)
    return found.by_size() if candidates.by_size else found


def check_convergence(moments: Moments, found: Scan) -> None:
    """Warn of candidates that did not converge; refuse to go on if none did."""
    failed = ~found["converged"]
    remedy = "Try another estimator; for a moment function, other start_params, bounds or maxiter."
    remedy = moments.failure or remedy
    if failed.all():
        subject = "The fit did not converge" if len(found) == 1 else "No candidate converged"
        raise ConvergenceError(f"{subject} with estimator={moments.estimator!r}. {remedy}")
    if failed.any():
        names = listed(labels(found.membership[failed][:4], moments.block_names), 4)
        warn(
            f"{failed.sum():,} of {len(found):,} candidates did not converge (such as {names}). "
            f"They are flagged in the column 'converged', and get no weight. {remedy}",
            ConvergenceWarning,
        )
