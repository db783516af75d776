"""Plots of a bias-aware estimate."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gmmselect.report import canvas
from gmmselect.report.canvas import ACCENT, GUIDE, MAIN, ROWS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_bound_path(
    path: pd.DataFrame,
    stated: float,
    least: float,
    breakdown: float,
    value: float,
    ylabel: str,
    ax: Axes | None = None,
) -> Figure:
    """`estimate`, `lower` and `upper` against the bound, with the marks that lie in its range."""
    figure, ax = canvas.axes(ax, height=5)
    low, high = path.index[[0, -1]]
    ax.fill_between(path.index, path["lower"], path["upper"], color=MAIN, alpha=0.18, linewidth=0)
    ax.plot(path.index, path[["lower", "upper"]], color=MAIN, linewidth=0.7)
    ax.plot(path.index, path["estimate"], color=MAIN, label="Estimate and interval")
    if least > low:
        label = f"Rejected: the least bound is {least:.3g}" if np.isfinite(least) else "Rejected"
        ax.axvspan(low, min(least, high), color="0.5", alpha=0.15, linewidth=0, label=label)
    if low <= stated <= high:
        ax.axvline(stated, color="black", linewidth=0.9, linestyle=":", label="Stated bound")
    if breakdown <= high:
        ax.axhline(value, **GUIDE)
    if 0 < breakdown <= high and breakdown >= low:
        label = f"Breakdown: holds {value:g} at {breakdown:.3g}"
        ax.plot(breakdown, value, "D", color=ACCENT, label=label)
    ax.set(xlim=(low, high), xlabel=canvas.literal(path.index.name), ylabel=canvas.literal(ylabel))
    canvas.legend(ax)
    return figure


def plot_influence(influence: pd.DataFrame, xlabel: str, ax: Axes | None = None) -> Figure:
    """The moments that matter most: bars for the first column, and marks for the second."""
    order = np.argsort(-influence.abs().max(axis=1).to_numpy(), kind="stable")
    shown = influence.iloc[order[:ROWS]]
    figure, ax = canvas.rows(ax, shown.index, len(influence))
    places, (chosen, other) = np.arange(len(shown)), shown.columns
    ax.barh(places, shown[chosen], color=MAIN, height=0.65, label=chosen)
    ax.plot(shown[other], places, "D", color=ACCENT, markersize=4, label=other)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.set_xlabel(canvas.literal(xlabel))
    canvas.legend_above(ax)
    return figure
