"""Refuse work that cannot fit in memory, before it starts where that is possible."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gmmselect.errors import GmmSelectError

#: Asking for fewer numbers than this is not worth the time.
_FEW = 1 << 22


class TooLargeError(GmmSelectError, MemoryError):
    """A problem that needs more memory than the process can have."""


@contextmanager
def room_for(what: str, remedy: str, numbers: int = 0) -> Iterator[None]:
    """Run work that holds at least `numbers` floats at once, or say that `what` is too large."""
    try:
        if numbers > _FEW:
            # The pages are never touched, so this only asks whether the system would grant them.
            np.empty(numbers)
        yield
    except TooLargeError:
        raise
    except MemoryError:
        size = f": that takes over {numbers * 8 / 1e9:,.1f} GB" if numbers > _FEW else ""
        raise TooLargeError(f"There is not enough memory for {what}{size}. {remedy}") from None
