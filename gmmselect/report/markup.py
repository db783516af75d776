"""Tables as HTML, Markdown and CSV."""

import csv
import html
import io
import re
from collections.abc import Iterable, Sequence

from gmmselect.report.grid import Entry, Grid
from gmmselect.report.layout import MARK
from gmmselect.report.mathematics import as_html, as_tex, as_text

_RULE, _UNDERLINE = "border-top:1px solid", "border-bottom:1px solid"
_TABLE = "border-collapse:collapse;border-top:2px solid;border-bottom:2px solid;margin:.6em 0"
_MARKDOWN_SIGNS = re.compile(r"[\\`*_{}\[\]<>|~^$&#]")


def _escape(text: str) -> str:
    return as_html(text, lambda words: html.escape(words, quote=False))


def _cell(tag: str, text: str, align: str, style: str = "", span: int = 1) -> str:
    colspan = f' colspan="{span}"' if span > 1 else ""
    return f'<{tag}{colspan} style="text-align:{align};padding:.15em .7em;{style}">{text}</{tag}>'


def _html(entry: Entry) -> str:
    text = _escape(str(entry))
    return f"<b>{text}</b>" if MARK in entry.suffix else text


def _html_column(grid: Grid, position: int) -> list[str]:
    mask, before, after = grid.aligned(position)
    cells = []
    for entry, on in zip(grid.column(position), mask, strict=True):
        text = _html(entry)
        if on:
            # Equal room on each side of the point lines the decimals up in a centred column.
            left, right = entry.text[: entry.point], str(entry)[entry.point :]
            margin = f"0 {after - _digits_wide(right):g}ch 0 {before - _digits_wide(left):g}ch"
            text = f'<span style="margin:{margin};white-space:nowrap">{text}</span>'
        cells.append(_cell("td", text, "center", "white-space:nowrap" if entry.interval else ""))
    return cells


def _digits_wide(text: str) -> float:
    return sum(0.6 if sign in "-(),*" else 1 for sign in text)


def html_table(grid: Grid) -> str:
    """One panel as a ``<table>``."""
    parts = [f'<table style="{_TABLE};font-variant-numeric:tabular-nums">']
    if grid.title:
        parts.append(f'<caption style="caption-side:top">{_escape(grid.title)}</caption>')
    parts.append(f'<thead style="{_UNDERLINE}">')
    if any(grid.groups):
        groups = (
            _cell("th", _escape(group), "center", _UNDERLINE if group else "", len(span))
            for group, span in grid.spans()
        )
        parts.append(f"<tr><th></th>{''.join(groups)}</tr>")
    heads = "".join(_cell("th", _escape(head), "center") for head in grid.heads)
    parts.append(f"<tr>{_cell('th', _escape(grid.stub), 'left')}{heads}</tr></thead><tbody>")
    columns = [_html_column(grid, position) for position in range(len(grid.heads))]
    for i, line in enumerate(grid.lines):
        start = f'<tr style="{_RULE}">' if line.rule_above else "<tr>"
        label = _cell("th", _html(line.label), "left", "font-weight:normal")
        parts.append(start + label + "".join(column[i] for column in columns) + "</tr>")
    return "\n".join([*parts, "</tbody></table>"])


def html_pairs(rows: Sequence[Sequence[str]]) -> str:
    """Rows of one or two label and value pairs, as a ``<table>``."""
    parts = [f'<table style="{_TABLE}">']
    for row in rows:
        cells = (
            _cell(
                "td" if j % 2 else "th", _escape(text), "left", span=5 - len(row) if j == 1 else 1
            )
            for j, text in enumerate(row)
        )
        parts.append(f"<tr>{''.join(cells)}</tr>")
    return "\n".join([*parts, "</table>"])


def to_html(title: str, tables: Sequence[str], notes: Sequence[str]) -> str:
    """A title, tables that are already HTML, and notes."""
    # These classes keep a notebook from reading the text between two dollar signs as maths.
    parts = ['<div class="gmmselect tex2jax_ignore mathjax_ignore">']
    if title:
        parts.append(f"<p><b>{_escape(title)}</b></p>")
    parts += tables
    if notes:
        text = "<br>".join(_escape(note) for note in notes)
        parts.append(f'<p style="font-size:smaller;max-width:60em">{text}</p>')
    return "\n".join([*parts, "</div>"])


def _markdown(text: str) -> str:
    return as_tex(" ".join(text.split()), lambda words: _MARKDOWN_SIGNS.sub(r"\\\g<0>", words))


def to_markdown(title: str, grids: Sequence[Grid], notes: Sequence[str]) -> str:
    """Pipe tables. Markdown has no spanning heads, so they go before each column's own."""
    blocks = [f"**{_markdown(title)}**"] if title else []
    for grid in grids:
        heads = [": ".join(filter(None, h)) for h in zip(grid.groups, grid.heads, strict=True)]
        rows = [[grid.stub, *heads]]
        rows += [[str(entry) for entry in [line.label, *line.entries]] for line in grid.lines]
        rows = [[_markdown(text) for text in row] for row in rows]
        stub, *widths = (max(3, *map(len, column)) for column in zip(*rows, strict=True))
        rows.insert(1, [":".ljust(stub, "-"), *(":".rjust(size, "-") for size in widths)])
        lines = (" | ".join([row[0].ljust(stub), *map(str.rjust, row[1:], widths)]) for row in rows)
        if grid.title:
            blocks.append(f"*{_markdown(grid.title)}*")
        blocks.append("\n".join(f"| {line} |" for line in lines))
    if notes:
        blocks.append(f"*Notes:* {_markdown(' '.join(notes))}")
    return "\n\n".join(blocks) + "\n"


#: What starts a formula, with the full-width forms that East Asian spreadsheets read alike.
_FORMULA = re.compile(r"\s*[-+=@\uff0d\uff0b\uff1d\uff20]")
_NUMBER = re.compile(r"\s*[-+]((\d[\d,]*\.?\d*|\.\d+)([eE][-+]?\d+)?%?|inf)")


def to_csv(rows: Iterable[Iterable[object]]) -> str:
    """The rows, with an apostrophe before any text that a spreadsheet would compute."""
    file = io.StringIO()
    csv.writer(file, lineterminator="\n").writerows(map(_literal, row) for row in rows)
    return file.getvalue()


def _literal(cell: object) -> str:
    # The writer does not quote a lone carriage return, which would start a new row.
    text = re.sub(r"\r\n?", "\n", as_text(str(cell)))
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
