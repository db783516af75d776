"""What a source of candidates is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, TypeAlias

import numpy as np

from gmmselect.arrays import Mask, Vector
from gmmselect.moments.interface import Moments

MAX_CANDIDATES = 1 << 22

#: The rule's score of each candidate in candidates × blocks: lower is better, and infinite for one
#: that cannot be fitted.
Score: TypeAlias = Callable[[Mask], Vector]


@dataclass(frozen=True, eq=False)
class Proposal:
    """The candidates to fit, as candidates × blocks, and what to report of how they were found."""

    membership: Mask
    details: dict[str, np.ndarray] = field(default_factory=dict)


class Candidates(ABC):
    """Says which sets of blocks get fitted. It may look at the data, and ask the rule to score."""

    #: Whether results list the smaller sets first, and not in the order proposed.
    by_size: ClassVar[bool] = True
    #: If the user listed the candidates, the names of each one's blocks.
    sets: tuple[tuple[str, ...], ...] = ()

    @abstractmethod
    def propose(self, moments: Moments, score: Score | None) -> Proposal:
        """`score` is None where the procedure has no rule that could guide a search."""
