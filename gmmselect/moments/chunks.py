"""Slices that keep temporary arrays small."""

from collections.abc import Iterator

#: Elements in one chunk of rows: about the size of a core's cache.
ROW_BUDGET = 1 << 17


def slices(length: int, size: int) -> Iterator[slice]:
    """Consecutive slices of at most `size` that cover `length` items."""
    return (slice(start, min(start + size, length)) for start in range(0, length, max(size, 1)))


def row_slices(nobs: int, width: int, at_least: int = 0) -> Iterator[slice]:
    """Chunks of rows for an array of `width` columns, tall enough to keep BLAS busy."""
    return slices(nobs, max(ROW_BUDGET // max(width, 1), 2048, at_least))
