"""The p-values of tests against the value tested, with the sets that they give."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gmmselect.report import canvas
from gmmselect.report.canvas import ACCENT, GUIDE, MAIN

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LOOKS = ((MAIN, "-"), (ACCENT, "--"), ("#009E73", "-."), ("black", ":"))
#: The height of each set's row, below the curves.
_ROW = 0.05


def plot_pvalue_curves(
    pvalues: pd.DataFrame,
    sets: Mapping[str, Sequence[tuple[float, float]]],
    alpha: float,
    estimate: float,
    ax: Axes | None = None,
) -> Figure:
    """A curve for each column, and under them its set. An arrow marks one that runs further."""
    figure, ax = canvas.axes(ax)
    low, high = pvalues.index[[0, -1]]
    for row, (name, (colour, dashes)) in enumerate(zip(pvalues, cycle(_LOOKS)), start=1):
        pieces, height = np.reshape(sets[str(name)], (-1, 2)), -_ROW * row
        label = f"{name}" if len(pieces) else f"{name} (empty set)"
        ax.plot(pvalues.index, pvalues[name], dashes, color=colour, label=canvas.literal(label))
        shown = pieces.clip(low, high)
        ax.hlines([height] * len(shown), shown[:, 0], shown[:, 1], colors=colour, linewidth=3)
        for end, marker, beyond in ((low, "<", pieces < low), (high, ">", pieces > high)):
            if beyond.any():
                ax.plot(end, height, marker, color=colour, clip_on=False)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.axhline(alpha, label=f"{alpha:g}", **GUIDE)
    ax.axvline(estimate, color="0.4", linewidth=0.8, linestyle=":", label="Estimate")
    ax.set(xlim=(low, high), ylim=(-_ROW * (len(sets) + 1), 1.02), yticks=np.linspace(0, 1, 6))
    ax.set(xlabel=canvas.literal(pvalues.index.name), ylabel="p-value")
    canvas.legend_above(ax)
    return figure
