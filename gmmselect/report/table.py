"""A table that prints as text and exports to LaTeX, HTML and Markdown."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from gmmselect.errors import refuse_unknown
from gmmselect.report import latex, markup, text
from gmmselect.report.grid import Grid, spell
from gmmselect.report.layout import STAR_LEVELS, Panel, Style, shortened
from gmmselect.report.marks import Prose
from gmmselect.report.mathematics import as_text

#: How many entries a notebook or prompt shows. Printing and exporting give all of them.
_PREVIEW = 64
_STAR_NOTE = ", ".join(f"{'*' * n} p < {p}" for n, p in enumerate(STAR_LEVELS, start=1)) + "."


@dataclass(frozen=True, repr=False, eq=False)
class Table:
    """A publication table, as the table methods of results and `compare` return it.

    Names, captions and notes are text, which every format prints literally, unless they are `Math`.
    Each ``to_`` method takes the three keywords below, which default to the table's own.

    Other Parameters
    ----------------
    digits : int
        Decimals. A number that would round to zero gets more, or a power of ten; a weight does not.
    rename : dict
        New names for variables, blocks, fits and heads, wherever they stand, title and notes too.
    stars : bool
        Whether to star estimates at the 10%, 5% and 1% levels.

    Attributes
    ----------
    title : str
    notes : sequence of str

    Examples
    --------
    >>> import gmmselect as gs
    >>> fit = gs.LinearIV.from_formula("dc ~ [dy ~ dc2 + dc3]", gs.datasets.consumption()).fit()
    >>> table = gs.compare({"2SLS": fit})
    >>> source = table.to_latex("table.tex", label="tab:iv", rename={"dy": "Income growth"})
    >>> "Income growth" in source
    True
    """

    title: str
    notes: Sequence[str]
    _panels: Sequence[Panel]
    _frames: Sequence[pd.DataFrame]
    _style: Style = field(default_factory=Style)

    def __post_init__(self) -> None:
        notes = [self.notes] if isinstance(self.notes, str) else self.notes
        object.__setattr__(self, "title", Prose.of(self.title))
        object.__setattr__(self, "notes", tuple(map(Prose.of, notes)))

    def printed_as(self, brief: "Table") -> "Table":
        """A table that prints and exports as `brief` does, and keeps these numbers.

        Parameters
        ----------
        brief : Table
            The same table with fewer rows.

        Returns
        -------
        Table
        """
        return replace(brief, _frames=self._frames)

    def to_frame(
        self,
        *,
        digits: int | None = None,
        rename: Mapping[Any, str] | None = None,
        stars: bool | None = None,
        part: int = 0,
    ) -> pd.DataFrame:
        """The table's numbers, which are rounded only if `digits` is given here.

        Parameters
        ----------
        digits, rename, stars : optional
            See `Table`. Whatever `stars` says, the frame holds p-values, and no stars.
        part : int
            Where a second panel has rows of another kind, such as blocks, ``part=1`` gives it.
        """
        style = self._restyled(digits, rename, stars)
        refuse_unknown("part", [part], range(len(self._frames)))
        frame = self._frames[part].copy()
        frame.attrs = {}
        if digits is not None:
            frame = frame.map(lambda x: round(x, digits) if isinstance(x, float) else x)

        def renamed(label: Any) -> Any:
            new = style.renamed(label)
            return as_text(new) if isinstance(new, str) else new

        for j, (_, column) in enumerate(frame.items()):
            words = {own: renamed(own) for own in column if isinstance(own, str)}
            if any(old != new for old, new in words.items()):
                cells = [words[own] if isinstance(own, str) else own for own in column]
                frame.isetitem(j, pd.Series(cells, frame.index, dtype=object).array)
        return frame.rename(index=renamed, columns=renamed)

    def to_text(
        self,
        *,
        digits: int | None = None,
        rename: Mapping[Any, str] | None = None,
        stars: bool | None = None,
    ) -> str:
        """The table as `print` shows it."""
        return text.to_text(*self._spelled(digits, rename, stars))

    def to_latex(
        self,
        path: str | os.PathLike[str] | None = None,
        caption: str | None = None,
        label: str | None = None,
        *,
        digits: int | None = None,
        rename: Mapping[Any, str] | None = None,
        stars: bool | None = None,
        split: bool = False,
    ) -> str:
        """The table as LaTeX. Its first line is a comment that names the packages it needs.

        A table too wide for a portrait page is set more tightly, and then scaled down. One too
        long runs across pages.

        Parameters
        ----------
        path : str or path, optional
            A file to write as well, in UTF-8.
        caption : str, optional
            Text, or `Math`. The default is the table's title, and ``""`` gives no caption.
        label : str, optional
            The key by which the paper refers to the table.
        digits, rename, stars : optional
            See `Table`.
        split : bool
            Whether a wide table continues in further panels, which repeat the row labels.
        """
        title, grids, notes = self._spelled(digits, rename, stars)
        source = latex.to_latex(grids, title if caption is None else caption, label, notes, split)
        if path is not None:
            Path(path).expanduser().write_text(source, encoding="utf-8")
        return source

    def to_html(
        self,
        *,
        digits: int | None = None,
        rename: Mapping[Any, str] | None = None,
        stars: bool | None = None,
    ) -> str:
        """The table as HTML that needs no style sheet."""
        title, grids, notes = self._spelled(digits, rename, stars)
        return markup.to_html(title, [markup.html_table(grid) for grid in grids], notes)

    def to_markdown(
        self,
        *,
        digits: int | None = None,
        rename: Mapping[Any, str] | None = None,
        stars: bool | None = None,
    ) -> str:
        """The table as GitHub and Pandoc's Markdown."""
        return markup.to_markdown(*self._spelled(digits, rename, stars))

    def __str__(self) -> str:
        return self.to_text()

    def __repr__(self) -> str:
        return self._preview().to_text()

    def _repr_html_(self) -> str:
        return self._preview().to_html()

    def _preview(self) -> "Table":
        return replace(self, _panels=[shortened(panel, _PREVIEW) for panel in self._panels])

    def _restyled(
        self, digits: int | None, rename: Mapping[Any, str] | None, stars: bool | None
    ) -> Style:
        return Style(
            self._style.digits if digits is None else digits,
            self._style.rename if rename is None else rename,
            self._style.stars if stars is None else stars,
            self._style.blocks,
        )

    def _spelled(
        self, digits: int | None, rename: Mapping[Any, str] | None, stars: bool | None
    ) -> tuple[str, list[Grid], list[str]]:
        style = self._restyled(digits, rename, stars)
        cells = (cell for panel in self._panels for row in panel.rows for cell in row.cells)
        starred = style.stars and any(pd.notna(cell.pvalue) for cell in cells)
        notes = [*map(style.prose, self.notes), *([_STAR_NOTE] if starred else [])]
        return style.prose(self.title), [spell(panel, style) for panel in self._panels], notes
