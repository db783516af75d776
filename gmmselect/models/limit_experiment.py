"""The limit experiment, with its plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gmmselect.arguments import suggests_keywords
from gmmselect.errors import GmmSelectError
from gmmselect.inference.post_selection import limit_experiment
from gmmselect.literals import LimitIntervalName
from gmmselect.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class LimitExperiment(limit_experiment.LimitExperiment):
    __doc__ = limit_experiment.LimitExperiment.__doc__

    # It is added here because inference may not import the reports.
    @suggests_keywords
    def plot_coverage(
        self, ax: Axes | None = None, tau: ArrayLike | None = None, alpha: float = 0.05
    ) -> Figure:
        """Plot the coverage of the three feasible intervals against τ, and return the figure.

        `tau` runs by default from 0 to 6σ. Coverage is the same at −τ.
        """
        given = np.linspace(0, 6 * self.sigma, 61) if tau is None else tau
        methods: list[LimitIntervalName] = ["two-step", "one-step", "naive"]
        curves = {
            method.capitalize(): np.ravel(self.coverage(given, alpha, method)) for method in methods
        }
        grid = np.ravel(np.asarray(given, dtype=float))
        if len(grid) < 2:
            raise GmmSelectError(f"A curve needs two or more values of tau; got {tau!r}.")
        return plots.plot_coverage(pd.DataFrame(curves, grid), 1 - alpha, ax)
