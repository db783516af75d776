"""What a source of candidates is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from gmmselect.arrays import Integers, Mask, Vector
from gmmselect.moments.interface import Moments

MAX_CANDIDATES = 1 << 22


@dataclass(frozen=True, eq=False)
class Scored:
    """Those of some candidates that identify the parameters, with all that a scan keeps of them."""

    membership: Mask
    scores: Vector
    columns: dict[str, np.ndarray]


class Score(ABC):
    """What a source of candidates may ask of the rule. Lower is better."""

    @abstractmethod
    def __call__(self, membership: Mask) -> Vector:
        """The score of each of candidates × blocks; infinite for one that cannot be fitted."""

    @abstractmethod
    def in_full(self, membership: Mask) -> Scored | None:
        """For candidates that will be proposed, and need no second fit; None if none is left."""

    @property
    @abstractmethod
    def measures_j(self) -> bool:
        """Whether the score is J plus `penalty`."""

    @abstractmethod
    def penalty(self, overid: Integers) -> Vector:
        """What the score adds to its measure of fit, for so many over-identifying moments."""


@dataclass(frozen=True, eq=False)
class Proposal:
    """The candidates to fit, as candidates × blocks, and what to report of how they were found."""

    membership: Mask
    details: dict[str, np.ndarray] = field(default_factory=dict)
    #: Their statistics, if they are fitted already.
    columns: dict[str, np.ndarray] | None = None


class Candidates(ABC):
    """Says which sets of blocks get fitted. It may look at the data, and ask the rule to score."""

    #: Whether results list the smaller sets first, and not in the order proposed.
    by_size: ClassVar[bool] = True
    #: If the user listed the candidates, the names of each one's blocks.
    sets: tuple[tuple[str, ...], ...] = ()

    @abstractmethod
    def propose(self, moments: Moments, score: Score | None) -> Proposal:
        """`score` is None where the procedure has no rule that could guide a search."""

    def require_fixed(self, what: str) -> None:
        """Refuse `what`, which cannot guide a search, if these candidates need a guide."""
        return

    def require_limit_form(self) -> None:
        """Raise an error if a simulated interval cannot take the candidates as given."""
        return

    def notes(self, n_fitted: int, n_blocks: int) -> list[str]:
        """What every summary and table says of how the candidates were found."""
        return []
