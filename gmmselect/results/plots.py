"""Gather what the plots of a fit draw. Only the candidates that get a name are labelled."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gmmselect.arrays import Integers
from gmmselect.errors import NotAvailableError
from gmmselect.procedures.base import FixedSet
from gmmselect.procedures.fmsc import FMSCProcedure
from gmmselect.report import plots
from gmmselect.report.canvas import Ranking
from gmmselect.report.layout import Style
from gmmselect.results.choice import Choice
from gmmselect.results.tables import chosen_params, shown
from gmmselect.results.wording import criterion_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIZE_HEADS = {"instruments": "Number of instruments", "k": "Subset size, k"}


def plot_candidates(results: Choice, ax: Axes | None) -> Figure:
    """Whatever the rule weighed, for every candidate."""
    procedure, scan, about = results._procedure, results._outcome.scan, results._about
    if "criterion" not in scan.columns:
        return plot_intervals(results, ax, None, 0.05, 20)

    def column(name: str) -> pd.Series:
        return pd.Series(np.where(scan["converged"], scan[name], np.nan))

    criterion = column("criterion").rename(criterion_name(results))
    if procedure.size_name:
        return plots.plot_criterion(criterion.set_axis(_sizes(results)), results.selected, ax=ax)
    ranking, chosen = _ranking(results), results._outcome.selected
    if isinstance(procedure, FMSCProcedure):
        squares = column("bias_squared")
        if procedure.positive_part:
            squares = (criterion - column("variance")).rename("Squared bias, positive part")
        return plots.plot_bias_variance(squares, column("variance"), chosen, ax, ranking)
    size = pd.Series(
        about.without_controls(scan["n_moments"]),
        name="Number of instruments" if about.linear else "Number of moments",
    )
    return plots.plot_criterion(criterion, chosen, size=size, ax=ax, ranking=ranking)


def plot_weights(results: Choice, ax: Axes | None) -> Figure:
    """The candidates' weights."""
    if isinstance(results._procedure, FixedSet):
        raise NotAvailableError(
            "This fit has one set of moments, and so no weights to plot. Try plot_intervals()."
        )
    weights = results._outcome.weights
    if results._procedure.size_name:
        return plots.plot_weights(pd.Series(weights, _sizes(results)), ax)
    return plots.plot_weights(pd.Series(weights), ax, _ranking(results))


def plot_intervals(
    results: Choice, ax: Axes | None, param: str | None, alpha: float, top: int
) -> Figure:
    """One coefficient's conventional interval, by candidate."""
    about, procedure = results._about, results._procedure
    default = [name for name in procedure.targets.names if name in about.param_names]
    [name] = chosen_params(
        None if param is None else [param], about.param_names, (default or about.focus)[:1]
    )
    critical = results._critical(alpha)
    positions, _ = shown(results, top)
    labels = _names(results, positions)
    estimate, error = (part[name].set_axis(labels) for part in results._some_candidates(positions))
    chosen = None
    if results._outcome.selected is not None and not isinstance(procedure, FixedSet):
        chosen = _names(results, np.array([results._outcome.selected]))[0]
    average = None
    if results.selected is None:
        average = (results.params[name], *results.conf_int(alpha).loc[name])
    return plots.plot_estimates(
        estimate,
        estimate - critical * error,
        estimate + critical * error,
        chosen,
        average=average,
        total=len(results._outcome.scan),
        xlabel=f"{name}, with conventional {100 * (1 - alpha):g}% intervals",
        ylabel=_SIZE_HEADS.get(procedure.size_name, ""),
        ax=ax,
    )


def _names(results: Choice, positions: Integers) -> pd.Index:
    return results._labels(positions).map(Style(blocks=results._about.block_names).name)


def _ranking(results: Choice) -> Ranking:
    return Ranking(results._procedure.ranking(results._outcome.scan), partial(_names, results))


def _sizes(results: Choice) -> pd.Index:
    return results._labels().rename(_SIZE_HEADS[results._procedure.size_name])
