"""The bias-aware estimate and its fixed-length interval (Armstrong and Kolesár 2021)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.iolib.summary import Summary

from gmmselect.arguments import as_floats, is_finite_number
from gmmselect.arrays import Vector
from gmmselect.errors import GmmSelectError, listed
from gmmselect.inference.bounded_bias import j_test
from gmmselect.inference.bounded_bias.bounds import BiasBound
from gmmselect.inference.bounded_bias.frontier import efficiency
from gmmselect.inference.bounded_bias.optimal_weights import BiasAwareFit
from gmmselect.labels import level_text
from gmmselect.lazy import cached_property
from gmmselect.parallel import ONE_THREAD
from gmmselect.report import bound_plots, builders
from gmmselect.report.fit_summary import fit_summary
from gmmselect.report.layout import Style
from gmmselect.report.marks import Prose, named
from gmmselect.report.table import Table
from gmmselect.results import wording
from gmmselect.results.table_notes import facts
from gmmselect.storage.archive import Place
from gmmselect.storage.saved_fits import write_bias_aware

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

HEADS = {
    "estimate": "Estimate",
    "std_err": "SE",
    "max_bias": "Worst-case bias",
    "lower": "Lower",
    "upper": "Upper",
}
_MEASURES = {"inf": "each", "2": "in Euclidean norm", "1": "in the sum of their sizes"}


def bound_note(bound: BiasBound) -> str:
    """The note that states the bound, for summaries and tables."""
    whose = "The" if bound.scale == "directions" else "The suspects'"
    if not isinstance(bound.bounds, dict):
        return f"{whose} {bound.subject} are at most {bound.bounds:.4g} {_MEASURES[bound.norm]}."
    each = listed((f"{named(name)}: {bound:.4g}" for name, bound in bound.bounds.items()), 20)
    if bound.norm == "inf":
        return f"{whose} {bound.subject} are each at most their block's bound ({each})."
    return (
        f"{whose} {bound.subject}, over their blocks' bounds ({each}), are at most 1 "
        f"{_MEASURES[bound.norm]}."
    )


class BiasAware:
    """What `bias_aware` returns: the best weights for a bound on the bias, and their interval.

    Attributes
    ----------
    estimate, std_err : float
        The target's estimate under the optimal weights, and its standard error.
    max_bias : float
        The largest bias that the bounds allow.
    lower, upper : float
        The interval, which covers the target at any violation within the bounds.

    References
    ----------
    Armstrong, T. B. and Kolesár, M. (2021). Sensitivity analysis using approximate moment condition
    models. *Quantitative Economics* 12.

    Examples
    --------
    >>> import gmmselect as gs
    >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2 + suspect(dc1 + dy1, each=True)]"
    >>> found = gs.FMSC.from_formula(formula, gs.datasets.consumption()).bias_aware("dy", 0.1)
    >>> print(f"{found.estimate:.3f} [{found.lower:.3f}, {found.upper:.3f}]")
    0.739 [0.394, 1.085]
    """

    def __init__(self, record: BiasAwareFit) -> None:
        self.record, self._tradeoff = record, record.tradeoff
        with ONE_THREAD:
            self._shift = self._tradeoff.stated_shift()
        found = self._tradeoff.describe(self._shift, 1.0)
        self.estimate, self.std_err = float(found["estimate"]), float(found["std_err"])
        self.max_bias = float(found["max_bias"])
        self.lower, self.upper = float(found["lower"]), float(found["upper"])

    def _by_moment(self, values: Vector, name: str) -> pd.Series:
        return pd.Series(values, pd.Index(self.record.names, name="moment"), name=name, copy=True)

    @property
    def moment_weights(self) -> pd.Series:
        """k: the estimate is the initial one, plus k times the mean moments there."""
        return self._by_moment(self.record.weights @ np.append(1, self._shift), "weight")

    @property
    def influence(self) -> pd.Series:
        """How far the estimate moves if one mean moment moves by its standard error.

        Excluded instruments are taken net of the controls.
        """
        return self._by_moment(self.record.influence @ np.append(1, self._shift), "influence")

    @cached_property
    def efficiency(self) -> float:
        """The least mean length of any valid interval if no moment is wrong, over the shortest.

        Near one, no interval that adapts to the data could gain much.
        """
        return efficiency(self._tradeoff.frontier, self._tradeoff.alpha)

    @property
    def least_multiple(self) -> float:
        """The least multiple of the bounds that a J test at the level `alpha` does not reject.

        Above one, the data reject the bounds. It is infinite if no multiple would do.
        """
        return self._tradeoff.least_multiple

    def breakdown(self, value: float = 0) -> float:
        """The least multiple of the bounds at which the interval holds `value`.

        The weights are chosen again for each multiple.

        Parameters
        ----------
        value : float
            A value of the target, such as no effect.

        Returns
        -------
        float
            Zero if even efficient GMM's interval holds it, and infinite if none does.
        """
        if not is_finite_number(value):
            raise GmmSelectError(f"value must be a finite value of the target; got {value!r}.")
        return self._tradeoff.breakdown(float(value))

    def path(self, multiples: Sequence[float] | Vector) -> pd.DataFrame:
        """The best estimate and its interval at other multiples of the bounds.

        Parameters
        ----------
        multiples : sequence of float
            Zero gives efficient GMM, and one this result.

        Returns
        -------
        DataFrame
            By multiple: `estimate`, `std_err`, `max_bias`, `lower` and `upper`.
        """
        grid = as_floats(multiples, ndmin=1)
        if grid.ndim != 1 or not len(grid) or not (np.isfinite(grid) & (grid >= 0)).all():
            raise GmmSelectError(
                f"multiples must be finite numbers, zero or more, as [0, 1, 2]; got {multiples!r}."
            )
        return pd.DataFrame(self._tradeoff.at(grid), pd.Index(grid, name="multiple"))

    @property
    def nobs(self) -> int:
        """The sample size."""
        return self.record.nobs

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self.record.uncertainty.cov_type

    @property
    def params(self) -> pd.Series:
        """The estimate under the target's name, as table tools expect it."""
        return pd.Series({self.record.target: self.estimate})

    @property
    def bse(self) -> pd.Series:
        """The standard error, under the target's name."""
        return pd.Series({self.record.target: self.std_err})

    @property
    def pvalues(self) -> pd.Series:
        """The p-value of a target of zero, at the worst bias."""
        tails = (np.array([1, -1]) * self.max_bias - abs(self.estimate)) / self.std_err
        return pd.Series({self.record.target: special.ndtr(tails).sum()})

    def conf_int(self) -> pd.DataFrame:
        """`lower` and `upper`, at the level that the weights were chosen for."""
        return pd.DataFrame({"lower": self.lower, "upper": self.upper}, [self.record.target])

    @property
    def notes(self) -> list[str]:
        """What was assumed and what was minimised, as summaries and tables say it."""
        record, tradeoff = self.record, self._tradeoff
        goal = {"length": "the interval's length", "mse": "the worst-case mean squared error"}
        notes = [
            bound_note(record.bound),
            f"The weights on the moments minimise {goal[tradeoff.criterion]}, and the "
            f"{level_text(tradeoff.alpha)} interval allows for the worst-case bias (Armstrong "
            "and Kolesár 2021).",
        ]
        if self.least_multiple and not j_test.is_exact(tradeoff.leverage, tradeoff.norm):
            notes.append(
                f"With over {j_test.CORNERS} doubted moments the J test of the bounds is "
                "conservative, so the least multiple may be understated."
            )
        return list(map(Prose.of, notes))

    def _diagnostics(self, value: float, breakdown: float) -> dict[str, float]:
        return {
            "Least multiple not rejected": self.least_multiple,
            f"Breakdown multiple for {value:g}": breakdown,
            "Efficiency": self.efficiency,
        }

    def _breakdown_notes(self, multiple: float) -> list[str]:
        if multiple == np.inf:
            return ["A breakdown multiple of inf: at no bound does the interval hold that value."]
        if multiple > self.record.bound.ceiling:
            return ["The breakdown multiple would bound a correlation by more than one."]
        return []

    def summary(self) -> Summary:
        """Summarise the estimate, the interval and what the data say of the bounds.

        Returns
        -------
        Summary
            It prints as text, and has `as_latex`, `as_html` and `as_csv`.
        """
        record, tradeoff = self.record, self._tradeoff
        left = [("Target", record.target), ("Criterion", tradeoff.criterion)]
        left += [("Norm", tradeoff.norm), ("Covariance Type", self.cov_type)]
        right = [("No. Observations", f"{self.nobs:,}")]
        breakdown = self.breakdown(0)
        right += [(name, f"{n:.4g}") for name, n in self._diagnostics(0, breakdown).items()]
        df = len(tradeoff.restrictions)
        j = f"{tradeoff.j:.4f} on {df} df" if df else "none: the model is just identified"
        rows = self.path([1, 0]).set_axis(["Optimal weights", "GMM, with no bias allowed"])
        notes = [*self.notes, wording.covariance_note(record.uncertainty)]
        notes += [*self._breakdown_notes(breakdown), *wording.caution_notes(record.cautions)]
        frame = rows.rename(columns=HEADS)
        return fit_summary("Bias-Aware Results", left, right, frame, [], [("J", j)], notes)

    def table(
        self,
        multiples: Sequence[float] = (0, 0.5, 1, 2),
        *,
        value: float = 0,
        digits: int = 3,
        rename: Mapping[Any, str] | None = None,
    ) -> Table:
        """The estimate and its interval at several multiples of the bounds, for a paper.

        Parameters
        ----------
        multiples : sequence of float
            A row for each.
        value : float
            The value whose `breakdown` multiple is reported.
        digits, rename
            Decimals, and new names for heads.

        Returns
        -------
        Table
        """
        frame = self.path(multiples)
        frame["Rejected"] = np.where(frame.index < self.least_multiple, "Yes", "No")
        frame.index = pd.Index([f"{m:g}" for m in frame.index], name="Multiple of the bounds")
        breakdown = self.breakdown(value)
        found = self._diagnostics(value, breakdown)
        numbers = "; ".join(f"{name.lower()}: {n:.{digits}f}" for name, n in found.items())
        rejected = f"Rejected: by a J test of that bound, at {100 * self._tradeoff.alpha:g}%."
        notes = [*self.notes, wording.covariance_note(self.record.uncertainty), rejected]
        notes += [f"{numbers.capitalize()}.", *self._breakdown_notes(breakdown)]
        notes += [f"N = {self.nobs:,}."]
        return builders.candidate_table(
            frame.rename(columns=HEADS),
            title=f"Bias-aware estimates of {named(self.record.target)}",
            notes=[*notes, *facts(self.record.cautions)],
            style=Style(digits, rename),
        )

    def plot(
        self, ax: Axes | None = None, *, value: float = 0, multiples: Sequence[float] | None = None
    ) -> Figure:
        """Plot the interval against the bound, with the least bound and the breakdown value.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default on a new figure.
        value : float
            The value whose `breakdown` is marked.
        multiples : sequence of float, optional
            The multiples of the bounds to draw; by default from zero to beyond both marks, but
            to no correlation above one.

        Returns
        -------
        Figure
        """
        bound = self.record.bound
        if bound.is_zero:
            raise GmmSelectError("Every multiple of a zero bound is zero. Pass a positive bound.")
        marks = np.array([1, self.least_multiple, self.breakdown(value)])
        reach = max(2, 1.25 * marks[np.isfinite(marks) & (marks <= bound.ceiling)].max())
        grid = np.linspace(0, min(reach, bound.ceiling), 301)
        path = self.path(grid if multiples is None else multiples).sort_index()
        if path.index.nunique() < 2:
            raise GmmSelectError("multiples lie along the horizontal axis: give two or more.")
        unit, name = 1.0, "Multiple of the bounds"
        if not isinstance(bound.bounds, dict):
            unit, name = bound.bounds, "Bound"
        path.index = pd.Index(path.index * unit, name=f"{name} on the {bound.subject}")
        stated, least, breakdown = unit * marks
        ylabel = f"{self.record.target}, with its {level_text(self._tradeoff.alpha)} interval"
        return bound_plots.plot_bound_path(path, stated, least, breakdown, value, ylabel, ax)

    def plot_weights(self, ax: Axes | None = None) -> Figure:
        """Plot the `influence` of the 20 moments that matter most, beside efficient GMM's.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Figure
        """
        frame = self.influence.to_frame("Optimal weights")
        frame["Efficient GMM"] = self.record.influence[:, 0]
        moves = frame.abs().max(axis=1).to_numpy()
        xlabel = f"Change in {self.record.target} per standard error of the moment"
        return bound_plots.plot_influence(frame[moves > 1e-9 * moves.max()], xlabel, ax)

    def save(self, path: Place) -> None:
        """Write a versioned file of plain arrays and JSON, which `gmmselect.load` opens.

        It holds no rows and no functions, and all of this class works on what is loaded.

        Parameters
        ----------
        path : str, path or binary file
            Where to write.
        """
        write_bias_aware(path, self.record)

    def __repr__(self) -> str:
        return (
            f"<BiasAware: {self.record.target} = {self.estimate:.4g}, "
            f"{level_text(self._tradeoff.alpha)} interval [{self.lower:.4g}, {self.upper:.4g}]>"
        )
