"""A progress bar that appears only when the work runs long."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

#: Seconds of silence before a bar is shown.
PATIENCE = 3.0


def progress(items: Iterable[Item], total: int, what: str) -> Iterator[Item]:
    """Yield `items`, with a bar on standard error once they have taken a few seconds."""
    started, remaining = time.monotonic(), iter(items)
    for done, item in enumerate(remaining, start=1):
        yield item
        # A program without a console, as under pythonw, has no standard error.
        if done < total and sys.stderr is not None and time.monotonic() - started >= PATIENCE:
            from tqdm import tqdm

            yield from tqdm(
                remaining, desc=what, total=total, initial=done, leave=False, mininterval=0.5
            )
