"""Fit wide panels to a portrait page, by wrapping or splitting. Widths are rough, and in ems.

LaTeX scales a float to the text width, but can neither split its columns nor scale a longtable.
"""

import itertools
import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace

from gmmselect.report.grid import UNION, Entry, Grid
from gmmselect.report.mathematics import as_text

#: The text width of LaTeX's article class, in ems of \footnotesize, at 10 to 12 points.
PAGE_WIDTH = 38.5
#: The space between two columns.
GAP = 1.0
#: A float is scaled down to the text width, and stays legible if it starts out this much wider.
SHRINK = 1.25
#: The text width between margins of an inch. A table that fits it is scaled rather than wrapped.
ROOMY_WIDTH = 52.0
_WORD_LETTERS, _CELL_LETTERS, _HEAD_LETTERS = 32, 18, 12
_NARROW_LETTERS = 9
_LABEL_LETTERS = (32, 24, 18)


def ems(text: str) -> float:
    """About how wide `text` is: half an em a letter, and more for the wide ones."""
    text = as_text(text)
    return 0.5 * len(text) + 0.3 * sum(sign.isupper() or sign in "mw_" for sign in text)


def wrapped(text: str, letters: int) -> list[str]:
    """Lines of about `letters`. Only a word too long for any column is cut."""
    if unseen := len(text) - len(as_text(text)):
        return textwrap.wrap(text, letters + unseen, break_long_words=False, break_on_hyphens=False)
    longest = max(map(len, text.split()), default=0)
    width = max(letters, min(longest, _WORD_LETTERS))
    return textwrap.wrap(text, width, break_on_hyphens=False) or [""]


def label_lines(grid: Grid) -> list[list[str]]:
    """Each row's label, wrapped. It runs on beside the standard errors, if there are any."""
    labels = [wrapped(line.label.text, grid.label_letters) for line in grid.lines]
    for i, line in enumerate(grid.lines):
        if i and line.continues and not line.label.text and len(labels[i - 1]) > 1:
            labels[i - 1], labels[i] = labels[i - 1][:1], labels[i - 1][1:]
    return labels


def head_lines(grid: Grid, text: str, columns: int = 1) -> list[str]:
    """A head over some columns, wrapped."""
    letters = _NARROW_LETTERS if grid.narrow else _HEAD_LETTERS
    return wrapped(text, min(letters * columns, _WORD_LETTERS))


def cell_lines(grid: Grid, entry: Entry) -> list[str]:
    """An entry's lines. A narrow panel gives one to each ray of a set, and each other end."""
    if entry.numeric or (entry.interval and not grid.narrow):
        return [entry.text]
    if entry.interval:
        first, *others = entry.text.split(UNION)
        parts = [first, *(UNION.lstrip() + piece for piece in others)]
        return [line for part in parts for line in ([part] if "inf" in part else _ends(part))]
    if grid.narrow and as_text(entry.text) == entry.text:
        return textwrap.wrap(entry.text, _NARROW_LETTERS, break_long_words=False) or [""]
    return wrapped(entry.text, _CELL_LETTERS)


def _ends(interval: str) -> list[str]:
    lower, _, upper = interval.partition(", ")
    return [f"{lower},", upper]


def stars_overhang(grid: Grid, position: int) -> bool:
    """Whether stars reach into the gap, so that estimates are centred over their intervals."""
    return any(entry.interval for entry in grid.column(position))


def reserved(grid: Grid, position: int) -> tuple[int, int]:
    """How many digits a column must have room for, before and after the decimal point."""
    mask, _, _ = grid.aligned(position)
    before = after = 0
    overhang = stars_overhang(grid, position)
    for entry, on in zip(grid.column(position), mask, strict=True):
        if on:
            whole, _, rest = (entry.text + entry.suffix[overhang:]).partition(".")
            before = max(before, len(whole) + ("-" in whole or "<" in whole))
            after = max(after, len(rest) + 3 * ("e" in rest))
    return before, after


def _widths(grid: Grid) -> tuple[float, list[float]]:
    """The width of the labels, and of each column with its gap."""
    labels = {grid.stub, *(line.label.text for line in grid.lines)}
    lines = (wrapped(label, grid.label_letters) for label in labels)
    stub = 0.5 + max(ems(part) + bool(i) for parts in lines for i, part in enumerate(parts))
    widths = []
    for j, head in enumerate(grid.heads):
        words = [part for entry in grid.column(j) for part in cell_lines(grid, entry)]
        figures = 0.5 * sum(reserved(grid, j)) + 0.3
        widths.append(GAP + max(figures, *map(ems, {*words, *head_lines(grid, head)})))
    for group, span in grid.spans():
        needed = GAP + max(map(ems, head_lines(grid, group, len(span))))
        widths[span[-1]] += max(0, needed - sum(widths[j] for j in span))
    return stub, widths


def width(grid: Grid) -> float:
    """About how wide a panel is."""
    stub, widths = _widths(grid)
    return stub + sum(widths)


def height(grid: Grid) -> float:
    """About how many lines a panel takes, with its heads and rules."""
    lines = 3.0 + 1.5 * any(grid.groups) + 1.5 * bool(grid.title)
    lines += max((len(head_lines(grid, head)) for head in grid.heads), default=1)
    for line, label in zip(grid.lines, label_lines(grid), strict=True):
        parts = [label, *(cell_lines(grid, entry) for entry in line.entries)]
        lines += max(map(len, parts)) + 0.3 * (line.continues or line.rule_above)
    return lines


def tightened(grid: Grid, limit: float) -> Grid:
    """The panel in the fewest lines that are no wider than `limit`, or else at its narrowest."""
    if width(grid) <= limit:
        return grid
    ways = [
        replace(grid, label_letters=letters, narrow=narrow)
        for narrow in (False, True)
        for letters in _LABEL_LETTERS
    ]
    # A twentieth of the width is not worth more lines.
    widths = list(map(width, ways))
    limit = limit if min(widths) <= limit else 1.05 * min(widths)
    return min((way for way, own in zip(ways, widths, strict=True) if own <= limit), key=height)


def pages(grid: Grid, room: float) -> list[Grid]:
    """A panel's rows, on pages of about `room` lines. An estimate keeps the lines beneath it."""
    starts = [i for i, line in enumerate(grid.lines) if not i or not line.continues]
    count = min(math.ceil(height(grid) / room), len(starts))
    cuts = [starts[len(starts) * page // count] for page in range(count)]
    bounds = itertools.pairwise([*cuts, len(grid.lines)])
    return [replace(grid, lines=grid.lines[start:stop]) for start, stop in bounds] or [grid]


def split(grid: Grid, limit: float) -> list[Grid]:
    """Panels no wider than `limit`, with labels wrapped so as to take the fewest lines."""
    if width(grid) <= limit:
        return [grid]
    ways = (_split(replace(grid, label_letters=n), limit) for n in (*_LABEL_LETTERS, 12))
    return min(ways, key=lambda parts: sum(map(height, parts)))


def _split(grid: Grid, limit: float) -> list[Grid]:
    """Split a wide panel's columns among panels that each repeat the labels.

    Columns under one spanning head stay together where they can.
    """
    stub, widths = _widths(grid)
    units: list[Sequence[int]] = []
    for group, span in grid.spans():
        together = group and stub + sum(widths[j] for j in span) <= limit
        units += [span] if together else [[j] for j in span]

    def dealt(room: float) -> list[list[int]]:
        parts: list[list[int]] = [[]]
        for unit in units:
            if parts[-1] and stub + sum(widths[j] for j in [*parts[-1], *unit]) > room:
                parts.append([])
            parts[-1] += unit
        return parts

    # Narrow the panels while that adds none, so that the last is not left with one column.
    count = len(dealt(limit))
    while count > 1 and limit > stub and len(dealt(limit - 1)) == count:
        limit -= 1
    return [_part(grid, columns, first=i == 0) for i, columns in enumerate(dealt(limit))]


def _part(grid: Grid, columns: Sequence[int], first: bool) -> Grid:
    lines = [replace(line, entries=[line.entries[j] for j in columns]) for line in grid.lines]
    foot = next((i for i, line in enumerate(lines) if line.rule_above), len(lines))
    if not any(entry.text for line in lines[foot:] for entry in line.entries):
        lines = lines[:foot]
    later = f"{grid.title} (continued)" if grid.title else "Continued"
    return Grid(
        grid.title if first else later,
        grid.stub,
        [grid.groups[j] for j in columns],
        [grid.heads[j] for j in columns],
        [line for line in lines if not line.continues or any(e.text for e in line.entries)],
        grid.label_letters,
    )


def pieces(grid: Grid, lines: int = 20) -> list[Grid]:
    """A panel split by columns and by rows, so that a page can break between the pieces."""
    return [
        replace(part, lines=part.lines[start : start + lines], title="" if start else part.title)
        for part in split(grid, SHRINK * PAGE_WIDTH)
        for start in range(0, max(len(part.lines), 1), lines)
    ]
