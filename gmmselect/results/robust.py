"""What results offer when identification may be weak."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gmmselect.arguments import is_finite_number, probability, refuse_unused
from gmmselect.design.targets import TargetLike
from gmmselect.errors import GmmSelectError, NotAvailableError
from gmmselect.fitting.checks.weakness import strength_of
from gmmselect.inference.confidence_set import ConfidenceSet
from gmmselect.inference.default.joint import joint_test
from gmmselect.inference.default.named import named_test
from gmmselect.inference.robust import request
from gmmselect.literals import RobustForm, RobustName
from gmmselect.moments.conventional import HypothesisTest
from gmmselect.results.choice import Choice
from gmmselect.results.long_lists import large_terms
from gmmselect.results.pvalue_curves import plot_pvalues
from gmmselect.results.region import plot_region

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class RobustInference(Choice):
    """Tests and confidence sets that need no strong instruments."""

    def robust_conf_set(
        self,
        alpha: float = 0.05,
        method: RobustName | None = None,
        target: TargetLike | None = None,
        *,
        form: RobustForm = "score",
        bootstrap: int | None = None,
        seed: int | np.random.Generator = 0,
    ) -> ConfidenceSet:
        """A confidence set that holds however weak the instruments are, and whatever was chosen.

        After a rule that chose among suspects it rests on the baseline's moments, which must be
        valid. Otherwise it uses all the moments. Any other parameters are estimated at each value
        of the target, and must themselves be well identified.

        Parameters
        ----------
        alpha : float
            One less the level.
        method : "clr", "score", "guided", "ar" or "jackknife-ar", optional
            By default the test behind `conf_int`, or where that is conventional, the one that would
            serve weaker instruments; with `form` or `bootstrap`, "clr". The names stand for the
            conditional likelihood-ratio test; the jackknife score test; CLR with the suspect
            moments choosing the side on which it spends most of `alpha`; Anderson and Rubin's test;
            and its jackknife version, for independent rows and one endogenous regressor.
        target : optional
            One parameter, linear combination or function; by default the fit's target.
        form : "score" or "wald"
            The covariances come from the residuals under the null, or from those of the reduced
            forms with the fit's small-sample factor. The latter rejects too often in small samples.
        bootstrap : int, optional
            A number of wild bootstrap draws, such as 999, for few or unequal clusters.
        seed : int or Generator
            For the bootstrap. The same seed gives the same set.

        Returns
        -------
        ConfidenceSet
            It may be unbounded or in pieces, and need not hold the chosen estimate.

        References
        ----------
        Anderson and Rubin (1949); Moreira (2003); Kleibergen (2005); Stock and Wright (2000);
        Mikusheva and Sun (2022). The guided set is this package's own, and the manual derives it.

        Examples
        --------
        >>> import gmmselect as gs
        >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2 + suspect(dc1 + dy1 + di1)]"
        >>> results = gs.FMSC.from_formula(formula, gs.datasets.consumption()).fit()
        >>> results.robust_conf_set()
        [0.6767, 2.435]
        """
        fit, alpha = self.record, probability("alpha", alpha)
        one = request.one_target(fit, target)
        with fit.threads():
            return request.robust_set(named_test(fit, method, one, form, bootstrap, seed), alpha)

    def robust_test(
        self,
        value: float | Mapping[str, float] | pd.Series = 0,
        method: RobustName | None = None,
        target: TargetLike | None = None,
        *,
        form: RobustForm = "score",
        bootstrap: int | None = None,
        seed: int | np.random.Generator = 0,
    ) -> HypothesisTest:
        """Test that the target equals `value`, however weak the instruments are.

        The other arguments are those of `robust_conf_set`, whose set holds the values that have a
        p-value above `alpha`.

        A dict of parameters' values, as in ``{"a": 0, "b": 1}``, is tested jointly, however weakly
        all of them are identified. Then `method` is "ar" or "score": by default the latter for OLS,
        for associations, and for a linear model with many instruments or few clusters. Parameters
        of several formulas, and OLS under HAC, get a jackknife F or Bonferroni's bound.

        Returns
        -------
        HypothesisTest
            With `statistic` and `pvalue`.

        Examples
        --------
        >>> import gmmselect as gs
        >>> formula = "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2]"
        >>> gs.LinearIV.from_formula(formula, gs.datasets.consumption()).fit().robust_test(0)
        CLR test of dy = 0: statistic 10.23, p-value 0.006165
        """
        fit, given = self.record, [value]
        if isinstance(value, Mapping | pd.Series) and len(value):
            refuse_unused("target", target is not None, "one number as the value")
            names, given = map(list, zip(*value.items(), strict=True))
            target = str(names[0])
        if not all(map(is_finite_number, given)):
            raise GmmSelectError(
                f"value must be one finite number, or a dict of them by parameter; got {value!r}."
            )
        values = np.array(given, dtype=float)
        if len(values) > 1:
            with fit.threads():
                return joint_test(fit, names, method, form, bootstrap, seed).at(values)
        problem = named_test(fit, method, request.one_target(fit, target), form, bootstrap, seed)
        return request.robust_test(problem, float(values[0]))

    def plot_pvalues(
        self,
        ax: Axes | None = None,
        method: RobustName | Sequence[RobustName] | None = None,
        target: TargetLike | None = None,
        alpha: float = 0.05,
        *,
        limits: tuple[float, float] | None = None,
        form: RobustForm = "score",
        bootstrap: int | None = None,
        seed: int | np.random.Generator = 0,
    ) -> Figure:
        """Plot the p-value of `robust_test` against the target, and return the figure.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default on a new figure.
        method : str or list of str, optional
            By default that of `robust_conf_set`. Beside CLR go AR, and the guided test if there are
            suspect moments.
        target, alpha, form, bootstrap, seed
            As in `robust_conf_set`. Each method's set is drawn under the curves.
        limits : (float, float), optional
            The range of the target; by default around the first method's set.
        """
        with self.record.threads():
            return plot_pvalues(
                self.record, ax, method, target, alpha, limits, form, bootstrap, seed
            )


class JointRegion(Choice):
    """Of a model with rows or associations, and at least two parameters."""

    def plot_region(
        self,
        x: str,
        y: str,
        ax: Axes | None = None,
        alpha: float = 0.05,
        method: RobustName | None = None,
        *,
        limits: tuple[tuple[float, float], tuple[float, float]] | None = None,
        form: RobustForm = "score",
    ) -> Figure:
        """Plot the values of two parameters that `robust_test` accepts, and return the figure.

        The region may be unbounded, in pieces or empty. The plot says so if it cannot show it all.

        Parameters
        ----------
        x, y : str
            The parameters on the horizontal and the vertical axis.
        ax : Axes, optional
            Where to draw; by default on a new figure.
        alpha : float
            One less the level.
        method : "ar" or "score", optional
            As for a joint `robust_test`.
        limits : ((float, float), (float, float)), optional
            The ranges of `x` and of `y`; by default around the region.
        form : "score" or "wald"
            As in `robust_conf_set`.
        """
        fit, alpha = self.record, probability("alpha", alpha)
        with fit.threads():
            return plot_region(fit, joint_test(fit, [x, y], method, form), alpha, limits, ax)


class StrengthTest(Choice):
    """Of a model whose moments are means over its rows."""

    def weak_identification(self, tau: float = 0.1, alpha: float = 0.05) -> pd.DataFrame:
        """Whether the moments that the results rely on, usually the baseline's, are weak.

        With one endogenous regressor it is the test of Montiel Olea and Pflueger (2013). With
        several, and for a moment function, 10 is a rule of thumb.

        Parameters
        ----------
        tau : float
            The bias that is tolerated, as a share of the worst case.
        alpha : float
            The level of the test.

        Returns
        -------
        DataFrame
            By endogenous regressor, or by parameter of a moment function: the effective or
            conditional `f`, its `critical_value`, and whether it is `weak`. With one regressor
            `critical_value` is the simplified test's, and `critical_value_2sls` the sharper one.
            A dynamic panel's period dummies share one row, which has the least of their `f`.
        """
        fit, tau, alpha = self.record, probability("tau", tau), probability("alpha", alpha)
        fits = fit.procedure.relied_on(fit.moments, fit.decision)[0].dense
        strength = strength_of(fits if len(fits) else fit.moments.full)
        if strength is None or np.isnan(strength.statistic).any():
            reason = strength and strength.reason
            raise NotAvailableError(
                "The strength of these moments cannot be measured: "
                f"{reason or 'that needs their rows, a converged fit and a regular covariance'}."
            )
        is_rule = strength.is_rule_of_thumb
        refuse_unused("tau", is_rule and tau != 0.1, "one endogenous regressor")
        refuse_unused("alpha", is_rule and alpha != 0.05, "one endogenous regressor")
        columns = {"f": strength.statistic, **strength.critical_values(tau, alpha)}
        frame = pd.DataFrame(columns, pd.Index(strength.names))
        if fit.about.has_outcome and not fit.about.has_first_stage:
            effects = [name for name in strength.names if name not in fit.about.focus]
            terms = large_terms(strength.names) | large_terms(effects, 1)
            frame = frame.rename(index=terms).groupby(level=0, sort=False).min()
        return frame.assign(weak=frame["f"] < frame["critical_value"])
