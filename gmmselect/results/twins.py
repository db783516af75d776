"""Candidates that give the same estimator, which summaries, tables and plots show once.

With `suspect(x)`, 2SLS is OLS in every candidate that has x, whatever else it has.
"""

from dataclasses import dataclass

import numpy as np

from gmmselect.arrays import Integers, Mask, Matrix, Vector
from gmmselect.errors import counted, listed, quiet
from gmmselect.fitting.fit import Fit
from gmmselect.report.marks import named
from gmmselect.results import frames

#: Scores that differ by less than this share of their size are equal.
_ROUNDING = 1e-9
#: Makes zeros equal under a strict inequality, which in turn keeps infinity apart.
_TINY = np.finfo(float).tiny
#: How many apparent twins are fitted again, to compare all their parameters.
_CHECKED = 256


@dataclass(frozen=True, eq=False)
class Twins:
    """For each candidate, the position of the one that is shown in its place: mostly its own."""

    leader: Integers

    @property
    def is_shown(self) -> Mask:
        return np.asarray(self.leader == np.arange(len(self.leader)))

    @property
    def n_distinct(self) -> int:
        return int(self.is_shown.sum())

    @property
    def sizes(self) -> Integers:
        """How many candidates each one stands for."""
        return np.bincount(self.leader, minlength=len(self.leader))

    def __bool__(self) -> bool:
        return self.n_distinct < len(self.leader)

    def totals(self, weights: Vector) -> Vector:
        """Each candidate's weight, moved to the one that is shown for it."""
        return np.bincount(self.leader, weights, len(weights))

    def notes(self, fit: Fit, positions: Integers, with_weights: bool = False) -> list[str]:
        """Which of these rows stand for several candidates."""
        sizes = self.sizes
        if not len(heads := positions[sizes[positions] > 1]):
            return []
        pairs = zip(frames.labels(fit, heads), sizes[heads].tolist(), strict=True)
        rows = listed(
            (f"{named(label)} stands for {counted(n, 'candidate')}" for label, n in pairs), 4
        )
        weight = ", with their total weight" if with_weights else ""
        return [f"Candidates that give the same estimator appear once{weight}: {rows}."]


def twins_of(fit: Fit) -> Twins:
    """Group the candidates whose estimates and scores all agree, under the chosen or smallest."""
    decision, scan = fit.decision, fit.decision.scan
    leader = np.arange(len(scan))
    if fit.procedure.size_name or len(scan) < 2:
        return Twins(leader)
    scores = [scan[name] for name in ("criterion", "j", "df") if name in scan.columns]
    tied: Integers = np.flatnonzero(scan["converged"])
    numbers: Integers = np.zeros(len(tied), dtype=np.intp)
    for values in [*scan["estimate"].T, *scores]:
        still, numbers = _still_tied(numbers, values[tied])
        if not len(tied := tied[still]):
            return Twins(leader)
    group = leader.copy()
    group[tied] = len(scan) + numbers
    is_plain = ~np.isin(leader, list(fit.procedure.winners(scan).values()))
    order = np.lexsort((scan.sizes, is_plain, leader != decision.selected, group))
    found = order[np.searchsorted(group[order], group)]
    # A block may leave the target alone, and still move another parameter.
    members = np.flatnonzero(found != leader)[:_CHECKED]
    with quiet():
        params, bse = fit.some_candidates(np.concatenate([members, found[members]]))
    own, leaders = np.split(params, 2)
    differs = ~_agree(own, leaders, np.nan_to_num(bse[: len(members)]))
    return Twins(np.where(np.isin(found, found[members[differs]]), leader, found))


def _still_tied(group: Integers, values: Vector) -> tuple[Integers, Integers]:
    """The positions whose value another of their group shares, and their new, finer groups."""
    order = values.argsort()
    if group.any():
        order = order[group[order].argsort(kind="stable")]
    ordered = values[order]
    with np.errstate(invalid="ignore"):
        pairs = np.flatnonzero(np.diff(ordered) < _ROUNDING * np.abs(ordered[1:]) + _TINY)
    pairs = pairs[group[order[pairs]] == group[order[pairs + 1]]]
    joins_previous = np.zeros(len(order) + 1, dtype=bool)
    joins_previous[pairs + 1] = True
    places = np.flatnonzero(joins_previous[:-1] | joins_previous[1:])
    return order[places], np.cumsum(~joins_previous[places])


def _agree(first: Matrix, second: Matrix, bse: Matrix) -> Mask:
    return np.asarray(
        (np.abs(first - second) <= 1e-7 * bse + _ROUNDING * np.abs(first)).all(axis=1)
    )
