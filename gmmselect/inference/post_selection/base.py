"""The interface of the methods of `post_selection_conf_int`, and their checked arguments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gmmselect.arguments import generator, probability, whole_number
from gmmselect.arrays import Matrix
from gmmselect.design.targets import TargetLike, Targets
from gmmselect.errors import GmmSelectError
from gmmselect.fitting.fit import Fit
from gmmselect.inference.confidence_set import ConfidenceSet

_DRAWS = 10_000


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of an interval, checked."""

    targets: Targets
    alpha: float
    delta: float
    draws: int
    seed: Any

    def simulation_options(self) -> list[str]:
        """The names of those that are not at their defaults."""
        given = {
            "delta": self.delta != self.alpha / 4,
            "draws": self.draws != _DRAWS,
            "seed": self.seed != 0,
        }
        return [name for name, is_given in given.items() if is_given]


def read_request(
    fit: Fit,
    target: TargetLike | None,
    alpha: float = 0.05,
    delta: float | None = None,
    draws: int = _DRAWS,
    seed: Any = 0,
) -> Request:
    """Check the arguments that every kind of interval takes."""
    alpha = probability("alpha", alpha)
    delta = alpha / 4 if delta is None else probability("delta", delta)
    if delta >= alpha:
        raise GmmSelectError(
            f"delta ({delta:g}) must be below alpha ({alpha:g}): alpha is the whole error rate, "
            "and delta is the part of it that goes to the region for the bias. Try delta=alpha/4."
        )
    generator(seed)
    return Request(fit.targets(target), alpha, delta, whole_number("draws", draws, 1), seed)


@dataclass(frozen=True)
class IntervalMethod:
    """`sets` gives a confidence set for each of a request's targets."""

    title: str
    sets: Callable[[Fit, Request], list[ConfidenceSet]]
    #: Whether `interval_table` has a row for it.
    in_table: bool = False


def intervals_from(ends: Matrix) -> list[ConfidenceSet]:
    """One interval for each row of (lower, upper)."""
    return [ConfidenceSet([(lower, upper)]) for lower, upper in ends.tolist()]
