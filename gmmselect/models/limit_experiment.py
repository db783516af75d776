"""The limit experiment, with its plots."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gmmselect.arrays import Vector
from gmmselect.errors import GmmSelectError
from gmmselect.inference.post_selection import limit_experiment
from gmmselect.literals import LimitIntervalName
from gmmselect.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TITLES = {"fmsc": "FMSC", "baseline": "Baseline", "full": "Full", "min-amse": "Minimum AMSE"}


class LimitExperiment(limit_experiment.LimitExperiment):
    __doc__ = limit_experiment.LimitExperiment.__doc__

    # They are added here because inference may not import the reports.
    def plot_coverage(
        self, ax: Axes | None = None, tau: ArrayLike | None = None, alpha: float = 0.05
    ) -> Figure:
        """Plot the coverage of the three feasible intervals against τ.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default on a new figure.
        tau : array, optional
            By default from 0 to 6σ. Coverage is the same at −τ.
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        Figure
        """
        given = np.linspace(0, 6 * self.sigma, 61) if tau is None else tau
        methods: list[LimitIntervalName] = ["two-step", "one-step", "naive"]
        curves = {
            method.capitalize(): np.ravel(self.coverage(given, alpha, method)) for method in methods
        }
        return plots.plot_coverage(_by_tau(curves, given), 1 - alpha, ax)

    def plot_rmse(
        self,
        ax: Axes | None = None,
        tau: ArrayLike | None = None,
        estimators: str | float | Sequence[str | float] = limit_experiment.ESTIMATORS,
    ) -> Figure:
        """Plot the `rmse` of each of the `estimators` against τ, and return the figure.

        `tau` runs by default from 0 to 4σ. The RMSE is the same at −τ.
        """
        given = np.linspace(0, 4 * self.sigma, 81) if tau is None else tau
        listed: Any = [estimators] if isinstance(estimators, str | Real) else estimators
        curves = {}
        for one in listed:
            curve = np.ravel(self.rmse(given, one))
            curves[_TITLES[one.lower()] if isinstance(one, str) else f"Pretest at {one:g}"] = curve
        if not curves:
            raise GmmSelectError("estimators is empty. Name one or more, such as ['fmsc', 0.05].")
        return plots.plot_rmse(_by_tau(curves, given), ax)


def _by_tau(curves: dict[str, Vector], tau: ArrayLike) -> pd.DataFrame:
    grid = np.ravel(np.asarray(tau, dtype=float))
    if len(grid) < 2:
        raise GmmSelectError(f"A curve needs two or more values of tau; got {tau!r}.")
    return pd.DataFrame(curves, grid)
