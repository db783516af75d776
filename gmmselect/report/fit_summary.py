"""A fit's summary, in the manner of statsmodels."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from gmmselect.report import latex, latex_fit, markup
from gmmselect.report.grid import Grid, spell
from gmmselect.report.latex_text import escape
from gmmselect.report.layout import Style, panel_of
from gmmselect.report.marks import unmarked
from gmmselect.report.markup import to_csv
from gmmselect.report.mathematics import as_text
from gmmselect.report.text import WIDTH, grid_lines, wrap

Pairs = Sequence[tuple[str, str]]
_GUTTER = 3


class _SummaryTable(SimpleTable):
    """A statsmodels table whose formats print names whole and literally."""

    def __init__(
        self, rows: Sequence[Sequence[str]], title: str, text: str, html: str, tex: str
    ) -> None:
        size = max(map(len, rows), default=1)
        super().__init__([[*row, *[""] * (size - len(row))] for row in rows or [[]]], title=title)
        self._text, self._html, self._tex = as_text(text), html, tex

    def as_text(self) -> str:
        return self._text

    def as_html(self) -> str:
        return self._html

    def as_latex_tabular(self, center: bool = True) -> str:
        return f"\\begin{{center}}\n{self._tex}\n\\end{{center}}" if center else self._tex

    def as_csv(self) -> str:
        title = [[self.title]] if self.title else []
        return to_csv([*title, *self.data])


class FitSummary(Summary):
    """A statsmodels ``Summary``. Its `tables` are the header, the coefficients, then the rest."""

    def __init__(self, title: str, tables: Sequence[SimpleTable], notes: Sequence[str]) -> None:
        super().__init__()
        self._title = unmarked(title)
        self.tables = list(tables)
        self.extra_txt = "\n".join(map(unmarked, notes)) or None

    def _notes(self) -> list[str]:
        return self.extra_txt.splitlines() if self.extra_txt else []

    def as_text(self) -> str:
        """The summary as plain text."""
        rule = "=" * WIDTH
        lines = [part.center(WIDTH).rstrip() for part in wrap(self._title, WIDTH)]
        for table in self.tables:
            lines += [rule, table.as_text()]
        lines += [rule, "", "Notes:"] if self._notes() else [rule]
        for n, note in enumerate(self._notes(), start=1):
            lines += _hanging(f"[{n}] ", note, WIDTH)
        return as_text("\n".join(lines))

    def as_html(self) -> str:
        """The summary as HTML."""
        return markup.to_html(self._title, [t.as_html() for t in self.tables], self._notes())

    def as_latex(self) -> str:
        """The summary as LaTeX. Its first line names the packages it needs."""
        lines = [latex.requirements("booktabs", "dcolumn", "graphicx"), r"\begingroup\footnotesize"]
        lines.append(rf"\begin{{center}}\textbf{{{escape(self._title)}}}\end{{center}}")
        lines += [table.as_latex_tabular() for table in self.tables]
        lines += [rf"\noindent\raggedright {escape(note)}\par" for note in self._notes()]
        return "\n".join([*lines, r"\endgroup", ""])

    def as_csv(self) -> str:
        """The summary as comma-separated values. Text that starts like a formula gets a ``'``."""
        notes = to_csv([note] for note in self._notes())
        return "\n".join([*(table.as_csv() for table in self.tables), notes])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_latex_(self) -> None:
        """Offer none: a notebook exported to PDF lacks the packages, and falls back on text."""


def _hanging(label: str, value: str, width: int) -> list[str]:
    first, *rest = wrap(value, max(width - len(label), 20))
    return [(label + first).rstrip(), *(" " * len(label) + part for part in rest)]


def _half(pairs: Pairs, width: int) -> list[str]:
    """Labels to the left and values to the right. A long value runs on below."""
    lines = []
    for label, value in pairs:
        first, *rest = wrap(value, max(width - len(label) - 1, 12))
        if len(label) + 1 + len(first) > width:
            first, rest = "", wrap(value, width)
        lines += [label + first.rjust(width - len(label)), *(part.rjust(width) for part in rest)]
    return lines


def _header(title: str, left: Pairs, right: Pairs, lines: Pairs) -> _SummaryTable:
    left, right, lines = (
        [(label.rstrip(":") + ":" if label else "", unmarked(str(value))) for label, value in pairs]
        for pairs in (left, right, lines)
    )
    half = (WIDTH - _GUTTER) // 2
    halves = itertools.zip_longest(_half(left, half), _half(right, WIDTH - _GUTTER - half))
    text = [f"{a or '':{half}}{' ' * _GUTTER}{b or ''}".rstrip() for a, b in halves]
    if text and lines:
        text.append("-" * WIDTH)
    indent = max((len(label) + 1 for label, _ in lines), default=0)
    for label, value in lines:
        text += _hanging(label.ljust(indent), value, WIDTH)
    paired = [[*a, *b] for a, b in itertools.zip_longest(left, right, fillvalue=("", ""))]
    rows = [*paired, *map(list, lines)]
    return _SummaryTable(rows, title, "\n".join(text), markup.html_pairs(rows), latex.pairs(rows))


def _section(grid: Grid, whole: Grid | None = None) -> _SummaryTable:
    """A part that prints `grid`. Its data, and so its CSV, are those of the `whole`."""
    heads = [" ".join(filter(None, head)) for head in zip(grid.groups, grid.heads, strict=True)]
    rows = [[grid.stub, *heads]]
    rows += [
        [str(entry) for entry in [line.label, *line.entries]] for line in (whole or grid).lines
    ]
    title = wrap(grid.title, WIDTH) if grid.title else []
    text = "\n".join([*title, *grid_lines(grid.respelled(as_text), WIDTH, limit=WIDTH)])
    tex = "\n\\par\\medskip\n".join(map(latex.scaled, latex_fit.pieces(grid)))
    return _SummaryTable(rows, grid.title, text, markup.html_table(grid), tex)


def fit_summary(
    title: str,
    left: Pairs,
    right: Pairs,
    coefficients: pd.DataFrame,
    sections: Sequence[tuple[str, pd.DataFrame]],
    lines: Pairs,
    notes: Sequence[str],
    blocks: Sequence[str] = (),
    printed: Sequence[str] | None = None,
) -> FitSummary:
    """Assemble a summary.

    Parameters
    ----------
    title : str
    left, right : sequence of (label, value)
        The two halves of the header.
    coefficients : DataFrame
        With its final heads. The first two columns get four decimals, and the others three.
    sections : sequence of (title, DataFrame)
        Small tables after the coefficients.
    lines : sequence of (label, value)
        Full-width lines under the header.
    notes : sequence of str
    blocks : sequence of str
        The model's blocks, by which long labels are abridged.
    printed : sequence of str, optional
        The coefficients that text, HTML and LaTeX show, if not all.
    """
    panel = panel_of(coefficients)
    rows = [
        replace(row, cells=[replace(c, digits=4 if j < 2 else 3) for j, c in enumerate(row.cells)])
        for row in panel.rows
    ]
    panels = [replace(panel, rows=rows), *(panel_of(frame, name) for name, frame in sections)]
    tables = [_section(spell(panel, Style(blocks=blocks))) for panel in panels]
    if printed is not None and len(printed) < len(rows):
        brief = replace(panel, rows=[row for row in rows if row.label in printed])
        tables[0] = _section(*(spell(own, Style(blocks=blocks)) for own in (brief, panels[0])))
    return FitSummary(title, [_header(title, left, right, lines), *tables], notes)
