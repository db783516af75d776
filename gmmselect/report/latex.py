"""Tables as LaTeX: a float where they fit a page, and a longtable where they do not."""

import re
from collections.abc import Sequence
from dataclasses import replace

from gmmselect.errors import GmmSelectError
from gmmselect.report import latex_fit as fit
from gmmselect.report.grid import Entry, Grid
from gmmselect.report.latex_text import escape, maths, superscript

#: Lines of \footnotesize on a page of LaTeX's article class, at 10 and at 12 points.
_PAGE_LINES, _LARGE_TYPE_LINES = 56, 44
_SPACING = rf"\setlength{{\tabcolsep}}{{{fit.GAP / 2}em}}"
_TO_FIT = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"


def requirements(*packages: str) -> str:
    """The comment line that says what the preamble needs."""
    return rf"% Needs \usepackage[T1]{{fontenc}} \usepackage{{{','.join(packages)}}}"


def _stacked(
    lines: Sequence[str], anchor: str, align: str, suffix: str = "", indent: str = r"\quad "
) -> str:
    text = (r"\\" + (indent if align == "l" else "")).join(map(escape, lines))
    text += f"${superscript(suffix)}$" if suffix else ""
    return text if len(lines) == 1 else _stack(text, anchor, align)


def _stack(text: str, anchor: str, align: str) -> str:
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{align}@{{}}}}{text}\end{{tabular}}"


def _centred(text: str, columns: int = 1) -> str:
    return rf"\multicolumn{{{columns}}}{{c}}{{{text}}}" if text or columns > 1 else ""


def _cell(grid: Grid, entry: Entry, aligned: bool, overhang: bool) -> str:
    if aligned and overhang and entry.suffix:
        return maths(replace(entry, suffix="")) + rf"\rlap{{${superscript(entry.suffix)}$}}"
    if aligned:
        return maths(entry)
    lines = fit.cell_lines(grid, entry)
    if entry.numeric or entry.interval:
        text = r"\\".join(f"${maths(replace(entry, text=line))}$" for line in lines)
        return _centred(text if len(lines) == 1 else _stack(text, "t", "c"))
    return _centred(_stacked(lines, "t", "c", entry.suffix))


def _columns(grid: Grid, stretch: bool = False) -> str:
    rooms = (fit.reserved(grid, j) for j in range(len(grid.heads)))
    start = r"@{\extracolsep{\fill}}l" if stretch else "@{}l"
    return start + "".join(f"D{{.}}{{.}}{{{a}.{b}}}" if a else "c" for a, b in rooms)


def _head(grid: Grid) -> list[str]:
    lines = []
    if grid.title:
        title = _stacked(fit.wrapped(grid.title, 60), "b", "l")
        lines.append(rf"\multicolumn{{{len(grid.heads) + 1}}}{{@{{}}l}}{{\emph{{{title}}}}} \\")
    lines.append(r"\toprule")
    if any(grid.groups):
        spans = grid.spans()
        groups = (
            _centred(_stacked(fit.head_lines(grid, g, len(s)), "b", "c"), len(s)) for g, s in spans
        )
        lines.append(" & ".join(["", *groups]) + r" \\")
        lines.append("".join(rf"\cmidrule(lr){{{s[0] + 2}-{s[-1] + 2}}}" for g, s in spans if g))
    heads = (_centred(_stacked(fit.head_lines(grid, head), "b", "c")) for head in grid.heads)
    stub = _stacked(fit.wrapped(grid.stub, grid.label_letters), "b", "l")
    return [*lines, " & ".join([stub, *heads]) + r" \\", r"\midrule"]


def _body(grid: Grid, long: bool) -> list[str]:
    masks = [grid.aligned(j)[0] for j in range(len(grid.heads))]
    overhangs = [fit.stars_overhang(grid, j) for j in range(len(grid.heads))]
    labels = fit.label_lines(grid)
    lines = []
    for i, line in enumerate(grid.lines):
        if line.rule_above:
            lines.append(r"\midrule")
        elif i and grid.lines[i - 1].continues and not line.continues:
            lines.append(r"\addlinespace[.3em]")
        if line.continues and any(labels[i]):
            label = r"\quad " + _stacked(labels[i], "t", "l", indent="")
        else:
            label = _stacked(labels[i], "t", "l", line.label.suffix)
        cells = (
            _cell(grid, entry, masks[j][i], overhangs[j]) for j, entry in enumerate(line.entries)
        )
        held = long and (i + 1 == len(grid.lines) or grid.lines[i + 1].continues)
        lines.append(" & ".join([label, *cells]) + (r" \\*" if held else r" \\"))
    return lines


def _inside(grid: Grid) -> str:
    return "\n".join([*_head(grid), *_body(grid, False), r"\bottomrule"])


def tabular(grid: Grid) -> str:
    """One panel as a bare ``tabular``."""
    return f"\\begin{{tabular}}{{{_columns(grid)}}}\n{_inside(grid)}\n\\end{{tabular}}"


def _boxed(grids: Sequence[Grid]) -> list[str]:
    """Put panels in box 0. Several are set twice: to find the widest, and then at its width."""
    if len(grids) == 1:
        return [rf"\sbox0{{{scaled(grids[0])}}}"]
    panels = (f"\\panelstart{{{_columns(g, True)}}}\n{_inside(g)}\n\\panelstop" for g in grids)
    return [
        r"\def\panels{\begin{tabular}{@{}l@{}}",
        " \\\\\n\\addlinespace[1.2em]\n".join(panels),
        r"\end{tabular}}",
        r"\def\panelstart{\begin{tabular}}\def\panelstop{\end{tabular}}",
        r"\sbox0{\panels}\edef\panelwidth{\the\wd0}",
        r"\def\panelstart{\begin{tabular*}{\panelwidth}}\def\panelstop{\end{tabular*}}",
        rf"\sbox0{{{_TO_FIT}{{\panels}}}}",
    ]


def scaled(grid: Grid) -> str:
    """One panel as a ``tabular`` that is no wider than the text."""
    return f"{_TO_FIT}{{{tabular(grid)}}}"


def pairs(rows: Sequence[Sequence[str]]) -> str:
    """Rows of one or two label and value pairs, as a ``tabular``."""
    lines = [r"\begin{tabular}{@{}llll@{}}", r"\toprule"]
    for row in rows:
        cells = [_stacked(fit.wrapped(text, 24 if len(row) > 2 else 64), "t", "l") for text in row]
        if len(row) == 2:
            cells[1] = rf"\multicolumn{{3}}{{l@{{}}}}{{{cells[1]}}}"
        lines.append(" & ".join(cells) + r" \\")
    return _TO_FIT + "{" + "\n".join([*lines, r"\bottomrule", r"\end{tabular}"]) + "}"


def _notes(notes: Sequence[str]) -> str:
    text = escape(" ".join(notes)).replace(r"\dag{} ", r"\dag~")
    text = re.sub(r"(\(\d+\))-(?=\(\d+\))", r"\1--", text)  # A range of columns.
    return r"\emph{Notes:} " + text.replace(r"{*} p \textless{} ", r"{*}~$p<{}$")


def _lines_around(caption: str, notes: Sequence[str]) -> float:
    return 3 + len(caption) / 55 + len(" ".join(notes)) / 75


def _float(grids: Sequence[Grid], caption: str, notes: Sequence[str]) -> list[str]:
    around = _lines_around(caption, notes)
    tall = sum(map(fit.height, grids)) + around > 0.85 * _LARGE_TYPE_LINES
    wide = max(map(fit.width, grids)) > 0.9 * fit.PAGE_WIDTH
    size = r"\footnotesize" if tall or wide else r"\small"
    lines = [requirements("booktabs", "dcolumn", "graphicx"), r"\begin{table}[htbp]", r"\centering"]
    lines += [caption, r"\medskip"] if caption else []
    lines += [size + _SPACING, *_boxed(grids)]
    if tall:
        room = rf"{max(1 - around / _LARGE_TYPE_LINES, 0.3):.2f}\textheight"
        shrink = rf"\sbox0{{\resizebox*{{!}}{{{room}}}{{\usebox0}}}}"
        lines.append(rf"\ifdim\dimexpr\ht0+\dp0\relax>{room}{shrink}\fi")
    lines.append(r"\usebox0\par")
    if notes:
        width = r"\ifdim\wd0<.6\linewidth.6\linewidth\else\wd0\fi"
        # Notes should not be larger than a table that was scaled down.
        small = r"\scriptsize" if _reduction(grids) > 1.1 else r"\footnotesize"
        lines.append(rf"\smallskip\parbox{{{width}}}{{{small} {_notes(notes)}}}")
    return [*lines, r"\end{table}"]


def _long(grids: Sequence[Grid], caption: str, notes: Sequence[str]) -> list[str]:
    lines = [requirements("booktabs", "dcolumn", "longtable"), r"\begingroup\footnotesize"]
    # Panels are stretched to one width: that of the text, less margins if all are narrow.
    share = min(max(1.3 * max(map(fit.width, grids)) / fit.PAGE_WIDTH, 0.6), 1)
    margin = rf"{(1 - share) / 2:.2f}\linewidth"
    lines.append(_SPACING + rf"\setlength{{\LTleft}}{{{margin}}}\setlength{{\LTright}}{{{margin}}}")
    lines.append(rf"\setlength{{\LTcapwidth}}{{{share:.2f}\linewidth}}")
    for i, grid in enumerate(grids):
        across = rf"\multicolumn{{{len(grid.heads) + 1}}}{{@{{}}r@{{}}}}"
        lines.append(rf"\begin{{longtable}}{{{_columns(grid, True)}}}")
        lines += [caption + r" \\"] if caption and not i else []
        lines += [*_head(grid), r"\endfirsthead", *_head(grid), r"\endhead"]
        lines += [r"\midrule", across + r"{\emph{Continued on the next page}} \\", r"\endfoot"]
        lines += [r"\bottomrule", r"\endlastfoot", *_body(grid, True), r"\end{longtable}"]
        if i or not caption:
            # Every longtable takes a table number, even without a caption.
            lines.append(r"\addtocounter{table}{-1}")
    if notes:
        lines.append(rf"\vspace{{-.5\LTpost}}\centering\parbox{{\LTcapwidth}}{{{_notes(notes)}}}")
    return [*lines, r"\par\endgroup"]


def _floats(grids: Sequence[Grid], caption: str, notes: Sequence[str]) -> list[str]:
    """A table both too long for a float and too wide for a longtable: a float for each page."""
    room = max(_LARGE_TYPE_LINES - _lines_around(caption, notes), _LARGE_TYPE_LINES / 2)
    pages = [page for grid in grids for page in fit.pages(grid, room * _reduction([grid]))]
    again = r"\addtocounter{table}{-1}\caption[]{Continued}" if caption else ""
    lines: list[str] = []
    for i, page in enumerate(pages):
        own = _float([page], again if i else caption, notes if i + 1 == len(pages) else [])
        lines += [r"\clearpage", *own[1:]] if i else own
    return lines


def _reduction(grids: Sequence[Grid]) -> float:
    """About how many times wider than the text the panels are, before they are scaled to it."""
    return max(max(map(fit.width, grids)) / fit.PAGE_WIDTH, 1)


def to_latex(
    grids: Sequence[Grid], caption: str, label: str | None, notes: Sequence[str], split: bool
) -> str:
    """Panels under one caption, with notes. Their columns stay together unless `split`."""
    if label and re.search(r"[\\{}%#~$&^]", label):
        raise GmmSelectError(
            f"LaTeX cannot refer to the label {label!r}. Use letters, digits and the signs : - _ ."
        )
    heading = rf"\caption{{{escape(caption)}}}" if caption or label else ""
    heading += rf"\label{{{label}}}" if label else ""

    def within(limit: float) -> list[Grid]:
        if split:
            return [part for grid in grids for part in fit.split(grid, limit)]
        return [fit.tightened(grid, limit) for grid in grids]

    parts = within(fit.SHRINK * fit.PAGE_WIDTH if split else fit.ROOMY_WIDTH)
    height = sum(map(fit.height, parts)) / (1 if split else _reduction(parts))
    if height + _lines_around(heading, notes) <= _PAGE_LINES:
        return "\n".join(_float(parts, heading, notes)) + "\n"
    narrower = within(fit.PAGE_WIDTH)
    if not split and _reduction(narrower) > 1:
        return "\n".join(_floats(parts, heading, notes)) + "\n"
    return "\n".join(_long(narrower, heading, notes)) + "\n"
