"""Pause Python's garbage collector, for work that makes many objects and keeps them all."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """It is left as it was found."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():
            # This files them as old, unread. Otherwise two collections would each read them all.
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
