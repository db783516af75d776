"""The results of every model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from gmmselect.arguments import flag
from gmmselect.candidates.naming import find
from gmmselect.design.targets import TargetLike
from gmmselect.errors import GmmSelectError, unknown
from gmmselect.fitting.fit import Fit
from gmmselect.fitting.run import run_candidate
from gmmselect.fitting.specification import Specification
from gmmselect.inference.interval_methods import DEFAULT_METHOD, interval_method
from gmmselect.inference.post_selection.base import read_request
from gmmselect.literals import IntervalName
from gmmselect.methods.fmsc.procedure import FMSCProcedure
from gmmselect.methods.many_instruments.base import ManyInstrumentsProcedure
from gmmselect.methods.many_instruments.ma2sls import MA2SLSProcedure
from gmmselect.progress import one_job
from gmmselect.report.layout import Style
from gmmselect.report.table import Table
from gmmselect.results import intervals, plots
from gmmselect.results.bias_aware import BiasAware
from gmmselect.results.fit_summary import summarise
from gmmselect.results.member_groups import CommonMembers, groups_for
from gmmselect.results.method_members import (
    CriterionViews,
    FMSCTable,
    PostSelectionViews,
    WeightSums,
)
from gmmselect.results.weight_table import weight_table
from gmmselect.storage.archive import Place
from gmmselect.storage.saved_fits import read_result, write_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: What makes each public model again from a saved file, by its name. Models add themselves.
MODELS: dict[str, Callable[[Specification], Any]] = {}


class Results(CommonMembers):
    """What every `fit` returns: the statsmodels protocol, the candidates, and their tables.

    A subclass adds the members that the fit's method and its kind of model support.

    `conf_int`, `pvalues` and `t_test` come from the tests that `inference` names.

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
    [0.68, 2.44]
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return _empty, (_bases(self.record),), self.__dict__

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
        return results_of(self.model, run_candidate(fit, position))

    @one_job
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
        with self.record.threads():
            return summarise(self.record, alpha, top)

    @one_job
    def post_selection_conf_int(
        self,
        alpha: float = 0.05,
        method: IntervalName | None = None,
        target: TargetLike | None = None,
        delta: float | None = None,
        draws: int = 10_000,
        seed: int | np.random.Generator = 0,
    ) -> pd.DataFrame:
        """An interval that allows for the choice (DiTraglia 2016, Algorithm 4.1).

        Its simulation needs a valid baseline that identifies the model. "searching" and "sampling"
        (Guo 2023) need none: with one endogenous regressor, they hold if the valid instruments are
        the largest group that agrees. A linear fit that chose among no suspects has these two,
        "clr" and "naive".

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives a 95% interval.
        method : "two-step", "guided", "clr", "one-step", "shortest-one-step" or "naive"
            Or "searching" or "sampling", as above. By default it is "two-step" where that holds,
            or if the fit has ``inference="conventional"``, and elsewhere `conf_int`'s interval.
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
        >>> interval = results.post_selection_conf_int(method="two-step", draws=1000)
        >>> interval.columns.tolist()
        ['lower', 'upper']
        """
        chosen = DEFAULT_METHOD if method is None else interval_method("method", method)
        request = read_request(self.record, target, alpha, delta, draws, seed)
        return intervals.interval_frame(self.record, chosen, request)

    @one_job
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
        """The intervals of every method that the fit has, with the default marked.

        After a choice among suspects, its first rows are DiTraglia's (2016) Table 17.

        Parameters
        ----------
        alpha, target, delta, draws, seed
            As in `post_selection_conf_int`.
        digits, rename, stars
            Decimals, and new names. There is nothing to star.

        Returns
        -------
        Table
        """
        request = read_request(self.record, target, alpha, delta, draws, seed)
        return intervals.interval_table(self.record, request, Style(digits, rename, stars))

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
        return weight_table(self.record, others, params, top, Style(digits, rename, stars))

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

    def plot_intervals(
        self, ax: Axes | None = None, param: str | None = None, alpha: float = 0.05, top: int = 20
    ) -> Figure:
        """Plot the candidates' estimates, the choice or the average, and the fit's confidence set.

        The bars are one standard error either way; under ``inference="conventional"``, intervals.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default on a new figure. The figure is returned.
        param : str, optional
            The coefficient; by default the first target that is one, or else the first endogenous
            regressor.
        alpha : float
            The significance level of the set or the intervals.
        top : int
            With more candidates than this, show the best.

        Returns
        -------
        Figure
        """
        return plots.plot_intervals(self.record, ax, param, alpha, top)

    @one_job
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
            So do the p-values at zero and the 90%, 95% and 99% sets; other levels need the rows.
        """
        name = next(kind.__name__ for kind in type(self.model).__mro__ if kind.__name__ in MODELS)
        if remove_data := flag("remove_data", remove_data):
            self.record.finish_diagnostics()
        write_fit(path, name, self.record, remove_data)

    @classmethod
    def load(cls, path: Place, trusted: bool = False) -> Results:
        """The same as `gmmselect.load`."""
        return load(path, trusted)


class ManyInstrumentResults(Results, CriterionViews):
    """The results of `DonaldNewey` and `CSA2SLS`."""


class MA2SLSResults(ManyInstrumentResults, WeightSums):
    """The results of `MA2SLS`."""


class SelectionResults(Results, CriterionViews, PostSelectionViews):
    """The results of `MomentSelection` and `ModelAveraging`."""


class FMSCResults(SelectionResults, FMSCTable):
    """The results of `FMSC`."""


def results_of(model: Any, fit: Fit) -> Any:
    """The results of a fit, with the members that work for it."""
    return _joined(_bases(fit))(model, fit)


def _bases(fit: Fit) -> tuple[type, ...]:
    """The class of the fit's method, and the groups of members that its model supports."""
    return _method_class(fit), *groups_for(fit)


def _method_class(fit: Fit) -> type[Results]:
    procedure = fit.procedure
    if isinstance(procedure, FMSCProcedure):
        return FMSCResults
    if isinstance(procedure, MA2SLSProcedure):
        return MA2SLSResults
    if isinstance(procedure, ManyInstrumentsProcedure):
        return ManyInstrumentResults
    return SelectionResults if procedure.chooses and not procedure.size_name else Results


@cache
def _joined(bases: tuple[type, ...]) -> type:
    return type(bases[0].__name__, bases, {"__doc__": bases[0].__doc__, "__module__": __name__})


def _empty(bases: tuple[type, ...]) -> Any:
    """An instance for pickle to fill: it cannot find a joined class by name."""
    return object.__new__(_joined(bases))


def load(path: Place, trusted: bool = False) -> Results | Any:
    """Open a result that `Results.save` wrote, with this or any earlier version of gmmselect.

    Loading runs no code. A formula is Python code, so `predict` and a `Residual` evaluate only
    arithmetic, patsy's terms, lags and common elementwise functions, unless the file is `trusted`.

    Parameters
    ----------
    path : str, path or binary file
        What to read.
    trusted : bool
        Whether they may run whatever the stored formula says, as your own script could.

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
    return results_of(MODELS[name](fit.specification), fit)
