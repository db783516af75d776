"""Lay labelled frames out as the papers' tables."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.labels import UNAVAILABLE
from gmmselect.report.column_names import columns_named
from gmmselect.report.layout import (
    MANY_BLOCKS,
    MARK,
    Cell,
    Panel,
    Row,
    Style,
    cells_of,
    heads_of,
    panel_of,
    stub_of,
)
from gmmselect.report.table import Table

_TEST_ESTIMATE = "Test's estimate"
#: The statistic of a comparison that is printed above the columns' names.
OUTCOME = "Outcome"
_PLAIN = Style()


@dataclass(frozen=True)
class EstimateFrames:
    """Like-labelled frames: a row for each candidate or fit, and a column for each parameter."""

    params: pd.DataFrame
    bse: pd.DataFrame
    pvalues: pd.DataFrame
    lower: pd.DataFrame | None = None
    upper: pd.DataFrame | None = None

    def beside(self, other: "EstimateFrames") -> "EstimateFrames":
        """With the columns of `other` after its own."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return EstimateFrames(*(pd.concat(pair, axis=1) for pair in pairs if pair[0] is not None))

    def parts(self, rows: pd.Index) -> dict[str, pd.DataFrame]:
        """The frames that are present, by head, all in the order of `rows` and of `params`."""
        parts = {"Coef.": self.params, "SE": self.bse, "p-value": self.pvalues}
        if self.lower is not None and self.upper is not None:
            parts |= {"Lower": self.lower, "Upper": self.upper}
        return {head: _like(part, rows, self.params.columns) for head, part in parts.items()}


def _like(frame: pd.DataFrame, rows: pd.Index, columns: pd.Index) -> pd.DataFrame:
    return frame.reindex(index=rows, columns=columns).astype(float)


def _two_level(frame: pd.DataFrame, group: str = "") -> pd.DataFrame:
    if frame.columns.nlevels > 1:
        return frame
    labels = [(group, label) if group else (label, "") for label in frame.columns]
    return frame.set_axis(pd.MultiIndex.from_tuples(labels, names=[None, None]), axis=1)


def _by_parameter(parts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Like-labelled frames side by side, with each column's parts together."""
    first = next(iter(parts.values()))
    columns = {
        (*(name if isinstance(name, tuple) else [name]), head): part.iloc[:, j]
        for j, name in enumerate(first.columns)
        for head, part in parts.items()
    }
    return pd.DataFrame(columns, index=first.index)


def _estimate_cells(parts: Mapping[str, pd.DataFrame]) -> list[tuple[list[Cell], list[Cell]]]:
    """For each row, the coefficients and the standard errors beneath them."""
    arrays = (parts[head].to_numpy().tolist() for head in ["Coef.", "SE", "p-value"])
    return [
        (
            [Cell(coef, pvalue=pvalue) for coef, pvalue in zip(coefs, pvalues, strict=True)],
            [Cell(error, "error") for error in errors],
        )
        for coefs, errors, pvalues in zip(*arrays, strict=True)
    ]


def _measured(sets: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Each confidence set's "lower", "upper" or "length"; NaN for a cell that is no set."""
    found = sets.map(lambda own: getattr(own, measure) if hasattr(own, "intervals") else np.nan)
    return found.astype(float)


def _estimate_panel(
    frame: pd.DataFrame, estimates: EstimateFrames | None, chosen: object = None
) -> tuple[Panel, pd.DataFrame]:
    """A panel with `frame`'s rows: any estimates, errors beneath, and then `frame`'s columns."""
    panel = panel_of(frame)
    rows = [replace(row, marked=chosen is not None and row.label == chosen) for row in panel.rows]
    if estimates is None:
        return replace(panel, rows=rows), frame.copy()
    parts = estimates.parts(frame.index)
    limits = [head for head in ["Lower", "Upper"] if head in parts]
    ends = [parts[head].to_numpy() for head in limits]
    heads: list[tuple[Any, Any]] = []
    for name in estimates.params.columns:
        heads += [(name, head) for head in ["Coef.", *limits]] if limits else [("", name)]
    lines = []
    for i, (row, (coefs, errors)) in enumerate(zip(rows, _estimate_cells(parts), strict=True)):
        above = [c for j, b in enumerate(coefs) for c in [b, *(Cell(end[i, j]) for end in ends)]]
        below = [c for error in errors for c in [error, *[Cell()] * len(ends)]]
        lines.append(replace(row, cells=[*above, *row.cells]))
        if any(pd.notna(error.value) for error in errors):
            lines.append(Row(None, [*below, *[Cell()] * len(row.cells)], continues=True))
    numbers = pd.concat([_by_parameter(parts), _two_level(frame)], axis=1)
    return Panel(panel.stub, [*heads, *panel.heads], lines), numbers


def fmsc_table(
    estimates: EstimateFrames,
    scores: pd.DataFrame,
    membership: pd.DataFrame,
    marks: Mapping[Any, str],
    *,
    targets: EstimateFrames | None = None,
    title: str,
    notes: Sequence[str],
    style: Style = _PLAIN,
) -> Table:
    """Each candidate's estimates, blocks and scores (DiTraglia 2016, Tables 15 and 16).

    `marks` maps a column of `scores` to the candidate that it chooses. `targets` are printed
    beside the estimates, and are the last columns of the numbers.
    """
    labels = scores.index
    first, numbers = _estimate_panel(scores.iloc[:, :0], estimates)
    last = []
    if targets is not None:
        last.append(_estimate_panel(scores.iloc[:, :0], targets)[1])
        first = _estimate_panel(scores.iloc[:, :0], estimates.beside(targets))[0]
    blocks = _two_level(membership.loc[labels].astype(bool), "Blocks included")
    ticked = blocks.iloc[:, : 0 if blocks.shape[1] > MANY_BLOCKS else None]
    rows = []
    for label, included, cells in zip(labels, ticked.to_numpy(), cells_of(scores), strict=True):
        marked = (
            replace(cell, marked=head in marks and marks[head] == label)
            for head, cell in zip(scores.columns, cells, strict=True)
        )
        rows.append(Row(label, [*(Cell(True if on else None) for on in included), *marked]))
    heads = [*heads_of(ticked.columns), *heads_of(scores.columns)]
    panels = [
        replace(first, title="A. Estimates"),
        Panel(first.stub, heads, rows, "B. Instrument sets and criteria"),
    ]
    if any(cell.marked for row in rows for cell in row.cells):
        notes = [*notes, f"{MARK} Chosen by that column's criterion."]
    numbers = pd.concat([numbers, blocks, _two_level(scores), *last], axis=1)
    style = replace(style, blocks=tuple(membership.columns))
    return Table(title, tuple(notes), panels, [numbers], style)


def candidate_table(
    frame: pd.DataFrame,
    *,
    estimates: EstimateFrames | None = None,
    chosen: object = None,
    foot_estimates: EstimateFrames | None = None,
    second: pd.DataFrame | None = None,
    panel_titles: tuple[str, str] = ("", ""),
    blocks: Sequence[str] = (),
    title: str,
    notes: Sequence[str],
    style: Style = _PLAIN,
) -> Table:
    """A row for each candidate: any `estimates`, then the columns of `frame`.

    The `chosen` row is marked. `foot_estimates` gives rows under a rule, such as
    averages, in the same columns. `second` is a further panel with columns of its own,
    which ``to_frame(part=1)`` gives. The two then get `panel_titles`. A long label that
    has most of the `blocks` is printed by those that it lacks.
    """
    panel, numbers = _estimate_panel(frame, estimates, chosen)
    if any(row.marked for row in panel.rows):
        notes = [*notes, f"{MARK} Chosen."]
    if foot_estimates is not None:
        foot = pd.DataFrame(index=foot_estimates.params.index)
        below, foot_numbers = _estimate_panel(foot, foot_estimates)
        panel, numbers = _with_foot(panel, below), _stacked(numbers, foot_numbers)
    panels, frames = [panel], [numbers]
    if second is not None:
        panels = [replace(panel, title=panel_titles[0]), panel_of(second, panel_titles[1])]
        frames.append(second.copy())
    return Table(title, tuple(notes), panels, frames, replace(style, blocks=blocks))


def _with_foot(panel: Panel, foot: Panel) -> Panel:
    """Put the foot's estimates under the panel's, which are its first columns."""
    padding = [Cell()] * (len(panel.heads) - len(foot.heads))
    rows = [
        replace(row, cells=[*row.cells, *padding], rule_above=i == 0)
        for i, row in enumerate(foot.rows)
    ]
    return replace(panel, rows=[*panel.rows, *rows])


def _stacked(above: pd.DataFrame, below: pd.DataFrame) -> pd.DataFrame:
    if above.columns.nlevels != below.columns.nlevels:
        above, below = _two_level(above), _two_level(below)
    stacked = pd.concat([above.astype(object), below.astype(object)], sort=False)
    return stacked.infer_objects()


def interval_table(
    sets: pd.DataFrame,
    *,
    default: str | None = None,
    title: str,
    notes: Sequence[str],
    style: Style = _PLAIN,
) -> Table:
    """Confidence sets and their widths, by method and target (DiTraglia 2016, Table 17).

    A width is the length of a set's pieces. The `default` method's row is marked.
    """
    lower, upper, width = (_measured(sets, measure) for measure in ("lower", "upper", "length"))
    heads = [(target, head) for target in sets.columns for head in ["Interval", "Width"]]
    rows = [
        Row(
            label,
            [Cell(x) for pair in zip(own, widths, strict=True) for x in pair],
            label == default,
        )
        for label, own, widths in zip(sets.index, sets.to_numpy(), width.to_numpy(), strict=True)
    ]
    panel = Panel(stub_of(sets.index), heads, rows)
    numbers = _by_parameter({"Lower": lower, "Upper": upper, "Width": width})
    return Table(title, tuple(notes), [panel], [numbers], style)


def comparison_table(
    estimates: EstimateFrames,
    statistics: pd.DataFrame,
    intervals: tuple[str, pd.DataFrame] | None = None,
    *,
    title: str,
    notes: Sequence[str],
    targets: Sequence[str] = (),
    test_estimates: pd.DataFrame | None = None,
    style: Style = _PLAIN,
) -> Table:
    """Fits side by side, with their `statistics` at the foot.

    `intervals` holds a name, and confidence sets labelled like the estimates. Estimates that are
    `targets` come last in the numbers. `test_estimates` are printed beneath the sets, where they
    are not NaN.
    """
    fits, names = estimates.params.index, estimates.params.columns
    parts = {head: part.T for head, part in estimates.parts(fits).items()}
    beneath: list[list[Row]] = [[] for _ in names]
    if intervals is not None:
        kind, sets = intervals[0], intervals[1].reindex(index=fits, columns=names).T
        parts |= {f"{kind} {end}": _measured(sets, end) for end in ("lower", "upper")}
        for j, own in enumerate(sets.to_numpy()):
            if pd.notna(own).any():
                beneath[j].append(Row(kind, list(map(Cell, own)), continues=True))
    if test_estimates is not None and test_estimates.notna().any(axis=None):
        parts[_TEST_ESTIMATE] = _like(test_estimates, fits, names).T
        for j, values in enumerate(parts[_TEST_ESTIMATE].to_numpy()):
            if not np.isnan(values).all():
                beneath[j].append(Row(_TEST_ESTIMATE, list(map(Cell, values)), continues=True))
    rows = []
    for name, (coefs, errors), more in zip(names, _estimate_cells(parts), beneath, strict=True):
        rows += [Row(name, coefs), Row(None, errors, continues=True), *more]
    statistics = statistics.reindex(fits)
    brief, reasons = _reasons_apart(statistics)
    notes = [*notes, *reasons]
    heads = heads_of(fits)
    if OUTCOME in brief and not any(group for group, _ in heads):
        outcomes = brief[OUTCOME].where(brief[OUTCOME].notna(), "")
        heads = [(outcome, head) for outcome, (_, head) in zip(outcomes, heads, strict=True)]
        brief = brief.drop(columns=OUTCOME)
    by_statistic = zip(brief.columns, zip(*cells_of(brief), strict=True), strict=True)
    for i, (name, line) in enumerate(by_statistic):
        is_f = re.search(r"(^| )F(-tilde)?(,|$)", str(name)) and style.digits > 2
        shown = [replace(cell, digits=2) for cell in line] if is_f else line
        rows.append(Row(name, shown, rule_above=i == 0))
    estimated = _by_parameter({head: part.T for head, part in parts.items()})
    last = estimated.columns.get_level_values(0).isin(targets)
    pieces = [estimated.loc[:, ~last], _two_level(statistics), estimated.loc[:, last]]
    numbers = pd.concat(pieces, axis=1).T.infer_objects()
    panel = Panel(None, heads, rows)
    return Table(title, tuple(notes), [panel], [numbers], style)


def _reasons_apart(statistics: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Move the reasons for missing statistics out of the narrow cells, and into notes."""
    lacks = statistics.map(lambda value: str(value).startswith(UNAVAILABLE))
    fits: dict[str, list[Any]] = {}
    for (fit, row), own in zip(statistics.iterrows(), lacks.to_numpy(bool), strict=True):
        for reason in dict.fromkeys(row[own]):
            fits.setdefault(reason, []).append(fit)
    notes = [f"For {columns_named(names)}, n/a means {reason}." for reason, names in fits.items()]
    return statistics.mask(lacks, "n/a") if notes else statistics, notes
