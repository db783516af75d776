"""The results of every model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from gmmselect.arguments import flag
from gmmselect.candidates.naming import find
from gmmselect.design.targets import TargetLike
from gmmselect.errors import GmmSelectError, unknown
from gmmselect.fitting.deferred import complete_if_possible
from gmmselect.fitting.run import run_candidate
from gmmselect.fitting.specification import Specification
from gmmselect.inference.interval_methods import interval_method
from gmmselect.inference.post_selection.base import read_request
from gmmselect.literals import IntervalName
from gmmselect.report.table import Table
from gmmselect.results import intervals, plots, tables
from gmmselect.results.bias_aware import BiasAware
from gmmselect.results.bootstrap import Bootstrap, bootstrap
from gmmselect.results.bounded import BoundedBias
from gmmselect.results.each_instrument import InstrumentViews
from gmmselect.results.fit_summary import summarise
from gmmselect.results.risk import plot_risk
from gmmselect.results.robust import RobustInference
from gmmselect.results.scores import testing_path
from gmmselect.results.weight_table import weight_table
from gmmselect.storage.archive import Place
from gmmselect.storage.saved_fits import read_result, write_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: What makes each public model again from a saved file, by its name. Models add themselves.
MODELS: dict[str, Callable[[Specification], Any]] = {}


class Results(RobustInference, InstrumentViews, BoundedBias):
    """What `fit` returns: the statsmodels protocol, the candidates, and the papers' tables.

    `bse`, `pvalues` and `conf_int` are conventional: they take the choice as given.

    Examples
    --------
    >>> import gmmselect as gs
    >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2 + suspect(dc1 + dy1, each=True)]"
    >>> results = gs.FMSC.from_formula(formula, gs.datasets.consumption()).fit()
    >>> results.candidates.index.tolist()
    ['Baseline', 'dc1', 'dy1', 'dc1 + dy1']
    >>> results.selected
    'dc1'
    >>> results.conf_int().loc["dy"].round(2).tolist()
    [0.42, 1.04]
    """

    def candidate(self, label: str | int | Sequence[str]) -> Results:
        """The full results of one candidate, as if it had been fitted alone.

        Parameters
        ----------
        label : str, int or list of str
            Its label in `candidates`, or a list of its blocks.

        Returns
        -------
        Results
        """
        fit = self.record
        if not fit.procedure.size_name:
            position = find([label], fit.decision.scan.membership, fit.about.block_names)[0]
        elif label in (sizes := self._all_labels.tolist()):
            position = sizes.index(label)
        else:
            raise GmmSelectError(unknown("candidate", label, sizes))
        return Results(self.model, run_candidate(fit, position))

    def summary(self, alpha: float = 0.05, top: int = 5) -> Summary:
        """Summarise the estimates, the choice and the best candidates.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        top : int
            How many candidates to list.

        Returns
        -------
        Summary
            It prints as text, and has `as_latex`, `as_html` and `as_csv`.
        """
        return summarise(self.record, alpha, top)

    def post_selection_conf_int(
        self,
        alpha: float = 0.05,
        method: IntervalName = "two-step",
        target: TargetLike | None = None,
        delta: float | None = None,
        draws: int = 10_000,
        seed: int | np.random.Generator = 0,
    ) -> pd.DataFrame:
        """An interval that allows for the choice (DiTraglia 2016, Algorithm 4.1).

        It needs a valid baseline that identifies the model. "searching" and "sampling" (Guo 2023)
        need none: with one endogenous regressor, they hold if the valid instruments are the
        largest group that agrees.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives a 95% interval.
        method : "two-step", "guided", "clr", "one-step", "shortest-one-step" or "naive"
            Or "searching" or "sampling", as above.
            The two-step interval has a guarantee if the baseline is strong. "guided" and "clr"
            have one at any strength: they give the ends of `robust_conf_set`, with no simulation.
            The one-step interval takes the estimated bias as true, and the naive one is the
            conventional interval.
        target : optional
            What to report; by default the fit's targets. It never changes the choice.
        delta : float, optional
            The part of `alpha` that the two-step interval spends on the region for the bias; a
            quarter by default.
        draws : int
            The number of simulated draws. The sampling interval takes at most 1,000.
        seed : int or Generator
            The same seed gives the same interval.

        Returns
        -------
        DataFrame
            By target: `lower` and `upper`.

        References
        ----------
        DiTraglia, F. J. (2016). Using invalid instruments on purpose: focused moment selection and
        averaging for GMM. *Journal of Econometrics* 195.

        Examples
        --------
        >>> import gmmselect as gs
        >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2 + suspect(dc1 + dy1, each=True)]"
        >>> results = gs.FMSC.from_formula(formula, gs.datasets.consumption()).fit()
        >>> interval = results.post_selection_conf_int(draws=1000)
        >>> interval.columns.tolist()
        ['lower', 'upper']
        """
        chosen = interval_method("method", method)
        request = read_request(self.record, target, alpha, delta, draws, seed)
        return intervals.interval_frame(self.record, chosen, request)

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

        Returns
        -------
        Bootstrap
        """
        return bootstrap(self.record, reps, seed, n_jobs)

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
        """DiTraglia's (2016) Table 17, the baseline's interval, and the CLR and guided sets.

        A note says which to report.

        Parameters
        ----------
        alpha, target, delta, draws, seed
            As in `post_selection_conf_int`.
        digits, rename, stars
            As in `fmsc_table`.

        Returns
        -------
        Table
        """
        request = read_request(self.record, target, alpha, delta, draws, seed)
        style = tables.TableOptions(digits=digits, rename=rename, stars=stars)
        return intervals.interval_table(self.record, request, style)

    @property
    def kw(self) -> pd.Series:
        """For MA2SLS, KW+ and KW−: instruments counted with positive and negative weights."""
        if not (sums := self.record.procedure.weight_sums(self.record.decision)):
            raise AttributeError("Only the results of MA2SLS have KW+ and KW-.")
        return pd.Series(sums)

    def testing_path(self) -> pd.DataFrame:
        """For a testing rule, the set of smallest J at each size that it tested, in order.

        Returns
        -------
        DataFrame
        """
        return testing_path(self.record)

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
        style = tables.TableOptions(digits=digits, rename=rename, stars=stars)
        return tables.criterion_table(self.record, params, top, style)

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

        Returns
        -------
        Table
        """
        style = tables.TableOptions(digits=digits, rename=rename, stars=stars)
        return weight_table(self.record, others, params, top, style)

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
            The significance level of the conventional intervals.
        digits, rename, stars
            Decimals, new names for variables and blocks, and significance stars.

        Returns
        -------
        Table
        """
        style = tables.TableOptions(digits=digits, rename=rename, stars=stars)
        return tables.fmsc_table(self.record, params, top, alpha, style)

    def plot_candidates(self, ax: Axes | None = None) -> Figure:
        """Plot what the rule weighed, name the best candidates, and return the figure.

        For FMSC it is squared bias against variance, on the n·MSE scale. For other rules it is the
        criterion against k or the number of instruments. With no criterion, it is `plot_intervals`.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Figure
        """
        return plots.plot_candidates(self.record, ax)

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
        return plot_risk(self.record, request, ax)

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
            The significance level of the intervals, which ignore selection.
        top : int
            With more candidates than this, show the best.

        Returns
        -------
        Figure
        """
        return plots.plot_intervals(self.record, ax, param, alpha, top)

    def save(self, path: Place, remove_data: bool = False) -> None:
        """Write a versioned file of plain arrays and JSON, which `gmmselect.load` opens.

        Your own functions are never stored.

        Parameters
        ----------
        path : str, path or binary file
            Where to write.
        remove_data : bool
            Whether to leave out the rows, their labels, and the absorbed effects, which `predict`
            needs. This object keeps them. A factor's coefficients stay, named after its levels.
        """
        name = next(kind.__name__ for kind in type(self.model).__mro__ if kind.__name__ in MODELS)
        if remove_data := flag("remove_data", remove_data):
            complete_if_possible(self.record)
        write_fit(path, name, self.record, remove_data)

    @classmethod
    def load(cls, path: Place, trusted: bool = False) -> Results:
        """The same as `gmmselect.load`."""
        return load(path, trusted)


def load(path: Place, trusted: bool = False) -> Results | Any:
    """Open a result that `Results.save` wrote, with this or any earlier version of gmmselect.

    Loading runs no code. A formula is Python code, so `predict` evaluates only arithmetic, patsy's
    terms, `lag`, `lead`, `diff` and NumPy's elementwise functions, unless the file is `trusted`.

    Parameters
    ----------
    path : str, path or binary file
        What to read.
    trusted : bool
        Whether `predict` may run whatever the stored formula says, as your own script could.

    Returns
    -------
    Results
        Or a `BiasAware`, if that is what was saved.

    Examples
    --------
    >>> import gmmselect as gs
    >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2 + suspect(dc1 + dy1, each=True)]"
    >>> results = gs.FMSC.from_formula(formula, gs.datasets.consumption()).fit()
    >>> results.save("fit.gmm", remove_data=True)
    >>> gs.load("fit.gmm").params.equals(results.params)
    True
    """
    saved = read_result(path, MODELS, flag("trusted", trusted))
    if not isinstance(saved, tuple):
        return BiasAware(saved)
    name, fit = saved
    return Results(MODELS[name](fit.specification), fit)
