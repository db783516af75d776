"""Gather the plot of what selection can gain and lose."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from gmmselect.fitting.fit import Fit
from gmmselect.inference.post_selection.base import Request
from gmmselect.inference.post_selection.risk import limit_risk
from gmmselect.labels import BASELINE
from gmmselect.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_risk(fit: Fit, request: Request, ax: Axes | None) -> Figure:
    """`Results.plot_risk`."""
    risk, target = limit_risk(fit, request), request.targets.names[0]
    curves = {fit.procedure.name: risk.rule, BASELINE: risk.baseline, "Full set": risk.full}
    rmse = pd.DataFrame(curves, risk.bias)
    return plots.plot_risk(rmse, risk.estimate, risk.radius, 1 - request.alpha, target, ax)
