"""What a fit knows of its candidates, its choice and its diagnostics."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from gmmselect.arrays import Vector
from gmmselect.errors import warn
from gmmselect.fitting.deferred import complete
from gmmselect.lazy import cached_property
from gmmselect.methods.weights import effective_number
from gmmselect.moments.panel.checks import SerialCorrelationTest
from gmmselect.report.table import Table
from gmmselect.results import frames, panel
from gmmselect.results.estimates import Estimates
from gmmselect.results.specification_tests import block_test_frame, first_stage_table
from gmmselect.results.tables import TableOptions


class Choice(Estimates):
    """Estimates, with the candidates behind them. Frames are made when asked for."""

    @property
    def estimator(self) -> str:
        """The estimator of each candidate."""
        return self.record.estimation.estimator

    @cached_property
    def _all_labels(self) -> pd.Index:
        return frames.labels(self.record)

    @property
    def selected(self) -> Any:
        """The chosen candidate's label, number of instruments, or k; None for an average."""
        return frames.selected(self.record)

    @property
    def selected_blocks(self) -> list[str] | None:
        """The suspect blocks in the chosen candidate; None for an average."""
        chosen = self.record.chosen_blocks()
        return None if chosen is None else [self.record.about.block_names[j] for j in chosen]

    @property
    def selected_instruments(self) -> list[str] | None:
        """The chosen excluded instruments, or moments, baseline first; None for an average."""
        return self.record.chosen_instruments()

    @property
    def candidates(self) -> pd.DataFrame:
        """Each candidate's estimate of the target, and the scores; `criterion` is the rule's."""
        return frames.candidates(self.record, slice(None), self._all_labels.copy())

    @property
    def membership(self) -> pd.DataFrame:
        """Candidates by blocks: which has which."""
        membership = self.record.decision.scan.membership
        blocks = pd.Index(self.record.about.block_names, name="block")
        return pd.DataFrame(membership, self._all_labels.copy(), blocks, copy=True)

    @property
    def model_weights(self) -> pd.Series:
        """The weight of each candidate. A selection puts all on one."""
        return pd.Series(
            self.record.decision.weights, self._all_labels.copy(), name="weight", copy=True
        )

    @property
    def block_weights(self) -> pd.Series:
        """The total weight of the candidates that have each block."""
        return frames.block_weights(self.record)

    @property
    def effective_models(self) -> float:
        """The effective number of candidates, 1/Σw²."""
        return effective_number(self.record.decision.weights)

    @property
    def candidate_params(self) -> pd.DataFrame:
        """Candidates by parameters."""
        return pd.DataFrame(
            self.record.candidate_params,
            self._all_labels.copy(),
            frames.param_index(self.record),
            copy=True,
        )

    @property
    def candidate_bse(self) -> pd.DataFrame:
        """Each candidate's own conventional standard errors."""
        return pd.DataFrame(
            self.record.candidate_bse,
            self._all_labels.copy(),
            frames.param_index(self.record),
            copy=True,
        )

    def _by_target(self, values: Vector) -> float | pd.Series:
        names = self.record.procedure.targets.names
        return float(values[0]) if len(names) == 1 else pd.Series(values, list(names), copy=True)

    @property
    def target_estimate(self) -> float | pd.Series:
        """The target; for an average of estimates, the weighted mean of their targets."""
        return self._by_target(self.record.target[0])

    @property
    def target_bse(self) -> float | pd.Series:
        """The conventional standard error of `target_estimate`."""
        return self._by_target(self.record.target[1])

    def jtest(self) -> tuple[float, float, int]:
        """Hansen's J (Sargan's under "nonrobust"), its p-value and its degrees of freedom.

        It is the chosen set's; for an average, the full set's. With no over-identification there
        is no p-value. If the moments' covariance is singular, J is NaN, with a warning.

        Returns
        -------
        statistic : float
        pvalue : float
        df : int
        """
        complete(self.record, "j")
        if self.record.j.reason:
            warn(f"J is not available: {self.record.j.reason}.")
        return self.record.j.statistic, self.record.j_pvalue, self.record.j.df

    @property
    def jval(self) -> float:
        """The statistic of `jtest`."""
        return self.jtest()[0]

    @property
    def jpvalue(self) -> float:
        """The p-value of `jtest`."""
        return self.jtest()[1]

    @property
    def n_instruments(self) -> int:
        """For a dynamic panel, all instruments of the chosen set, or of an average's full set."""
        if self.record.panel_checks is None:
            raise AttributeError("n_instruments is for a model from from_panel().")
        return self.record.panel_checks.n_instruments

    def serial_correlation_test(self, order: int = 2) -> SerialCorrelationTest:
        """For a dynamic panel, Arellano and Bond's (1991) test on the differenced residuals.

        Order 1 is expected to reject. If order 2 does, the errors in levels are correlated, and
        the second lag of the outcome is no valid instrument. It describes the chosen set; for an
        average, the full set.

        Parameters
        ----------
        order : int
            How many periods apart the residuals are.

        Returns
        -------
        SerialCorrelationTest
            With `statistic`, which is standard normal, and `pvalue`.
        """
        return panel.serial_correlation_test(self.record, order)

    def first_stage(self) -> pd.DataFrame:
        """Partial R², F, and the effective F (one regressor) or conditional F (several).

        They describe the chosen set, or for an average the full set, under the fit's `cov_type`.
        Where a statistic cannot be had it is NaN, and a column `note` says why.

        Returns
        -------
        DataFrame
            A row for each endogenous regressor.
        """
        complete(self.record, "first_stage")
        return frames.first_stage(self.record)

    def first_stage_table(
        self, *, digits: int = 3, rename: Mapping[Any, str] | None = None, stars: bool = False
    ) -> Table:
        """The coefficients of the first stages and of the reduced form.

        Each is OLS on the instruments and controls, under the fit's `cov_type`. The instruments are
        the chosen set's, or for an average the full set's.

        Parameters
        ----------
        digits, rename, stars
            Decimals, new names for variables, and significance stars.

        Returns
        -------
        Table
        """
        style = TableOptions(digits=digits, rename=rename, stars=stars)
        return first_stage_table(self.record, style)

    def block_tests(self) -> pd.DataFrame:
        """Test each block by the difference in J, taking all other moments as valid.

        The full set is compared with the full set less that block, whatever was chosen. Both are
        weighted by the full set's covariance, so a statistic is never negative. For
        ``suspect(x)`` this is the test of x's exogeneity. A block without which the parameters are
        not identified has no row, and one that adds nothing to the others has no p-value.
        A dynamic panel with no block has a row for each instrument term.

        Returns
        -------
        DataFrame
            By block: `statistic`, `df` and `pvalue`. With clusters and a centred weight the
            p-value comes from an F distribution, as that of `jtest` does.

        References
        ----------
        Eichenbaum, M. S., Hansen, L. P. and Singleton, K. J. (1988). A time series analysis of
        representative agent models of consumption and leisure choice under uncertainty.
        *Quarterly Journal of Economics* 103.

        Examples
        --------
        >>> import gmmselect as gs
        >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2 + suspect(dc1 + dy1, each=True)]"
        >>> results = gs.FMSC.from_formula(formula, gs.datasets.consumption()).fit()
        >>> results.block_tests()["df"].to_dict()
        {'dc1': 1, 'dy1': 1}
        """
        return block_test_frame(self.record)
