"""A function that the user passed, which a saved file does not hold."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gmmselect.errors import NotAvailableError


@dataclass(frozen=True)
class UserFunction:
    """Calls `function`, or says that it is gone. `role` names it in that message."""

    role: str
    function: Callable[..., Any] | None

    def __call__(self, *arguments: object) -> Any:
        if self.function is None:
            raise NotAvailableError(
                f"This needs your {self.role}, and a saved result stores no functions. "
                "Fit the model again to get it."
            )
        return self.function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        # Plain pickle refuses lambdas, which is how most of these are written.
        import cloudpickle

        return _unpickled, (self.role, cloudpickle.dumps(self.function))


def _unpickled(role: str, function: bytes) -> UserFunction:
    return UserFunction(role, pickle.loads(function))
