"""The plot of a joint confidence region."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gmmselect.arrays import Vector
from gmmselect.report import canvas
from gmmselect.report.canvas import ACCENT, MAIN

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_joint_region(
    margins: pd.DataFrame,
    shadows: Sequence[Sequence[tuple[float, float]]],
    estimate: Vector,
    name: str,
    ax: Axes | None = None,
) -> Figure:
    """Shade where `margins` are positive, and grey where they are NaN.

    `shadows` are the region's pieces along each axis. They tell what the frame leaves out.
    """
    figure, ax = canvas.axes(ax, height=5.4)
    x, y, heights = margins.columns, margins.index, margins.to_numpy()
    for field, colour, label in (
        (heights, MAIN, name),
        (np.isnan(heights) - 0.5, "0.4", "Cannot be tested"),
    ):
        inside = field > 0
        if inside.any():
            ax.contourf(x, y, field, [0, 1 + np.nanmax(field)], colors=[colour], alpha=0.3)
        if inside.any() or field is heights:
            ax.fill([], [], color=colour, alpha=0.3, linewidth=0, label=canvas.literal(label))
    if (heights > 0).any() and (heights < 0).any():
        ax.contour(x, y, heights, [0], colors=[MAIN], linewidths=1)
    ax.plot(*estimate, "D", color=ACCENT, label="Estimate")
    ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    ax.set(xlabel=canvas.literal(x.name), ylabel=canvas.literal(y.name))
    if remark := _remark((x, y), shadows, bool((heights > 0).any())):
        ax.set_title(canvas.literal(remark), loc="right", fontsize="small")
    canvas.legend_above(ax, columns=3)
    return figure


def _remark(
    axes: Sequence[pd.Index], shadows: Sequence[Sequence[tuple[float, float]]], shows: bool
) -> str:
    if not (shows or any(shadows)):
        return "The region is empty: the data reject the moments"
    pairs = [(axis, np.ravel(own)) for axis, own in zip(axes, shadows, strict=True)]
    if endless := [str(axis.name) for axis, ends in pairs if np.isinf(ends).any()]:
        return f"The region is unbounded in {' and '.join(endless)}"
    if any(((ends < axis[0]) | (ends > axis[-1])).any() for axis, ends in pairs):
        return "The region reaches beyond the plot"
    return "" if shows else "The region is too small to show"
