"""Panels with every number and name turned into text. Each output format starts from these."""

import itertools
import math
import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gmmselect.report.layout import MARK, STAR_LEVELS, Cell, Panel, Style

#: What joins the pieces of a confidence set.
UNION = " U "
_WHOLE_PART = re.compile(r"[^.)]*")


@dataclass(frozen=True, slots=True)
class Entry:
    """A cell's text, and the stars or mark that follow it."""

    text: str = ""
    suffix: str = ""
    numeric: bool = False
    interval: bool = False

    def __str__(self) -> str:
        return self.text + self.suffix

    @property
    def point(self) -> int:
        """How many characters stand before the decimal point."""
        match = _WHOLE_PART.match(self.text)
        return match.end() if match else 0


@dataclass(frozen=True, slots=True)
class Line:
    """A row's label and entries. See `Row`."""

    label: Entry
    entries: Sequence[Entry]
    continues: bool = False
    rule_above: bool = False


@dataclass(frozen=True)
class Grid:
    """A panel as text. `groups` holds each column's spanning head, or ``""``."""

    title: str
    stub: str
    groups: Sequence[str]
    heads: Sequence[str]
    lines: Sequence[Line]
    #: Where a format that has to fit a page wraps the row labels.
    label_letters: int = 32
    #: Whether such a format puts an interval's ends on two lines, and wraps words early.
    narrow: bool = False

    def respelled(self, spelling: Callable[[str], str]) -> "Grid":
        """With `spelling` applied to every title, head, label and entry of words."""

        def entry(own: Entry) -> Entry:
            return own if own.numeric else replace(own, text=spelling(own.text))

        return replace(
            self,
            title=spelling(self.title),
            stub=spelling(self.stub),
            groups=list(map(spelling, self.groups)),
            heads=list(map(spelling, self.heads)),
            lines=[
                replace(line, label=entry(line.label), entries=list(map(entry, line.entries)))
                for line in self.lines
            ],
        )

    def column(self, position: int) -> list[Entry]:
        """The entries under one head."""
        return [line.entries[position] for line in self.lines]

    def spans(self) -> list[tuple[str, range]]:
        """Each run of columns under one spanning head."""
        spans, start = [], 0
        for group, run in itertools.groupby(self.groups):
            stop = start + len(list(run))
            spans.append((group, range(start, stop)))
            start = stop
        return spans

    def aligned(self, position: int) -> tuple[list[bool], int, int]:
        """Which entries line up on the decimal point, and the room they need before and from it.

        A count at the foot of a column of decimals is centred instead.
        """
        column = self.column(position)
        decimals = any(entry.numeric and "." in entry.text for entry in column)
        mask = [entry.numeric and ("." in entry.text or not decimals) for entry in column]
        entries = list(itertools.compress(column, mask))
        before = max((entry.point for entry in entries), default=0)
        after = max((len(str(entry)) - entry.point for entry in entries), default=0)
        return mask, before, after


def number(value: float, digits: int) -> str:
    """`digits` decimals, unless that would hide a small number or stretch a large one."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if value == 0:
        return f"{0:.{digits}f}"
    if round(value, digits) != 0 and abs(value) < 1e7:
        return f"{value:.{digits}f}"
    if 1e-4 <= abs(value) < 1:
        return f"{value:#.2g}"
    return f"{value:.{max(digits - 1, 1)}e}"


def _entry(cell: Cell, style: Style) -> Entry:
    value = cell.value
    digits = style.digits + cell.extra if cell.digits is None else cell.digits
    suffix = MARK if cell.marked else ""
    if hasattr(value, "intervals"):  # A confidence set.
        pieces = [
            f"{'(' if math.isinf(low) else '['}{number(low, digits)}, "
            f"{number(high, digits)}{')' if math.isinf(high) else ']'}"
            for low, high in value.intervals
        ]
        return Entry(UNION.join(pieces), interval=True) if pieces else Entry("empty")
    if isinstance(value, list | tuple):
        return Entry(style.name(tuple(value)), suffix)
    if pd.isna(value):
        return Entry()
    if isinstance(value, bool | np.bool_):
        return Entry("Yes" if value else "No", suffix)
    if isinstance(value, numbers.Integral):
        text = f"{int(value):,}"
    elif not isinstance(value, numbers.Real):
        return Entry(style.name(value), suffix)
    elif cell.kind == "pvalue" and float(value) < 10.0 ** -max(digits, 2):
        text = f"<{10.0 ** -max(digits, 2):.{max(digits, 2)}f}"
    elif cell.kind == "share":
        text = number(round(float(value), digits), digits)
    else:
        text = number(float(value), digits)
    if style.stars:
        suffix = "*" * sum(cell.pvalue < level for level in STAR_LEVELS) + suffix
    return Entry(f"({text})" if cell.kind == "error" else text, suffix, numeric=True)


def spell(panel: Panel, style: Style) -> Grid:
    """Round the numbers and rename the labels."""
    names = style.names([row.label for row in panel.rows])
    lines = [
        Line(
            Entry(name, MARK if row.marked else ""),
            [_entry(cell, style) for cell in row.cells],
            row.continues,
            row.rule_above,
        )
        for row, name in zip(panel.rows, names, strict=True)
    ]
    groups = [style.name(group) for group, _ in panel.heads]
    heads = [style.name(head) for _, head in panel.heads]
    return Grid(style.prose(panel.title), style.name(panel.stub), groups, heads, lines)
