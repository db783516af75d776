"""Tables as plain text."""

import textwrap
from collections.abc import Sequence

from gmmselect.report.grid import Grid
from gmmselect.report.mathematics import as_text

WIDTH = 78
_GAP, _WIDEST_GAP = 2, 12
_INDENT = " " * _GAP


def wrap(text: str, width: int) -> list[str]:
    """Break at spaces only, so that every name stays whole."""
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False) or [""]


def _column(grid: Grid, position: int) -> list[str]:
    mask, before, after = grid.aligned(position)
    return [
        (" " * (before - entry.point) + str(entry)).ljust(before + after) if on else str(entry)
        for entry, on in zip(grid.column(position), mask, strict=True)
    ]


def grid_lines(grid: Grid, width: int = 0, limit: int | None = None) -> list[str]:
    """Heads and rows, stretched to `width`. Labels wrap where a line would pass `limit`."""
    columns = [_column(grid, position) for position in range(len(grid.heads))]
    widths = [max(map(len, [h, *column])) for h, column in zip(grid.heads, columns, strict=True)]
    for group, span in grid.spans():
        lacking = len(group) + _GAP - sum(widths[j] + _GAP for j in span)
        for j in span:
            widths[j] += max(0, -(-lacking // len(span)))
    body = sum(widths) + _GAP * len(widths)
    labels = [[(_INDENT if line.continues else "") + str(line.label)] for line in grid.lines]
    if limit is not None:
        labels = [wrap(label, max(limit - body - _GAP, 24)) for (label,) in labels]
        labels = [[first, *(_INDENT + part for part in rest)] for first, *rest in labels]
    stub = max([len(grid.stub), *(len(part) for label in labels for part in label)])
    gap = _GAP + max(0, width - stub - body) // max(len(widths), 1)
    if gap > _WIDEST_GAP:
        gap = _WIDEST_GAP
    else:
        stub = max(stub, width - sum(widths) - gap * len(widths))
    total = max(width, stub + sum(widths) + gap * len(widths))

    def joined(label: str, texts: Sequence[str], room: Sequence[int] = widths) -> str:
        cells = (" " * gap + text.center(size) for text, size in zip(texts, room, strict=True))
        return (label.ljust(stub) + "".join(cells)).rstrip()

    lines = []
    if any(grid.groups):
        groups = [group for group, _ in grid.spans()]
        room = [sum(widths[j] + gap for j in span) - gap for _, span in grid.spans()]
        rules = ["-" * size if group else "" for group, size in zip(groups, room, strict=True)]
        lines += [joined("", groups, room), joined("", rules, room)]
    lines += [joined(grid.stub, grid.heads), "-" * total]
    for i, (line, label) in enumerate(zip(grid.lines, labels, strict=True)):
        if line.rule_above:
            lines.append("-" * total)
        lines += [joined(label[0], [column[i] for column in columns]), *label[1:]]
    return lines


def to_text(title: str, grids: Sequence[Grid], notes: Sequence[str]) -> str:
    """A title, each panel between rules, and the notes."""
    grids = [grid.respelled(as_text) for grid in grids]
    title, notes = as_text(title), list(map(as_text, notes))
    width = max(len(line) for grid in grids for line in grid_lines(grid))
    lines = [part.center(width).rstrip() for part in wrap(title, max(width, WIDTH)) if part]
    for i, grid in enumerate(grids):
        own = grid_lines(grid) if i else grid_lines(grid, width)
        rule = "=" * max(map(len, own))
        if i:
            lines.append("")
        lines += [*filter(None, [grid.title]), rule, *own, rule]
    lines += [part for note in notes for part in wrap(note, max(width, WIDTH))]
    return "\n".join(lines)
