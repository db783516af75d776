"""The plot of a joint confidence region."""

from __future__ import annotations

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
    estimate: Vector,
    name: str,
    remark: str,
    ax: Axes | None = None,
) -> Figure:
    """Shade where `margins` are positive, and grey where they are NaN."""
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
    if remark:
        ax.set_title(canvas.literal(remark), loc="right", fontsize="small")
    canvas.legend_above(ax, columns=3)
    return figure
