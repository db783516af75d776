"""Slices that keep temporary arrays small."""

from collections.abc import Iterable

from gmmselect.progress import progress

#: Elements in one chunk of rows: about the size of a core's cache.
ROW_BUDGET = 1 << 17


def slices(length: int, size: int, what: str = "") -> Iterable[slice]:
    """Consecutive slices of at most `size` that cover `length` items.

    `what` names the work on a progress bar, should it run long.
    """
    starts = range(0, length, max(size, 1))
    parts = (slice(start, min(start + size, length)) for start in starts)
    return progress(parts, len(starts), what) if what else parts


def row_slices(nobs: int, width: int, at_least: int = 0) -> Iterable[slice]:
    """Chunks of rows for an array of `width` columns, tall enough to keep BLAS busy."""
    return slices(nobs, max(ROW_BUDGET // max(width, 1), 2048, at_least), "Reading the rows")
