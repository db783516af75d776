"""Each instrument's own estimate: as rows if they are few, and against their strength if many."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Mask, Vector
from gmmselect.report import canvas
from gmmselect.report.canvas import ACCENT, GUIDE, MAIN

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The most instruments that get a row each, and how many of more than that get a name.
_ROWS, _NAMED = 30, 6


def plot_instruments(
    frame: pd.DataFrame, estimate: float, name: str, level: str, ax: Axes | None = None
) -> Figure:
    """`frame` has "estimate", its interval's "reach", "f", "weight" and "kept", heaviest first.

    With "negative" in place of "kept", the weights are Rotemberg's and the rows are industries.
    """
    draw = _rows if len(frame) <= _ROWS else _funnel
    return draw(frame, estimate, canvas.literal(name), level, ax)


def kinds(frame: pd.DataFrame) -> Iterator[tuple[Mask, str, str]]:
    """The kept and the others, or the two signs of weight, each with a colour and a label."""
    if "negative" in frame:
        main, words = ~frame["negative"].to_numpy(bool), ("Positive weight", "Negative weight")
    else:
        main, words = frame["kept"].to_numpy(bool), ("Kept", "Left out")
    for own, colour, word in zip((main, ~main), (MAIN, ACCENT), words, strict=True):
        if own.any():
            yield own, colour, f"{word} ({own.sum():,})"


def _words(frame: pd.DataFrame) -> tuple[str, str]:
    """What a row of the frame is, and its weight."""
    if "negative" in frame:
        return canvas.literal(frame.index.name), "Rotemberg weight"
    return "instrument", "2SLS weight"


def _limits(frame: pd.DataFrame, estimate: float, with_reach: bool) -> tuple[float, float]:
    """A range that the wild estimates of weak instruments do not stretch."""
    reach = frame["reach"].to_numpy()
    precise = reach <= 3 * np.quantile(reach, 0.3 if with_reach else 0.15)
    centres, margin = frame["estimate"].to_numpy()[precise], reach[precise] * with_reach
    low, high = min(estimate, (centres - margin).min()), max(estimate, (centres + margin).max())
    pad = 0.08 * (high - low) or abs(estimate) or 1.0
    return low - pad, high + pad


def _say_beyond(ax: Axes, beyond: Mask) -> None:
    if beyond.any():
        ax.set_title(f"{beyond.sum():,} off the scale, at its edge", loc="right", fontsize="small")


def _rows(frame: pd.DataFrame, estimate: float, name: str, level: str, ax: Axes | None) -> Figure:
    figure, ax = canvas.rows(ax, frame.index, len(frame))
    (low, high), heights = _limits(frame, estimate, True), np.arange(len(frame))
    values, reach = frame["estimate"].to_numpy(), frame["reach"].to_numpy()
    for own, colour, label in kinds(frame):
        face = colour if colour == MAIN else "white"
        ax.hlines(heights[own], (values - reach)[own], (values + reach)[own], colors=colour)
        inside = own & (values >= low) & (values <= high)
        ax.plot(values[inside], heights[inside], "o", color=colour, mfc=face, label=label)
        for edge, marker, far in (
            (low, "<", own & (values < low)),
            (high, ">", own & (values > high)),
        ):
            if far.any():
                ax.plot(
                    [edge] * far.sum(), heights[far], marker, color=colour, mfc=face, clip_on=False
                )
    ax.axvline(estimate, label="The fit's estimate", **GUIDE)
    noun, weight = _words(frame)
    ax.set(xlim=(low, high), xlabel=f"{name} by each {noun}, with {level} intervals")
    weights = ax.secondary_yaxis("right")
    weights.set_yticks(
        heights, [f"{round(share, 2) + 0:.2f}" for share in frame["weight"]], fontsize="small"
    )
    weights.set_ylabel(weight)
    weights.tick_params(length=0, pad=8)
    weights.spines["right"].set_visible(False)
    canvas.legend_above(ax, columns=3)
    return figure


def _funnel(frame: pd.DataFrame, estimate: float, name: str, level: str, ax: Axes | None) -> Figure:
    figure, ax = canvas.axes(ax, height=4.8)
    (low, high), values = _limits(frame, estimate, False), frame["estimate"].to_numpy()
    finite = frame["f"][np.isfinite(frame["f"])]
    strength = frame["f"].to_numpy().clip(0.01, np.max(finite.to_numpy(), initial=1))
    shown, weights = values.clip(low, high), frame["weight"].abs().to_numpy()
    areas = 14 + 150 * weights / max(weights.max(), 10 * weights.mean())
    places = (("o", shown == values), ("v", values < low), ("^", values > high))
    for own, colour, label in kinds(frame):
        look: dict[str, Any] = {"color": colour, "linewidths": 0, "alpha": 0.55}
        if colour != MAIN:
            look = {"edgecolors": colour, "facecolors": "none", "linewidths": 1.1}
        ax.scatter([], [], 30, label=label, **look)
        for marker, where in places:
            on = own & where
            ax.scatter(strength[on], shown[on], areas[on], marker=marker, clip_on=False, **look)
    ax.axhline(estimate, label="The fit's estimate", **GUIDE)
    noun, weight = _words(frame)
    ax.set(xscale="log", ylim=(low, high), ylabel=f"{name} by each {noun}")
    ax.set_xlabel(f"First-stage F. Points grow with the {weight}; the heaviest are named")
    _name_points(ax, frame.index[:_NAMED], strength[:_NAMED], shown[:_NAMED])
    _say_beyond(ax, shown != values)
    canvas.legend_above(ax, columns=3)
    return figure


def _name_points(ax: Axes, names: pd.Index, x: Vector, y: Vector) -> None:
    """Names stand in a column of their own, where close points cannot make them overlap."""
    for height, j in zip(np.linspace(0.2, 0.8, len(y)), np.argsort(y, kind="stable"), strict=True):
        ax.annotate(
            canvas.label(names[j]),
            (x[j], y[j]),
            (1.03, height),
            textcoords="axes fraction",
            va="center",
            fontsize="small",
            arrowprops={"arrowstyle": "-", "color": "0.6", "linewidth": 0.5, "relpos": (0, 0.5)},
        )
