"""The results of every model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from gmmselect.arguments import flag, suggests_keywords
from gmmselect.candidates.sets import find
from gmmselect.design.targets import TargetLike
from gmmselect.errors import GmmSelectError, unknown
from gmmselect.fitting.covariance_options import uncertainty_of
from gmmselect.fitting.records import Estimation
from gmmselect.inference.post_selection import request as post_selection
from gmmselect.models.base import Model
from gmmselect.moments.covariance import repaired
from gmmselect.moments.interface import Moments
from gmmselect.procedures.base import Procedure
from gmmselect.procedures.donald_newey import MA2SLSProcedure
from gmmselect.report.table import Table
from gmmselect.results import plots, tables
from gmmselect.results.bootstrap import Bootstrap, bootstrap
from gmmselect.results.choice import Choice
from gmmselect.results.scores import testing_path
from gmmselect.results.summary import summarise
from gmmselect.results.weight_table import weight_table
from gmmselect.rules.ma2sls import kw_sums
from gmmselect.storage import fits as storage
from gmmselect.storage.archive import Place

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Results(Choice):
    """What `fit` returns: the statsmodels protocol, the candidates, and the papers' tables.

    `bse`, `pvalues` and `conf_int` are conventional: they take the choice as given.
    """

    @classmethod
    def _of(
        cls,
        model: Model,
        moments: Moments,
        estimation: Estimation,
        procedure: Procedure,
        use_t: bool | None,
    ) -> Results:
        """Run a procedure."""
        covariance = moments.covariance
        uncertainty = uncertainty_of(covariance, use_t)
        outcome = procedure.run(moments)
        params, cov = procedure.estimate(moments, outcome)
        moments.check_reported(cov)
        results = cls(
            model,
            params,
            repaired(cov, covariance),
            uncertainty,
            estimation,
            covariance,
            procedure,
            outcome,
        )
        results._moments = moments
        if not procedure.targets.is_linear:
            # Now, while the user's function is what it was when they called fit.
            results._target = results._target_at(procedure.targets)
        return results

    def candidate(self, label: str | int | Sequence[str]) -> Results:
        """One candidate's own full results, from its label or a list of its blocks."""
        outcome, procedure = self._outcome, self._procedure
        if not procedure.size_name:
            position = find([label], outcome.scan.membership, self._about.block_names)[0]
        elif label in (sizes := outcome.details["sizes"].tolist()):
            position = sizes.index(label)
        else:
            raise GmmSelectError(unknown("candidate", label, sizes))
        alone = procedure.alone(self._moments, outcome, position)
        lost = any(f is not None and f.function is None for f in alone.targets.functions)
        runs = alone.with_targets(self.model._targets()) if lost else alone
        own = Results._of(self.model, self._moments, self._estimation, runs, self.use_t)
        if lost:
            # The estimates need no target. What does is taken from this result, or says it is gone.
            row, scan = outcome.scan.take(np.array([position])), own._outcome.scan
            scan = scan.with_columns({name: row[name] for name in scan.columns})
            own._procedure, own._outcome = alone, replace(own._outcome, scan=scan)
        return own

    @suggests_keywords
    def summary(self, alpha: float = 0.05, top: int = 5) -> Summary:
        """The estimates with 1 − `alpha` intervals, the choice, and the `top` candidates."""
        return summarise(self, alpha, top)

    @suggests_keywords
    def post_selection_conf_int(
        self,
        alpha: float = 0.05,
        method: str = "two-step",
        target: TargetLike | None = None,
        delta: float | None = None,
        draws: int = 10_000,
        seed: int | np.random.Generator = 0,
    ) -> pd.DataFrame:
        """An interval that allows for the choice (DiTraglia 2016, Algorithm 4.1).

        It needs a valid baseline that identifies the model.

        Parameters
        ----------
        alpha : float
            The whole error rate.
        method : "two-step", "one-step" or "naive"
            Only the two-step interval has a guarantee. The one-step interval takes the estimated
            bias as true, and the naive one is the conventional interval.
        target : optional
            What to report; by default the fit's targets. It never changes the choice.
        delta : float, optional
            The part of `alpha` that the two-step interval spends on the region for the bias; a
            quarter by default.
        draws : int
            The number of simulated draws.
        seed : int or Generator
            The same seed gives the same interval.

        Returns
        -------
        DataFrame
            By target: `lower` and `upper`.
        """
        return post_selection.conf_int(self, alpha, method, target, delta, draws, seed)

    @suggests_keywords
    def bootstrap(
        self, reps: int = 200, seed: int | np.random.Generator = 0, n_jobs: int | None = None
    ) -> Bootstrap:
        """Repeat the whole rule on resampled data, and count how often each candidate wins.

        Rows are resampled; under "cluster", whole clusters; under "HAC", runs of periods. This
        shows how stable the choice is. It gives no valid interval after selection.

        Parameters
        ----------
        reps : int
            The number of resamples.
        seed : int or Generator
            The results depend on it alone, not on the workers.
        n_jobs : int, optional
            joblib's number of workers. Inside ``joblib.parallel_config(backend="dask")`` the work
            goes to the cluster.
        """
        return bootstrap(self, reps, seed, n_jobs)

    @suggests_keywords
    def interval_table(
        self,
        alpha: float = 0.05,
        target: TargetLike | None = None,
        delta: float | None = None,
        draws: int = 10_000,
        seed: int | np.random.Generator = 0,
        *,
        digits: int = 3,
        rename: Mapping[Any, str] | None = None,
        stars: bool = False,
    ) -> Table:
        """The three intervals, and the baseline's own (DiTraglia 2016, Table 17).

        The arguments are those of `post_selection_conf_int` and of `fmsc_table`.
        """
        request = post_selection.read_request(self, target, alpha, delta, draws, seed)
        style = tables.TableOptions(digits=digits, rename=rename, stars=stars)
        return tables.interval_table(self, request, style)

    @property
    def kw(self) -> pd.Series:
        """For MA2SLS, KW+ and KW−: instruments counted with positive and negative weights."""
        if not isinstance(self._procedure, MA2SLSProcedure):
            raise AttributeError("Only the results of MA2SLS have KW+ and KW-.")
        sums = kw_sums(self._outcome.weights, self._outcome.details["sizes"])
        return pd.Series(sums, ["KW+", "KW-"])

    def testing_path(self) -> pd.DataFrame:
        """For a testing rule, the set of smallest J at each size that it tested, in order."""
        return testing_path(self)

    @suggests_keywords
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

        A testing rule adds its path. The arguments are those of `fmsc_table`.
        """
        style = tables.TableOptions(digits=digits, rename=rename, stars=stars)
        return tables.criterion_table(self, params, top, style)

    @suggests_keywords
    def weight_table(
        self,
        others: Results | Sequence[Results] | Mapping[str, Results] = (),
        *,
        params: Sequence[str] | None = None,
        top: int = 16,
        digits: int = 3,
        rename: Mapping[Any, str] | None = None,
        stars: bool = False,
    ) -> Table:
        """Each candidate's estimate, criterion and weight (Martins and Gabriel 2014, Table 5).

        Parameters
        ----------
        others : results, or a list or dict of them
            Fits of the same model by other criteria, to show side by side.
        params, top, digits, rename, stars
            As in `fmsc_table`. When candidates are left out, each block's total weight is added.
        """
        style = tables.TableOptions(digits=digits, rename=rename, stars=stars)
        return weight_table(self, others, params, top, style)

    @suggests_keywords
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
            One less the level of the conventional intervals.
        digits, rename, stars
            Decimals, new names for variables and blocks, and significance stars.
        """
        style = tables.TableOptions(digits=digits, rename=rename, stars=stars)
        return tables.fmsc_table(self, params, top, alpha, style)

    @suggests_keywords
    def plot_candidates(self, ax: Axes | None = None) -> Figure:
        """Plot what the rule weighed, name the best candidates, and return the figure.

        For FMSC it is squared bias against variance, on the n·MSE scale. For other rules it is the
        criterion against k or the number of instruments. With no criterion, it is `plot_intervals`.
        """
        return plots.plot_candidates(self, ax)

    @suggests_keywords
    def plot_weights(self, ax: Axes | None = None) -> Figure:
        """Plot the 20 largest weights, or all by number of instruments, and return the figure."""
        return plots.plot_weights(self, ax)

    @suggests_keywords
    def plot_intervals(
        self, ax: Axes | None = None, param: str | None = None, alpha: float = 0.05, top: int = 20
    ) -> Figure:
        """Plot the candidates' conventional intervals, mark the choice or the average.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default on a new figure. The figure is returned.
        param : str, optional
            The coefficient; by default the first target that is one, or else the first endogenous
            regressor.
        alpha : float
            One less the level of the intervals, which ignore selection.
        top : int
            With more candidates than this, show the best.
        """
        return plots.plot_intervals(self, ax, param, alpha, top)

    @suggests_keywords
    def save(self, path: Place, remove_data: bool = False) -> None:
        """Write a versioned file of plain arrays and JSON, which `gmmselect.load` opens.

        With `remove_data`, the file holds no rows; this object keeps them. Functions of the
        user's are never stored.
        """
        storage.save(self, path, flag("remove_data", remove_data))

    @classmethod
    def load(cls, path: Place) -> Results:
        """The same as `gmmselect.load`."""
        return load(path)


def load(path: Place) -> Results:
    """Open a result that `Results.save` wrote, with this or any earlier version of gmmselect.

    Loading runs no code. `predict` evaluates the stored formula, which is Python code: use it only
    on files that you trust.
    """
    return storage.load(path, Results)
