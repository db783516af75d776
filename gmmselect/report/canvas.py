"""Axes, labels and legends that the plots share."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers, Mask, Vector
from gmmselect.report.mathematics import as_tex, as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAIN, ACCENT = "#0072B2", "#D55E00"  # Told apart with any kind of colour blindness.
GUIDE: dict[str, Any] = {"color": "0.4", "linewidth": 0.8, "linestyle": (0, (6, 3))}
#: The most labelled rows, and the most named points, that stay readable.
ROWS, _NAMED = 20, 8
_MARKERS = "os^vPX<>"
_COLOURS = (MAIN, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "black", "#785EF0", "#8C564B")
_LETTERS = 40


@dataclass(frozen=True)
class Ranking:
    """Scores that decide which points get a label.

    Labels are built on demand, as there may be millions.
    """

    #: The lower the better.
    scores: Vector
    #: The labels at some positions.
    names: Callable[[Integers], pd.Index]


def literal(name: object) -> str:
    """Text that matplotlib neither reads as maths nor, for a leading ``_``, hides in legends.

    Only a `Math` is set as mathematics.
    """
    text = as_tex(str(name), lambda words: words.replace("$", r"\$"))
    return " " + text if text.startswith("_") else text


def label(name: object) -> str:
    """A candidate's name, wrapped. One of over three lines loses its middle."""
    text = str(name)
    may_cut = as_text(text) == text
    lines = textwrap.wrap(text, _LETTERS, break_long_words=may_cut, break_on_hyphens=False)
    if len(lines) > 3:
        lines = [lines[0], lines[1] + " …", "… " + lines[-1]]
    return literal("\n".join(lines))


def is_label(index: pd.Index, chosen: object) -> Mask:
    """Where `index` holds the chosen label."""
    return np.asarray(index.isin([] if chosen is None else [chosen]))


def axes(ax: Axes | None, height: float = 4.2) -> tuple[Figure, Axes]:
    """The user's axes, or new ones, and their figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(6.8, height), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    figure: Any = ax.figure
    while figure.figure is not figure:  # The axes may sit in a subfigure.
        figure = figure.figure
    return figure, ax


def rows(ax: Axes | None, names: pd.Index, total: int, detail: str = "") -> tuple[Figure, Axes]:
    """Axes with a labelled row for each name, from the top down."""
    labels = [label(name) for name in names]
    lines = max((text.count("\n") + 1 for text in labels), default=1)
    figure, ax = axes(ax, height=1.5 + len(labels) * (0.12 + 0.13 * lines))
    ax.set_yticks(range(len(labels)), labels, fontsize="small")
    ax.set_ylim(len(labels) - 0.4, -0.6)
    say_left_out(ax, len(labels), total, detail)
    return figure, ax


def say_left_out(ax: Axes, shown: int, total: int, detail: str = "") -> None:
    """Say above the axes how many candidates are not drawn, if any."""
    if total > shown:
        text = f"{shown} of {total:,} shown; {total - shown:,} left out{detail}"
        ax.set_title(text, loc="right", fontsize="small")


def count_axis(ax: Axes, name: object) -> None:
    """Put whole numbers on the horizontal axis."""
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_xlabel(literal(name))


def compress(ax: Axes, heights: Vector) -> None:
    """Use a log scale where a few large values would flatten the small ones."""
    heights = np.sort(heights[np.isfinite(heights)])
    if len(heights) < 4:
        return
    low = np.abs(heights[: max(2, len(heights) // 4)]).max()
    if low > 0 and heights[-1] > 100 * low:
        if heights[0] > 0:
            ax.set_yscale("log")
        else:
            ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(low)))


def scatter(ax: Axes, x: pd.Series, y: pd.Series, ranking: Ranking, chosen: object) -> None:
    """All candidates as points. The chosen one and the best ones are named.

    Names go in the legend, where close points cannot make them overlap.
    """
    xs, ys = x.to_numpy(float), y.to_numpy(float)
    is_chosen = is_label(y.index, chosen)
    order = np.lexsort((ranking.scores, ~is_chosen))
    order = order[np.isfinite(xs + ys)[order]]
    names = map(label, ranking.names(order[:_NAMED]))
    for n, (i, name) in enumerate(zip(order[:_NAMED], names, strict=True)):
        if is_chosen[i]:
            ax.plot(xs[i], ys[i], "D", color=ACCENT, ms=8, zorder=4, label=f"{name} (chosen)")
        else:
            ax.plot(xs[i], ys[i], _MARKERS[n], color=_COLOURS[n], zorder=3, label=name)
    rest = order[_NAMED:]
    if len(rest):
        many = len(rest) > 1000
        name = f"{len(rest):,} more"
        ax.plot(
            xs[rest], ys[rest], ".", color="0.7", ms=2 if many else 6, rasterized=many, label=name
        )
    if len(order) < len(xs):
        ax.set_title(f"{len(xs) - len(order):,} without a value", loc="right", fontsize="small")
    compress(ax, ys)


def legend(ax: Axes) -> None:
    """A legend: a long one below the axes, where it covers no data."""
    count = len(ax.get_legend_handles_labels()[1])
    if count > 4:
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": 2}
        ax.legend(frameon=False, fontsize="small", **place)
    elif count:
        ax.legend(fontsize="small", loc="best")


def legend_above(ax: Axes, columns: int = 2) -> None:
    """A short legend in one line over the axes, whose rows leave it no room."""
    lifted = 2.0 if ax.get_title(loc="right") else 0.2  # In font sizes, to clear that title.
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        borderaxespad=lifted,
        ncols=columns,
        frameon=False,
        fontsize="small",
    )
