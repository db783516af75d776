"""What a table holds, before any format is chosen."""

import numbers
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from gmmselect.errors import GmmSelectError
from gmmselect.labels import CRITERION, JOIN
from gmmselect.report.marks import marked, unmarked

Kind = Literal["plain", "error", "pvalue", "share"]

MARK = "†"
STAR_LEVELS = (0.1, 0.05, 0.01)
#: More blocks than this are too many to list in a label, or to give a column each.
MANY_BLOCKS = 8
#: No row's label spells out more blocks than this, neither those it has nor those it lacks.
_LONGEST = 12
#: What stands between the names in a label: blocks, a list, an interaction, or a target's suffix.
_BETWEEN = re.compile(rf"({re.escape(JOIN)}|, |:| \(target\)$)")
#: A factor, perhaps written as ``C(name)``, and then one of its levels or a count of them.
_FACTOR = re.compile(r"(C\((\w+)(?:,[^:]*)?\)|.+?)(\[[^\[\]]*\]| \([\d,]+ columns\))")
_SHARES = "shares"
_PVALUE_HEAD = re.compile(r"^P>|\bp[- _]?value\b", re.IGNORECASE)


@dataclass(frozen=True)
class Style:
    """The user's choices: decimals, new names, and significance stars."""

    digits: int = 3
    rename: Mapping[Any, str] | None = None
    stars: bool = False
    #: Every block of the model, by which long labels are abridged.
    blocks: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.digits, numbers.Integral) or not 0 <= self.digits <= 15:
            raise GmmSelectError(f"digits must be an integer from 0 to 15, not {self.digits!r}.")
        if self.rename is not None and not isinstance(self.rename, Mapping):
            raise GmmSelectError("rename must be a dict from old names to new ones.")

    def renamed(self, label: Any) -> Any:
        """A label's new name. Whole names change inside ``"A + B"``, ``"A, B"`` and ``"A:B"``."""
        if not isinstance(label, Hashable):
            return label
        plain = unmarked(label) if isinstance(label, str) else label
        if self.rename and plain in self.rename:
            return self.rename[plain]
        if not isinstance(label, str):
            return label
        if marked(label) != plain:
            return self.prose(label)
        return self._in_parts(label) if self.rename else label

    def prose(self, text: str) -> str:
        """A title or a note, with new names for those that are marked in it."""
        return unmarked(marked(text), lambda name: str(self.renamed(name)))

    def _in_parts(self, label: str) -> str:
        """Rename the longest runs of parts that are names. Brackets keep a term whole."""
        parts, done = _BETWEEN.split(label), ""
        start = 0
        while start < len(parts):
            before = "".join(parts[:start])
            is_inside = sum(map(before.count, "([")) > sum(map(before.count, ")]"))
            stops = () if is_inside else range(len(parts), start, -2)
            runs = ((self._new("".join(parts[start:stop])), stop) for stop in stops)
            new, stop = next((run for run in runs if run[0] is not None), (parts[start], start + 1))
            done += f"{new}{''.join(parts[stop : stop + 1])}"
            start = stop + 1
        return done

    def _new(self, name: str) -> str | None:
        """The new name, if there is one. A factor's level takes that of the factor."""
        rename = self.rename or {}
        if name in rename:
            return rename[name]
        if match := _FACTOR.fullmatch(name):
            known = [own for own in match.group(1, 2) if own and own in rename]
            return f"{rename[known[0]]}{match[3]}" if known else None
        return None

    def name(self, label: Any) -> str:
        """A label as one line of text."""
        lacking = self._lacking(label)
        if lacking is not None:
            return f"All but {self.name(tuple(lacking))}" if lacking else "All blocks"
        label = self.renamed(label)
        if isinstance(label, tuple):
            return ", ".join(filter(None, map(self.name, label)))
        return "" if label is None else " ".join(str(label).split())

    def names(self, labels: Sequence[Any]) -> list[str]:
        """The labels of rows. A very long one is given by its count, or by how it differs."""
        names, first, known = [], None, set(self.blocks)
        for label in labels:
            parts = set(label.split(JOIN)) if isinstance(label, str) else set()
            spelt = min(len(parts), len(known - parts)) if parts <= known else 0
            if spelt <= _LONGEST or label in (self.rename or ()):
                names.append(self.name(label))
                continue
            name = f"{len(parts):,} of {len(known):,} blocks"
            if first is None:
                first = parts
            elif len(first ^ parts) <= MANY_BLOCKS:
                changes = {"with": parts - first, "without": first - parts}
                name = f"The {len(first):,}, " + " and ".join(
                    f"{word} {self.name(tuple(block for block in self.blocks if block in own))}"
                    for word, own in changes.items()
                    if own
                )
            else:
                name += f", {len(first & parts):,} of them among the {len(first):,}"
            names.append(name)
        return names

    def _lacking(self, label: Any) -> list[str] | None:
        """The few blocks that a long label lacks: they tell it from others, and its own do not."""
        if not isinstance(label, str) or label in (self.rename or ()):
            return None
        parts = label.split(JOIN)
        if len(parts) <= MANY_BLOCKS or any(JOIN in name for name in self.blocks):
            return None
        lacking = [name for name in self.blocks if name not in parts]
        few = set(parts) <= set(self.blocks) and 2 * len(lacking) <= len(parts)
        return lacking if few else None


@dataclass(frozen=True, slots=True)
class Cell:
    """A value, and how to read it."""

    value: Any = None
    kind: Kind = "plain"
    pvalue: float = np.nan
    marked: bool = False
    digits: int | None = None
    #: Decimals beyond the style's.
    extra: int = 0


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


def with_shares(frame: pd.DataFrame, columns: Iterable[Any]) -> pd.DataFrame:
    """`frame`, with some columns declared parts of a whole: a negligible one prints as zero."""
    frame = frame.copy()
    frame.attrs[_SHARES] = list(columns)
    return frame


def stub_of(index: pd.Index) -> tuple[Any, ...]:
    """The head of the row labels: words get a capital, and a symbol such as k does not."""
    return tuple(
        name[0].upper() + name[1:] if isinstance(name, str) and len(name) > 1 else name
        for name in index.names
    )


def _holds_pvalues(head: Any, column: pd.Series) -> bool:
    """A head may be a user's name, and "<0.001" must never stand for a negative estimate."""
    if not _PVALUE_HEAD.search(str(head)):
        return False
    return not any(isinstance(value, float) and value < 0 for value in column)


def cells_of(frame: pd.DataFrame) -> list[list[Cell]]:
    """A frame's cells by row, read column by column so that integers stay integers."""
    rows: list[list[Cell]] = [[] for _ in range(len(frame))]
    for label, column in frame.items():
        kind: Kind = "pvalue" if _holds_pvalues(label, column) else "plain"
        if label in frame.attrs.get(_SHARES, ()):
            kind = "share"
        # pandas turns counts into floats as soon as one of them is missing.
        if column.dtype.kind == "f" and column.hasnans and kind == "plain":
            known = column.dropna()
            if (known.abs() < 1e15).all() and (known == known.round()).all():
                column = column.astype("Int64")
        is_score = (label[-1] if isinstance(label, tuple) else label) == CRITERION
        extra = _leading_zeros(column) if is_score and column.dtype.kind == "f" else 0
        for row, value in zip(rows, column.tolist(), strict=True):
            row.append(Cell(value, kind, extra=extra))
    return rows


def _leading_zeros(column: pd.Series) -> int:
    """Zeros after the point in a typical value, which would leave scores looking alike."""
    sizes = column.abs().loc[lambda size: size > 0]
    typical = sizes.median() if len(sizes) else 1
    return int(-np.log10(typical)) if 1e-5 < typical < 1 else 0


def panel_of(frame: pd.DataFrame, title: str = "") -> Panel:
    """A frame as it stands."""
    rows = [Row(*line) for line in zip(frame.index, cells_of(frame), strict=True)]
    return Panel(stub_of(frame.index), heads_of(frame.columns), rows, title)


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
