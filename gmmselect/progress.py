"""A progress bar that appears only when the work runs long."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from functools import cache, wraps
from time import monotonic
from typing import Any, ParamSpec, TypeVar

Item = TypeVar("Item")
Arguments = ParamSpec("Arguments")

#: Seconds of silence before a bar is shown.
PATIENCE = 3.0
#: Seconds between a bar's updates. A loop that ends sooner shows none, however late in its job.
_REFRESH = 0.5
_JOB_STARTED: ContextVar[float] = ContextVar("job_started")


def one_job(function: Callable[Arguments, Item]) -> Callable[Arguments, Item]:
    """Count the seconds of silence from the call, so that a run of short loops shows bars too."""

    @wraps(function)
    def timed(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Item:
        token = _JOB_STARTED.set(_JOB_STARTED.get(monotonic()))
        try:
            return function(*args, **kwargs)
        finally:
            _JOB_STARTED.reset(token)

    return timed


def progress(items: Iterable[Item], total: int, what: str) -> Iterable[Item]:
    """`items`, with a bar on standard error once they have taken a few seconds."""
    # A program without a console, as under pythonw, has no standard error.
    if total < 2 or sys.stderr is None:
        return items
    return _late_bar(iter(items), total, what)


def _late_bar(items: Iterator[Item], total: int, what: str) -> Iterator[Item]:
    """The bar is built only when it is due, so that a quick loop pays nothing for it."""
    now = monotonic()
    due = max(_JOB_STARTED.get(now) + PATIENCE, now + min(_REFRESH, PATIENCE))
    for done, item in enumerate(items, 1):
        yield item
        if done < total and monotonic() >= due:
            yield from _bar()(
                items, what, total, initial=done, leave=False, mininterval=_REFRESH, miniters=1
            )
            return


@cache
def _bar() -> Any:
    """tqdm without its monitor thread, or its lock, which fixes multiprocessing's start method."""
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0

    Bar.set_lock(threading.RLock())
    return Bar
