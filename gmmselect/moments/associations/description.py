"""What summaries and tables say of a model of associations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from gmmselect.moments.description import Description


@dataclass(frozen=True, eq=False)
class AssociationDescription(Description):
    """Its `nobs` is the sample size of the penalties, and counts no rows."""

    is_two_sample: ClassVar[bool] = True

    @property
    def moment_word(self) -> str:
        return "instrument"

    @property
    def kind_name(self) -> str:
        return "a model of associations"
