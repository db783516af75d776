"""Each instrument's association with the outcome against that with the exposure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmmselect.report import canvas
from gmmselect.report.canvas import ACCENT, MAIN
from gmmselect.report.instrument_plot import kinds

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The most points that get bars, and the most that get a name.
_BARRED, _NAMED = 500, 12


def plot_associations(
    frame: pd.DataFrame,
    slope: float,
    band: tuple[str, Sequence[tuple[float, float]]],
    labels: tuple[str, str],
    ax: Axes | None = None,
) -> Figure:
    """`frame` has "x", "y", their errors "x_se" and "y_se", "residual" and "kept".

    `band` is the title and the pieces of the slope's confidence set.
    """
    figure, ax = canvas.axes(ax, height=4.8)
    is_crowded = len(frame) > _BARRED
    for own, colour, label in kinds(frame):
        x, y, x_se, y_se = frame.loc[own, ["x", "y", "x_se", "y_se"]].to_numpy().T
        is_many, face = len(x) > _BARRED, colour if colour == MAIN else "white"
        if not is_crowded:
            ax.errorbar(x, y, y_se, x_se, fmt="none", ecolor=colour, elinewidth=0.6, alpha=0.35)
        size = 1.5 if is_many else 4.5
        ax.plot(x, y, "o", color=colour, mfc=face, ms=size, rasterized=is_many, label=label)
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    right, (low, high) = ax.get_xlim()[1], ax.get_ylim()
    ax.plot([0, right], [0, slope * right], color="black", lw=1.2, label=f"Slope {slope:.3g}")
    title, pieces = band
    steepest = 1e3 * max(high, -low) / right
    for n, ends in enumerate(pieces):
        lower, upper = right * np.clip(ends, -steepest, steepest)
        name = None if n else canvas.literal(title)
        ax.fill([0, right, right], [0, lower, upper], color="0.9", lw=0, zorder=-1, label=name)
    ax.set(xlim=(-0.02 * right, right), ylim=(low, high))
    bars = "" if is_crowded else ". Bars are ± one standard error"
    ax.set(xlabel=canvas.literal(labels[0] + bars), ylabel=canvas.literal(labels[1]))
    _name_furthest(ax, frame[~frame["kept"]])
    canvas.legend_above(ax, columns=4)
    return figure


def _name_furthest(ax: Axes, left_out: pd.DataFrame) -> None:
    """Number the points, with a key beside the axes: lines to names would pass for fitted ones."""
    order = np.argsort(-left_out["residual"].abs().to_numpy(), kind="stable")
    look: dict[str, Any] = {"fontsize": "small", "color": ACCENT}
    key = []
    for n, (name, x, y) in enumerate(left_out.iloc[order[:_NAMED]][["x", "y"]].itertuples(), 1):
        ax.annotate(str(n), (x, y), (3, 3), textcoords="offset points", **look)
        key.append(f"{n}  {canvas.label(name)}")
    key += [f"and {len(order) - _NAMED:,} more"] if len(order) > _NAMED else []
    if key:
        ax.text(1.03, 1, "\n".join(key), transform=ax.transAxes, va="top", linespacing=1.6, **look)
