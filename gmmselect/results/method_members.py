"""Members that results have only after some methods. `member_groups.py` says which have which."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmmselect.design.targets import TargetLike
from gmmselect.inference.post_selection.base import read_request
from gmmselect.methods.many_instruments.ma2sls_weights import kw_sums
from gmmselect.report.layout import Style
from gmmselect.report.table import Table
from gmmselect.results import plots, tables
from gmmselect.results.choice import Choice
from gmmselect.results.scores import testing_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CriterionViews(Choice):
    """Of a method that scores several candidates."""

    def criterion_table(
        self,
        params: Sequence[str] | None = None,
        *,
        top: int = 16,
        digits: int = 3,
        rename: Mapping[Any, str] | None = None,
        stars: bool = False,
    ) -> Table:
        """Each candidate's estimates and criterion; for J-based rules, also its J test.

        A testing rule adds its path.

        Parameters
        ----------
        params, top, digits, rename, stars
            As in `fmsc_table`.

        Returns
        -------
        Table
        """
        return tables.criterion_table(self.record, params, top, Style(digits, rename, stars))

    def plot_weights(self, ax: Axes | None = None) -> Figure:
        """Plot the 20 largest weights, or all by number of instruments, and return the figure.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Figure
        """
        return plots.plot_weights(self.record, ax)


class PostSelectionViews(Choice):
    """Of a choice or an average over suspect moments."""

    def plot_risk(
        self,
        ax: Axes | None = None,
        target: TargetLike | None = None,
        alpha: float = 0.05,
        draws: int = 10_000,
        seed: int | np.random.Generator = 0,
    ) -> Figure:
        """Plot what selection can gain and lose on these data, and return the figure.

        The curves are the limit RMSE of this fit's rule, of the baseline and of the full set,
        against the suspect moments' bias along its estimate. That estimate and its confidence
        region are marked. It needs what the two-step interval needs.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default on a new figure.
        target : optional
            One quantity, whose units the RMSE has; by default the fit's target.
        alpha : float
            One less the level of the region for the bias.
        draws, seed
            As in `post_selection_conf_int`.

        Returns
        -------
        Figure
        """
        request = read_request(self.record, target, alpha, None, draws, seed)
        return plots.plot_risk(self.record, request, ax)


class FMSCTable(Choice):
    """Of the focused criterion."""

    def fmsc_table(
        self,
        params: Sequence[str] | None = None,
        *,
        top: int = 16,
        alpha: float = 0.05,
        digits: int = 3,
        rename: Mapping[Any, str] | None = None,
        stars: bool = False,
    ) -> Table:
        """Each candidate's estimates and FMSC (DiTraglia 2016, Tables 15 and 16).

        Parameters
        ----------
        params : list of str, optional
            The coefficients to show; by default the endogenous regressors'.
        top : int
            With more candidates than this, show the best, and the baseline.
        alpha : float
            The significance level of the fit's set, which a note gives. Under
            ``inference="conventional"`` each candidate has an interval, and may have stars.
        digits, rename, stars
            Decimals, new names for variables and blocks, and significance stars.

        Returns
        -------
        Table
        """
        return tables.fmsc_table(self.record, params, top, alpha, Style(digits, rename, stars))


class SequentialTests(Choice):
    """Of downward or upward testing (Andrews 1999)."""

    def testing_path(self) -> pd.DataFrame:
        """The set of smallest J at each size that the rule tested, in order.

        Returns
        -------
        DataFrame
        """
        return testing_path(self.record)


class WeightSums(Choice):
    """Of an average of first stages (Kuersteiner and Okui 2010)."""

    @property
    def kw(self) -> pd.Series:
        """KW+ and KW−: the instruments counted with positive and with negative weights."""
        decision = self.record.decision
        return pd.Series(kw_sums(decision.weights, decision.details["sizes"]), ["KW+", "KW-"])
