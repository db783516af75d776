"""What a fit keeps of its default tests, so that each is computed once."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from gmmselect.fitting.fit import Fit
from gmmselect.fitting.run import PreparedModel
from gmmselect.inference.default.base import DefaultTest
from gmmselect.inference.default.trusted import TrustedMoments


@dataclass
class Memo:
    """It lives and dies with its fit, and is empty in a pickle or a copy."""

    trusted: TrustedMoments | None = None
    tests: dict[Hashable, DefaultTest] = field(default_factory=dict)
    #: A system's formulas: each one's moments by name, and their `OwnEquation`s by candidate.
    formulas: dict[str, PreparedModel] = field(default_factory=dict)
    equations: dict[bytes, list[Any]] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()


def memo_of(fit: Fit) -> Memo:
    """The fit's own, kept beside its cached properties."""
    memo: Memo = vars(fit).setdefault("_default_tests", Memo())
    return memo
