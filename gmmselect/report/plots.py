"""Plots of labelled series. Each takes ``ax=None`` and returns the figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmmselect.report import canvas
from gmmselect.report.canvas import ACCENT, GUIDE, MAIN, ROWS, Ranking

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The most candidates whose limits can be told apart.
CURVES = 6
_DASHES = ("-", "--", "-.", ":")


def plot_bias_variance(
    bias_squared: pd.Series,
    variance: pd.Series,
    chosen: object,
    ranking: Ranking,
    ax: Axes | None = None,
) -> Figure:
    """Squared bias against variance, with the line on which their sum is the chosen one's."""
    figure, ax = canvas.axes(ax, height=5.4)
    bias_squared = bias_squared.reindex(variance.index)
    total = bias_squared + variance
    canvas.scatter(ax, variance, bias_squared, ranking, chosen)
    is_chosen = canvas.is_label(total.index, chosen) & np.isfinite(total.to_numpy(float))
    if is_chosen.any() and ax.get_yscale() == "linear":
        point = (variance[is_chosen].iloc[0], bias_squared[is_chosen].iloc[0])
        ax.axline(point, slope=-1, label="Same sum as the chosen", **GUIDE)
    ax.set(xlabel="Variance", ylabel=bias_squared.name or "Estimated squared bias")
    canvas.legend(ax)
    return figure


def plot_estimates(
    estimate: pd.Series,
    lower: pd.Series,
    upper: pd.Series,
    chosen: object = None,
    *,
    average: float | None = None,
    band: tuple[str, Sequence[tuple[float, float]]] | None = None,
    total: int = 0,
    xlabel: str,
    ylabel: str = "",
    ax: Axes | None = None,
) -> Figure:
    """Estimates with their intervals, for some of `total` candidates.

    An `average`, and a `band` of a name and a confidence set's pieces, are drawn behind every row.
    """
    marked, values = canvas.is_label(estimate.index, chosen), estimate.to_numpy(float)
    lower, upper = (end.reindex(estimate.index) for end in (lower, upper))
    figure, ax = canvas.rows(ax, estimate.index, total)
    places = np.arange(len(estimate))
    ax.hlines(places, lower, upper, colors=[ACCENT if on else MAIN for on in marked])
    ax.plot(values[~marked], places[~marked], "o", color=MAIN, markersize=5)
    if marked.any():
        ax.plot(values[marked], places[marked], "D", color=ACCENT, label="Chosen")
    if average is not None:
        ax.axvline(average, color=ACCENT, linewidth=1.2, label="Average", zorder=1)
    if band is not None:
        _shade(ax, *band)
    if marked.any() or average is not None or band is not None:
        canvas.legend_above(ax)
    ax.set(xlabel=canvas.literal(xlabel), ylabel=canvas.literal(ylabel))
    return figure


def _shade(ax: Axes, name: str, pieces: Sequence[tuple[float, float]]) -> None:
    """Shade a set. Bounded ones are shown whole, and other pieces run off the edge."""
    style: dict[str, Any] = {"color": ACCENT, "alpha": 0.12, "linewidth": 0, "zorder": 0}
    if np.isfinite(pieces).all():
        ax.update_datalim([(end, 0) for piece in pieces for end in piece], updatey=False)
        ax.autoscale_view(scaley=False)
    limits = ax.get_xlim()
    for j, (low, high) in enumerate(np.clip(pieces or [(limits[0], limits[0])], *limits)):
        ax.axvspan(low, high, label=None if j else canvas.literal(name), **style)
    ax.set_xlim(limits)


def plot_weights(
    weights: pd.Series, ax: Axes | None = None, ranking: Ranking | None = None
) -> Figure:
    """Weights against their integer index; with a `ranking`, the 20 largest in size by label."""
    if ranking is None:
        figure, ax = canvas.axes(ax)
        used = weights[weights != 0]
        ax.vlines(used.index, 0, used, color=MAIN)
        ax.plot(used.index, used, "o", color=MAIN, markersize=4 if len(used) < 200 else 1)
        ax.update_datalim([(weights.index.min(), 0), (weights.index.max(), 0)])
        ax.axhline(0, color="black", linewidth=0.8)
        canvas.count_axis(ax, weights.index.name or "Number of instruments")
        ax.set_ylabel("Weight")
        return figure
    order = np.lexsort((ranking.scores, -weights.abs().to_numpy(float)))
    shown, rest = weights.iloc[order[:ROWS]], weights.iloc[order[ROWS:]]
    together = f", with a total weight of {rest.sum():.3f}"
    figure, ax = canvas.rows(ax, ranking.names(order[:ROWS]), len(weights), together)
    ax.barh(np.arange(len(shown)), shown, color=MAIN, height=0.65)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_xlabel("Weight")
    return figure


def plot_criterion(
    criterion: pd.Series,
    chosen: object,
    *,
    size: pd.Series | None = None,
    ax: Axes | None = None,
    ranking: Ranking | None = None,
) -> Figure:
    """The criterion against its integer index, or against each candidate's `size`.

    `size` comes with a `ranking`, whose best candidates are named.
    """
    name = canvas.literal(criterion.name or "criterion")
    if size is not None and ranking is not None:
        figure, ax = canvas.axes(ax, height=5.4)
        canvas.scatter(ax, size.reindex(criterion.index), criterion, ranking, chosen)
        canvas.count_axis(ax, size.name or "Number of moments")
    else:
        figure, ax = canvas.axes(ax)
        path = criterion.sort_index()
        ax.plot(path.index, path, "o-" if len(path) <= 60 else "-", color=MAIN, markersize=4)
        best = path[canvas.is_label(path.index, chosen)]
        if len(best):
            ax.plot(best.index, best, "D", color=ACCENT, label=f"Chosen: {chosen}")
        canvas.compress(ax, path.to_numpy(float))
        canvas.count_axis(ax, path.index.name or "Number of instruments")
    ax.set_ylabel("Criterion" if name == "criterion" else name)
    canvas.legend(ax)
    return figure


def _curves(ax: Axes, frame: pd.DataFrame) -> None:
    for j, (name, curve) in enumerate(frame.sort_index().items()):
        ax.plot(curve.index, curve, linestyle=_DASHES[j % 4], label=canvas.literal(name))


def plot_coverage(coverage: pd.DataFrame, level: float, ax: Axes | None = None) -> Figure:
    """Each column's coverage against τ, with the nominal `level`."""
    figure, ax = canvas.axes(ax)
    _curves(ax, coverage)
    ax.axhline(level, label=f"Nominal level, {level:g}", **GUIDE)
    ax.set(xlabel="τ", ylabel="Coverage")
    canvas.legend(ax)
    return figure


def plot_rmse(rmse: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Each column's limit RMSE against τ."""
    figure, ax = canvas.axes(ax)
    ax.set(xlabel="τ", ylabel="RMSE × √n")
    return _rmse_curves(rmse, figure, ax)


def _rmse_curves(rmse: pd.DataFrame, figure: Figure, ax: Axes) -> Figure:
    _curves(ax, rmse)
    ax.set_ylim(bottom=0)
    canvas.legend(ax)
    return figure


def plot_risk(
    rmse: pd.DataFrame,
    estimate: float,
    radius: float,
    level: float,
    target: str,
    ax: Axes | None = None,
) -> Figure:
    """Each column's RMSE against the bias, with the bias's `estimate` and confidence region."""
    figure, ax = canvas.axes(ax)
    region = f"{100 * level:g}% region for the bias"
    ax.axvspan(estimate - radius, estimate + radius, color="0.92", linewidth=0, label=region)
    ax.axvline(estimate, label="Estimated bias", **GUIDE)
    ax.margins(x=0)
    ax.set_xlabel("Bias of the suspect moments, in standard errors along its estimate")
    ax.set_ylabel(canvas.literal(f"Limit RMSE of {target}"))
    return _rmse_curves(rmse, figure, ax)


def plot_sensitivity(
    estimate: pd.DataFrame,
    lower: pd.DataFrame,
    upper: pd.DataFrame,
    ax: Axes | None = None,
    *,
    total: int = 0,
    xlabel: str = "Bound on the correlation with the error",
    ylabel: str = "Estimate (▶) and its limits",
) -> Figure:
    """Bias-aware limits against the bound, for the first six of `total` candidates.

    A triangle on the vertical axis shows each estimate. Up to three also get a line and a band.
    """
    figure, ax = canvas.axes(ax, height=5.4)
    shown = estimate.iloc[:, :CURVES].sort_index()
    for j, (name, centre) in enumerate(shown.items()):
        ends = [end[name].reindex(shown.index).to_numpy(float) for end in (lower, upper)]
        colour, dashes = f"C{j}", _DASHES[j % 4]
        ax.plot(shown.index, ends[0], color=colour, linestyle=dashes, label=canvas.label(name))
        ax.plot(shown.index, ends[1], color=colour, linestyle=dashes)
        ax.plot(shown.index[:1], centre.iloc[:1], ">", color=colour, clip_on=False)
        if shown.shape[1] <= 3:
            ax.plot(shown.index, centre, color=colour, linewidth=0.7)
            ax.fill_between(shown.index, ends[0], ends[1], color=colour, alpha=0.1, linewidth=0)
    canvas.say_left_out(ax, shown.shape[1], total or estimate.shape[1])
    ax.margins(x=0)
    ax.set(xlabel=xlabel, ylabel=canvas.literal(ylabel))
    canvas.legend(ax)
    return figure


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
