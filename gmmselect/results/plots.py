"""Gather what the plots of a fit draw. Only the candidates that get a name are labelled."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gmmselect.arguments import probability
from gmmselect.arrays import Integers, Vector
from gmmselect.fitting.fit import Fit
from gmmselect.inference.default.base import TITLES
from gmmselect.inference.post_selection.base import Request
from gmmselect.inference.post_selection.risk import limit_risk
from gmmselect.labels import BASELINE, level_text
from gmmselect.report import plots
from gmmselect.report.canvas import Ranking
from gmmselect.report.layout import Style
from gmmselect.results import frames, shown_inference
from gmmselect.results.tables import chosen_params, shown
from gmmselect.results.twins import Twins, twins_of
from gmmselect.results.wording import presentation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIZE_HEADS = {"instruments": "Number of instruments", "k": "Subset size, k"}


def plot_candidates(fit: Fit, ax: Axes | None) -> Figure:
    """Whatever the rule weighed, for every candidate."""
    procedure, scan, about = fit.procedure, fit.decision.scan, fit.about
    if "criterion" not in scan.columns:
        return plot_intervals(fit, ax, None, 0.05, 20)

    twins = twins_of(fit)

    def column(values: Vector, name: str | None = None) -> pd.Series:
        return pd.Series(np.where(scan["converged"], values, np.nan), name=name)[twins.is_shown]

    presented = presentation(fit)
    criterion = column(scan["criterion"], presented.criterion_name)
    if procedure.size_name:
        return plots.plot_criterion(criterion.set_axis(_sizes(fit)), frames.selected(fit), ax=ax)
    ranking, chosen = _ranking(fit, twins), fit.decision.selected
    if parts := presented.bias_and_variance:
        name, squares, variance = parts
        return plots.plot_bias_variance(
            column(squares, name or None), column(variance), chosen, ranking, ax
        )
    size = pd.Series(
        about.reported_sizes(scan["n_moments"], scan.membership),
        name=f"Number of {about.moment_word}s",
    )
    return plots.plot_criterion(criterion, chosen, size=size, ax=ax, ranking=ranking)


def plot_weights(fit: Fit, ax: Axes | None) -> Figure:
    """The candidates' weights."""
    weights = fit.decision.weights
    if fit.procedure.size_name:
        return plots.plot_weights(pd.Series(weights, _sizes(fit)), ax)
    twins = twins_of(fit)
    totals = pd.Series(twins.totals(weights)[twins.is_shown])
    return plots.plot_weights(totals, ax, _ranking(fit, twins))


def plot_intervals(fit: Fit, ax: Axes | None, param: str | None, alpha: float, top: int) -> Figure:
    """One coefficient by candidate, in front of the fit's confidence set."""
    about, procedure = fit.about, fit.procedure
    default = [name for name in procedure.targets.names if name in about.param_names]
    [name] = chosen_params(
        None if param is None else [param], about.param_names, (default or about.focus)[:1]
    )
    alpha, is_conventional = probability("alpha", alpha), fit.inference == "conventional"
    level = level_text(alpha)
    critical = fit.critical(alpha) if is_conventional else 1
    bars = f"conventional {level} intervals" if is_conventional else "± one standard error"
    twins = twins_of(fit)
    positions, _ = shown(fit, top, twins=twins)
    labels = _names(fit, positions, twins)
    estimate, error = (
        part[name].set_axis(labels) for part in frames.some_candidates(fit, positions)
    )
    chosen = None
    if fit.decision.selected is not None and procedure.chooses:
        chosen = _names(fit, np.array([fit.decision.selected]), twins)[0]
    average, band = None, None
    if frames.selected(fit) is None:
        average = float(fit.params[about.param_names.index(name)])
    if name in fit.reported.about.param_names and not (is_conventional and average is None):
        [test] = shown_inference.tests_of(fit, [name]).tests
        found = test.conf_set(alpha)
        title = f"{level} set, {TITLES[test.name]}: {found}" if found else f"No {level} set"
        band = "Its interval" if is_conventional else title, found.intervals if found else []
    return plots.plot_estimates(
        estimate,
        estimate - critical * error,
        estimate + critical * error,
        chosen,
        average=average,
        band=band,
        total=twins.n_distinct,
        xlabel=f"{name}, with {bars}",
        ylabel=_SIZE_HEADS.get(procedure.size_name, ""),
        ax=ax,
    )


def _names(fit: Fit, positions: Integers, twins: Twins) -> pd.Index:
    names = frames.labels(fit, positions).map(Style(blocks=fit.about.block_names).name)
    pairs = zip(names, twins.sizes[positions] - 1, strict=True)
    return pd.Index(
        [f"{name} (and {n:,} alike)" if n else name for name, n in pairs], name=names.name
    )


def _ranking(fit: Fit, twins: Twins) -> Ranking:
    """Of the candidates that are shown."""
    distinct = np.flatnonzero(twins.is_shown)
    scores = fit.procedure.ranking(fit.decision.scan)[distinct]
    return Ranking(scores, lambda at: _names(fit, distinct[at], twins))


def _sizes(fit: Fit) -> pd.Index:
    return frames.labels(fit).rename(_SIZE_HEADS[fit.procedure.size_name])


def plot_risk(fit: Fit, request: Request, ax: Axes | None) -> Figure:
    """`Results.plot_risk`."""
    risk, target = limit_risk(fit, request), request.targets.names[0]
    curves = {fit.procedure.name: risk.rule, BASELINE: risk.baseline, "Full set": risk.full}
    rmse = pd.DataFrame(curves, risk.bias)
    return plots.plot_risk(rmse, risk.estimate, risk.radius, 1 - request.alpha, target, ax)
