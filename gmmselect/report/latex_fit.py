"""Split wide panels to fit a portrait page. Widths are rough, and in ems.

LaTeX scales a float to the text width, but can neither split its columns nor scale a longtable.
"""

import textwrap
from collections.abc import Sequence
from dataclasses import replace

from gmmselect.report.grid import Entry, Grid

#: The text width of LaTeX's article class, in ems of \footnotesize, at 10 to 12 points.
PAGE_WIDTH = 38.5
#: The space between two columns.
GAP = 1.0
_WORD_LETTERS, _CELL_LETTERS, _HEAD_LETTERS = 32, 18, 12


def ems(text: str) -> float:
    """About how wide `text` is: half an em a letter, and more for the wide ones."""
    return 0.5 * len(text) + 0.3 * sum(sign.isupper() or sign in "mw_" for sign in text)


def wrapped(text: str, letters: int) -> list[str]:
    """Lines of about `letters`. Only a word too long for any column is cut."""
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


def head_lines(text: str, columns: int = 1) -> list[str]:
    """A head over some columns, wrapped."""
    return wrapped(text, min(_HEAD_LETTERS * columns, _WORD_LETTERS))


def cell_lines(entry: Entry) -> list[str]:
    """An entry, wrapped if it is words."""
    return [entry.text] if entry.numeric or entry.interval else wrapped(entry.text, _CELL_LETTERS)


def reserved(grid: Grid, position: int) -> tuple[int, int]:
    """How many digits a column must have room for, before and after the decimal point."""
    mask, _, _ = grid.aligned(position)
    before = after = 0
    for entry, on in zip(grid.column(position), mask, strict=True):
        if on:
            whole, _, rest = str(entry).partition(".")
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
        words = [part for entry in grid.column(j) for part in cell_lines(entry)]
        figures = 0.5 * sum(reserved(grid, j)) + 0.3
        widths.append(GAP + max(figures, *map(ems, {*words, *head_lines(head)})))
    for group, span in grid.spans():
        needed = GAP + max(map(ems, head_lines(group, len(span))))
        widths[span[-1]] += max(0, needed - sum(widths[j] for j in span))
    return stub, widths


def width(grid: Grid) -> float:
    """About how wide a panel is."""
    stub, widths = _widths(grid)
    return stub + sum(widths)


def height(grid: Grid) -> float:
    """About how many lines a panel takes, with its heads and rules."""
    lines = 3.0 + 1.5 * any(grid.groups) + 1.5 * bool(grid.title)
    lines += max((len(head_lines(head)) for head in grid.heads), default=1)
    for line, label in zip(grid.lines, label_lines(grid), strict=True):
        parts = [label, *map(cell_lines, line.entries)]
        lines += max(map(len, parts)) + 0.3 * (line.continues or line.rule_above)
    return lines


def split(grid: Grid, limit: float) -> list[Grid]:
    """Panels no wider than `limit`, with labels wrapped so as to take the fewest lines."""
    if width(grid) <= limit:
        return [grid]
    ways = (_split(replace(grid, label_letters=n), limit) for n in (32, 24, 18, 12))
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
        for part in split(grid, 1.25 * PAGE_WIDTH)
        for start in range(0, max(len(part.lines), 1), lines)
    ]
