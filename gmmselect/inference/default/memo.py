"""What a fit keeps for its tests, so that each is computed once."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from gmmselect.fitting.fit import Fit

Value = TypeVar("Value")


class Memo(dict[Hashable, Any]):
    """It lives and dies with its fit, and is empty in a pickle."""

    def once(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        if key not in self:
            self[key] = compute()
        return self[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()


def memo_of(fit: Fit) -> Memo:
    """The fit's own, kept beside its cached properties."""
    memo: Memo = vars(fit).setdefault("memo", Memo())
    return memo
