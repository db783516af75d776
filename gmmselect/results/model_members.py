"""Members that results have only for some models. `member_groups.py` says which have which."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gmmselect.arguments import refuse_unused, whole_number
from gmmselect.errors import GmmSelectError, NotAvailableError, listed, unknown
from gmmselect.inference.endogeneity import endogeneity_test
from gmmselect.moments.conventional import HypothesisTest
from gmmselect.moments.equations.description import SystemDescription
from gmmselect.moments.equations.design import EquationSystem
from gmmselect.moments.equations.prediction import fitted_values, predictions, residuals
from gmmselect.moments.equations.source import EquationSource
from gmmselect.moments.panel.checks import PanelChecks
from gmmselect.report.layout import Style
from gmmselect.report.table import Table
from gmmselect.results import frames
from gmmselect.results.bootstrap import Bootstrap, bootstrap
from gmmselect.results.choice import Choice
from gmmselect.results.iv_table import iv_table
from gmmselect.results.specification_tests import block_test_frame, first_stage_table
from gmmselect.results.table_tools import register_with_stargazer


class Predictions(Choice):
    """Of a model with an outcome and regressors."""

    @property
    def resid(self) -> pd.Series:
        """The outcome less `fittedvalues`, unweighted.

        A dynamic panel's are by unit and period: the transformed residuals, or in a system those
        in levels, which hold the unit effects.
        """
        source = self._own.specification.regression_source("resid")
        return pd.Series(source.residuals(self.record.params), index=source.row_index)

    @property
    def fittedvalues(self) -> pd.Series:
        """The regressors times the estimates, plus any absorbed effects."""
        self.record.specification.regression_source("fittedvalues")
        return self.model.endog - self.resid

    def predict(self, exog: Any = None, *, absorb: Any = None) -> pd.Series:
        """Predict the outcome.

        Parameters
        ----------
        exog : DataFrame or array, optional
            New rows, which need only the regressors and any absorbed effects. By default, the rows
            of the fit.
        absorb : array or DataFrame, optional
            The new rows' effects, if the model got its own as values and not by name.

        Returns
        -------
        Series
        """
        refuse_unused(
            "absorb",
            absorb is not None and (exog is None or not self._own.about.absorbed),
            "new rows, and a model with absorbed effects",
        )
        if exog is None and self._own.about.has_outcome:
            return self.fittedvalues
        predicted = self._own.specification.regression_part(self._own.params, exog)
        if self.record.effects and self._own.specification.predictor is not None:
            codes = self._own.specification.predictor.effect_codes(exog, absorb)
            predicted += sum(
                effect[own] for own, effect in zip(codes, self.record.effects, strict=True)
            )
        return predicted


class EquationViews(Predictions):
    """Of a model from `from_equations`. A row that an equation lacks is NaN in its column."""

    def _system(self, need: str) -> EquationSystem:
        source = self.record.specification.held_source(need)
        assert isinstance(source, EquationSource)
        return source.system

    @property
    def resid(self) -> pd.DataFrame:  # type: ignore[override]
        """The residuals, unweighted, with a column for each equation."""
        return residuals(self._system("resid"), self.record.params)

    @property
    def fittedvalues(self) -> pd.DataFrame:  # type: ignore[override]
        """A column for each formula's fitted values, and for each index of a residual."""
        found = fitted_values(self._system("fittedvalues"), self.record.params)
        if found.columns.empty:
            raise AttributeError(str(self.record.about.cannot_predict()))
        return found

    def predict(  # type: ignore[override]
        self, exog: Any = None, *, equation: str | None = None
    ) -> pd.DataFrame | pd.Series:
        """Predict each formula's outcome from its regressors, and each index of a residual.

        Endogenous regressors are taken as given: the system is not solved for them.

        Parameters
        ----------
        exog : DataFrame, optional
            New rows, which need only the regressors. By default, the rows of the fit.
        equation : str, optional
            The name of one formula or index. New rows then need only its regressors.

        Returns
        -------
        DataFrame
            Or a Series, for one `equation`.
        """
        about = self.record.about
        assert isinstance(about, SystemDescription)
        if not (parts := {part.name: part for part in about.parts}):
            raise about.cannot_predict()
        if equation is not None and equation not in parts:
            raise GmmSelectError(unknown("formula or index", equation, parts))
        asked = about.parts if equation is None else [parts[equation]]
        found = (
            self.fittedvalues
            if exog is None
            else predictions(asked, about.param_names, self.record.params, exog)
        )
        return found if equation is None else found[equation]

    def first_stage(self) -> pd.DataFrame:
        """Each formula's own first stage, as `FirstStages.first_stage` gives that of one.

        A residual has none, nor has a formula that only constraints identify: for those, call
        `weak_identification`.

        Returns
        -------
        DataFrame
            A row for each endogenous regressor of each formula.
        """
        if not frames.first_stages(self.record, baseline=False):
            raise NotAvailableError(
                "A first stage needs a formula with an endogenous regressor, and instruments that "
                "identify it. Call weak_identification()."
            )
        return frames.first_stage(self.record)


register_with_stargazer(EquationViews)


class FirstStages(Choice):
    """Of a linear model with instruments."""

    def first_stage(self) -> pd.DataFrame:
        """Partial R², F, and the effective F (one regressor) or conditional F (several).

        They describe the chosen set, or for an average the full set, under the fit's `cov_type`.
        Where a statistic cannot be had it is NaN, and a column `note` says why.

        `kleibergen_paap` is the rk Wald F (Kleibergen and Paap 2006), and `cragg_donald` its
        homoskedastic form. They measure all the regressors together, so every row repeats them.

        Returns
        -------
        DataFrame
            A row for each endogenous regressor.
        """
        _ = self.record.full_first_stage
        return frames.first_stage(self.record)

    def endogeneity_test(self) -> HypothesisTest:
        """Test that the endogenous regressors are exogenous, so that OLS is consistent.

        It is the difference in J when they join the instruments, under the fit's `cov_type`: the
        robust form of the Durbin-Wu-Hausman test. After a choice among suspects it rests on the
        baseline, and otherwise on all the instruments. It does not depend on the estimator.

        Returns
        -------
        HypothesisTest
            With `statistic`, `df` and `pvalue`. A small p-value speaks against OLS.

        Examples
        --------
        >>> import gmmselect as gs
        >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2]"
        >>> gs.LinearIV.from_formula(formula, gs.datasets.consumption()).fit().endogeneity_test().df
        1
        """
        test, fit = endogeneity_test(self.record), self.record
        tested = fit.about.focus if test.block else fit.diagnosed_focus
        note = f"It rests on {test.block}." if test.block else ""
        name = f"Endogeneity test of {listed(tested)}"
        return HypothesisTest(test.statistic, test.pvalue, name, note, df=test.df)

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
        return first_stage_table(self.record, Style(digits, rename, stars))

    def iv_table(
        self,
        params: Sequence[Any] | None = None,
        *,
        digits: int = 3,
        rename: Mapping[Any, str] | None = None,
        stars: bool = False,
    ) -> Table:
        """OLS, the first stage, the reduced form and IV, on one sample and with one covariance.

        After a choice, the baseline has a column too, if it identifies the model. The regressions
        have the controls and instruments of the chosen set, or of an average's full set, less any
        ``suspect(x)`` of an endogenous x. Each column has its own default test, as in `compare`.
        With over 100 instruments, the first stage and reduced form are left out.

        Parameters
        ----------
        params : list, optional
            The rows, as in `compare`; by default the endogenous regressors and the first ten
            instruments.
        digits, rename, stars
            Decimals, new names for variables and columns, and significance stars.

        Returns
        -------
        Table

        Examples
        --------
        >>> import gmmselect as gs
        >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2]"
        >>> results = gs.LinearIV.from_formula(formula, gs.datasets.consumption()).fit()
        >>> "Reduced form" in results.iv_table(rename={"dy": "Income growth"}).to_latex()
        True
        """
        return iv_table(self, params, Style(digits, rename, stars))


class PanelTests(Choice):
    """Of a dynamic panel."""

    @property
    def _checks(self) -> PanelChecks:
        checks: PanelChecks = self.record.diagnostics
        return checks

    @property
    def n_instruments(self) -> int:
        """All instruments of the chosen set, or of an average's full set."""
        return self._checks.n_instruments

    def serial_correlation_test(self, order: int = 2) -> HypothesisTest:
        """Arellano and Bond's (1991) test on the differenced residuals.

        Order 1 is expected to reject. If order 2 does, the errors in levels are correlated, and
        the second lag of the outcome is no valid instrument. It describes the chosen set; for an
        average, the full set.

        Parameters
        ----------
        order : int
            How many periods apart the residuals are.

        Returns
        -------
        HypothesisTest
            With `statistic`, which is standard normal, and `pvalue`.
        """
        order = whole_number("order", order, 1)
        return self._checks.serial_test(order, lambda: self.record.diagnosed)


class BlockTests(Choice):
    """Of a fit with blocks of moments."""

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


class Resampling(Choice):
    """Of a fit that can be repeated on resampled rows."""

    def bootstrap(
        self, reps: int = 200, seed: int | np.random.Generator = 0, n_jobs: int | None = None
    ) -> Bootstrap:
        """Repeat the whole rule on resampled data, and count how often each candidate wins.

        Rows are resampled, or what the `cov_type` takes as independent: clusters, runs of periods
        or areas. This shows how stable the choice is. It gives no valid interval after selection.

        Parameters
        ----------
        reps : int
            The number of resamples.
        seed : int or Generator
            The results depend on it alone, not on the workers.
        n_jobs : int, optional
            joblib's number of workers. Inside ``joblib.parallel_config(backend="dask")`` the work
            goes to the cluster.

        Returns
        -------
        Bootstrap
        """
        return bootstrap(self.record, reps, seed, n_jobs)
