"""A progress bar that appears only when the work runs long."""

import sys
import threading
from collections.abc import Iterable
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")

#: Seconds of silence before a bar is shown.
PATIENCE = 3.0


def progress(items: Iterable[Item], total: int, what: str) -> Iterable[Item]:
    """`items`, with a bar on standard error once they have taken a few seconds."""
    # A program without a console, as under pythonw, has no standard error.
    if total < 2 or sys.stderr is None:
        return items
    return _bar()(items, what, total, leave=False, delay=PATIENCE, mininterval=0.5, miniters=1)


@cache
def _bar() -> Any:
    """tqdm without its monitor thread, or its lock, which fixes multiprocessing's start method."""
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0

    Bar.set_lock(threading.RLock())
    return Bar
