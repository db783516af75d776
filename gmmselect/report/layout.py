"""What a table holds, before any format is chosen."""

import numbers
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from gmmselect.errors import GmmSelectError

MARK = "†"
STAR_LEVELS = (0.1, 0.05, 0.01)
_PVALUE_HEAD = re.compile(r"^P>|\bp[- _]?value\b", re.IGNORECASE)


@dataclass(frozen=True)
class Style:
    """The user's choices: decimals, new names, and significance stars."""

    digits: int = 3
    rename: Mapping[Any, str] | None = None
    stars: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.digits, numbers.Integral) or not 0 <= self.digits <= 15:
            raise GmmSelectError(f"digits must be an integer from 0 to 15, not {self.digits!r}.")
        if self.rename is not None and not isinstance(self.rename, Mapping):
            raise GmmSelectError("rename must be a dict from old names to new ones.")

    def renamed(self, label: Any) -> Any:
        """A label's new name. Renaming a block renames it inside ``"A + B"`` too."""
        if not self.rename or not isinstance(label, Hashable):
            return label
        if label in self.rename:
            return self.rename[label]
        if isinstance(label, str) and " + " in label:
            return " + ".join(str(self.renamed(part)) for part in label.split(" + "))
        return label

    def name(self, label: Any) -> str:
        """A label as one line of text."""
        label = self.renamed(label)
        if isinstance(label, tuple):
            return ", ".join(filter(None, map(self.name, label)))
        return "" if label is None else " ".join(str(label).split())


@dataclass(frozen=True, slots=True)
class Cell:
    """A value, and how to read it. An interval's value is a pair."""

    value: Any = None
    kind: Literal["plain", "error", "interval", "pvalue"] = "plain"
    pvalue: float = np.nan
    marked: bool = False
    digits: int | None = None


@dataclass(frozen=True, slots=True)
class Row:
    """A labelled line. One that `continues` the line above stays on its page."""

    label: Any
    cells: Sequence[Cell]
    marked: bool = False
    continues: bool = False
    rule_above: bool = False


@dataclass(frozen=True)
class Panel:
    """Rows under common heads. Each head is a pair: its spanning head or ``""``, and its own."""

    stub: Any
    heads: Sequence[tuple[Any, Any]]
    rows: Sequence[Row]
    title: str = ""


def heads_of(columns: pd.Index) -> list[tuple[Any, Any]]:
    """The heads of columns with any number of levels."""
    heads: list[tuple[Any, Any]] = []
    for label in columns:
        parts = [part for part in (label if isinstance(label, tuple) else [label]) if part != ""]
        heads.append((tuple(parts[:-1]) or "", parts[-1] if parts else ""))
    return heads


def cells_of(frame: pd.DataFrame) -> list[list[Cell]]:
    """A frame's cells by row, read column by column so that integers stay integers."""
    rows: list[list[Cell]] = [[] for _ in range(len(frame))]
    for label, column in frame.items():
        is_pvalue = _PVALUE_HEAD.search(str(label))
        # pandas turns counts into floats as soon as one of them is missing.
        if column.dtype.kind == "f" and column.hasnans and not is_pvalue:
            known = column.dropna()
            if (known.abs() < 1e15).all() and (known == known.round()).all():
                column = column.astype("Int64")
        for row, value in zip(rows, column.tolist(), strict=True):
            row.append(Cell(value, "pvalue" if is_pvalue else "plain"))
    return rows


def panel_of(frame: pd.DataFrame, title: str = "") -> Panel:
    """A frame as it stands."""
    rows = [Row(*line) for line in zip(frame.index, cells_of(frame), strict=True)]
    return Panel(tuple(frame.index.names), heads_of(frame.columns), rows, title)


def shortened(panel: Panel, limit: int) -> Panel:
    """The first `limit` entries, the marked ones and the foot, with a count of the others."""
    rows: list[Row] = []
    seen = left_out = 0
    keep, in_foot = True, False
    for row in panel.rows:
        if not row.continues:
            seen += 1
            in_foot = in_foot or row.rule_above
            keep = seen <= limit or in_foot or row.marked or any(c.marked for c in row.cells)
            left_out += not keep
        if keep:
            rows.append(row)
    if left_out:
        rows.append(Row(f"({left_out:,} more rows)", [Cell()] * len(panel.heads)))
    return replace(panel, rows=rows)
